import type { BigIntStats, Stats } from 'node:fs';
import { homedir } from 'node:os';
import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { isSameFile } from '../disk/identity.js';
import { isInside } from '../disk/inside.js';
import { realPath } from '../disk/real-path.js';
import { foldCase, listedSpelling } from '../disk/spelling.js';
import { statSync } from '../runtime/fs.js';
import { foldersDownTo } from './lock/wait.js';

const follow = (path: string): BigIntStats | undefined => attempt(() => statSync(path, { bigint: true }));

/** Whether `outer` is `inner` or a folder above it, under any name. */
export function holds(outer: string, inner: string | undefined): boolean {
  const [stats, realInner] = [follow(outer), inner && attempt(() => realPath(inner))];
  if (!stats || !realInner) return false;
  if (foldersDownTo(realInner).some((path) => isSameFile(stats, follow(path)))) return true;
  // On some disks that ignore case, each spelling of a name has an inode of its own.
  const realOuter = attempt(() => realPath(outer)) ?? outer;
  const isAlike = isInside(foldCase(realOuter), foldCase(realInner));
  return isAlike && isInside(listedSpelling(realOuter), listedSpelling(realInner));
}

interface Attempt {
  target: string;
  /** The nearest folder above the target that exists. */
  parent: string;
  replaced: Stats | undefined;
  isFolder: boolean;
  /** The temp folder or file that is being published, if it is one. */
  resource: string | undefined;
}

/** Refuses the destinations whose replacement can only be a mistake. */
export function refuseProtected({ target, parent, replaced, isFolder, resource }: Attempt): void {
  const refuse = (reason: string): never => {
    const message = `Will not publish to ${target}: ${reason}. Choose another destination.`;
    throw new TempError('ERR_TEMP_PATH', message, { path: target });
  };
  if (resource && (isInside(resource, target) || holds(resource, parent))) refuse('it is inside the resource');
  if (!replaced) return;
  if (target === dirname(target)) refuse('it is the root of the file system');
  if (!replaced.isFile()) {
    if (holds(target, attempt(homedir))) refuse('it is or holds the home folder');
    if (
      holds(
        target,
        attempt(() => process.cwd()),
      )
    )
      refuse('it is or holds the working folder');
    if (holds(target, resource)) refuse('it holds the resource itself');
  } else if (resource && foldCase(resource) === foldCase(target) && holds(target, resource))
    refuse('it is the resource itself');
  if (replaced.isDirectory() && !isFolder) refuse('it is a folder, which a file never replaces');
  if (!replaced.isDirectory() && !replaced.isFile() && !replaced.isSymbolicLink()) {
    refuse('it is a device, socket or FIFO');
  }
}
