// A publisher stages its work before it takes the lock. So one that arrived just before our lock was taken may put its
// lock folder into a folder that we need to be empty.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { readdirSync, renameSync } from '../runtime/fs.js';
import { findLockFolder } from './lock/lock-folder.js';

const MOST_TRIES = 16;

/**
 * Makes a `call` that needs `folder` to be empty. A lock folder that is alone in there is moved into `workspace`. Its
 * publisher then finds that the folder was replaced, and starts again.
 */
export function despiteNewcomers(folder: string, workspace: string, call: () => void): void {
  for (let tries = 1; ; tries++) {
    try {
      call();
      return;
    } catch (error) {
      if (!hasCode(error, 'ENOTEMPTY', 'EEXIST') || tries === MOST_TRIES) throw error;
      // Only root can list a placeholder.
      if ((attempt(() => readdirSync(folder).length) ?? 1) > 1) throw error;
      const lockFolder = findLockFolder(folder);
      if (lockFolder) attempt(() => renameSync(lockFolder, join(workspace, randomBytes(4).toString('hex'))));
    }
  }
}
