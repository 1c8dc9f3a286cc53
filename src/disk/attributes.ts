// Node's permission model refuses to set times, mode or owner through a descriptor, but allows it through a writable
// path. So each function takes both, and `path` must be the name under which `fd` was opened.
import { fchmodSync, fchownSync, futimesSync, type TimeLike } from 'node:fs';
import { succeeds } from '../base/attempt.js';
import { chmodSync, chownSync, utimesSync } from '../runtime/fs.js';

const DENIED = ['ERR_ACCESS_DENIED'];

export function setTimes(fd: number, path: string, accessed: TimeLike, modified: TimeLike = accessed): void {
  if (!succeeds(() => futimesSync(fd, accessed, modified), DENIED)) utimesSync(path, accessed, modified);
}

export function setMode(fd: number, path: string, mode: number): void {
  if (!succeeds(() => fchmodSync(fd, mode), DENIED)) chmodSync(path, mode);
}

export function setOwner(fd: number, path: string, uid: number, gid: number): void {
  if (!succeeds(() => fchownSync(fd, uid, gid), DENIED)) chownSync(path, uid, gid);
}
