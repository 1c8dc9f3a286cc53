import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { isInside } from './inside.js';
import { realPath } from './real-path.js';

/** Whether the working folder is the real path `folder` or lies inside it. Undefined if its path cannot be learned. */
export function containsWorkingFolder(folder: string): boolean | undefined {
  // The disk is asked first, since tests often mock `process.cwd`. Only that still knows a removed folder's path.
  const current = attempt(() => realPath('.')) ?? attempt(() => process.cwd());
  return current === undefined ? undefined : isInside(folder, current);
}

/**
 * Changes to `folder`, or to the nearest folder above it that exists and whose real path `isUsable`.
 * Returns false in a worker thread, which cannot change the working folder.
 */
export function changeToNearest(folder: string, isUsable: (path: string) => boolean = () => true): boolean {
  const hasChanged = attempt(() => {
    if (!isUsable(realPath(folder))) return false;
    process.chdir(folder);
    return true;
  });
  return hasChanged || (folder !== dirname(folder) && changeToNearest(dirname(folder), isUsable));
}

/** Changes out of `folder`, since Windows can neither remove nor rename a working folder. Returns whether it did. */
export function leaveFolder(folder: string): boolean {
  return containsWorkingFolder(folder) === true && changeToNearest(dirname(folder));
}
