import { fchmodSync, fchownSync, futimesSync, type TimeLike } from 'node:fs';
import { hasCode } from '../base/errors.js';
import { chmodSync, chownSync, utimesSync } from '../runtime/fs.js';

// Node's permission model refuses to set times, mode or owner through a descriptor, but allows it through a writable
// path. So each function takes both, and `path` must be the name under which `fd` was opened.

function byDescriptorOrPath(byDescriptor: () => void, byPath: () => void): void {
  try {
    byDescriptor();
  } catch (error) {
    if (!hasCode(error, 'ERR_ACCESS_DENIED')) throw error;
    byPath();
  }
}

export function setTimes(fd: number, path: string, accessed: TimeLike, modified: TimeLike = accessed): void {
  byDescriptorOrPath(
    () => futimesSync(fd, accessed, modified),
    () => utimesSync(path, accessed, modified),
  );
}

export function setMode(fd: number, path: string, mode: number): void {
  byDescriptorOrPath(
    () => fchmodSync(fd, mode),
    () => chmodSync(path, mode),
  );
}

export function setOwner(fd: number, path: string, uid: number, gid: number): void {
  byDescriptorOrPath(
    () => fchownSync(fd, uid, gid),
    () => chownSync(path, uid, gid),
  );
}
