import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { isInside } from './inside.js';
import { realPath } from './real-path.js';

/**
 * If the working folder is the real path `folder` or lies inside it, changes to the parent of `folder` and returns
 * true. Windows can neither remove nor rename a working folder. A worker thread cannot change it, and gets false.
 */
export function leaveFolder(folder: string): boolean {
  const hasLeft = attempt(() => {
    if (!isInside(folder, realPath(process.cwd()))) return false;
    process.chdir(dirname(folder));
    return true;
  });
  return hasLeft === true;
}
