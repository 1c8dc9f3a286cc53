import { promisify } from 'node:util';
import { ignoring, succeeds } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { rmdirSync, unlink, unlinkSync } from '../runtime/fs.js';
import { type Steps, slowCall } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { lstatIfExists } from './identity.js';
import { isMountPoint } from './mount.js';
import { closeFilesInside } from './open-file.js';
import { removeFolder } from './remove-folder.js';
import { isBusy, retryWhileBusy } from './retry.js';
import { leaveFolder } from './working-folder.js';

const RETRY_WAITS: readonly number[] = [10, 20, 40, 80, 160, 320, 640];
/** A larger file is removed in the thread pool, since freeing its blocks can stall the event loop. */
const SLOW_TO_UNLINK = 4 << 20;

/**
 * Removes whatever is at `path`, never following a link or entering a mount. Returns false if it was gone already.
 * The paths in `spared` stay, with the folders that lead to them.
 */
export function removeTree(path: string, waits = RETRY_WAITS, spared: string[] = []): Steps<boolean> {
  return retryWhileBusy(function* (): Steps<boolean> {
    try {
      return yield* removeOnce(path, spared);
    } catch (error) {
      // Our own open files may be the cause. If anything is spared they stay open, since it may be using them.
      if (isBusy(error) && spared.length === 0 && stopUsing(path)) return yield* removeOnce(path, spared);
      throw explainIfMounted(error as NodeJS.ErrnoException);
    }
  }, waits);
}

function* removeOnce(path: string, spared: string[]): Steps<boolean> {
  const stats = lstatIfExists(path);
  if (!stats) return false;
  const unlinkNow = (): void => unlinkSync(path);
  try {
    if (stats.isDirectory()) yield* removeFolder(path, spared);
    else if (stats.size < SLOW_TO_UNLINK) unlinkNow();
    else yield* slowCall(unlinkNow, () => promisify(unlink)(path));
    return true;
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return false;
    throw error;
  }
}

/** Closes our own files in `path`, and on Windows moves the working folder out. Returns whether it did either. */
function stopUsing(path: string): boolean {
  const hadOpenFiles = closeFilesInside(path);
  return (IS_WINDOWS && leaveFolder(path)) || hadOpenFiles;
}

/** For a mount point the system says only "resource busy" or "permission denied", so this adds the cause. */
function explainIfMounted(error: NodeJS.ErrnoException): Error {
  if (hasCode(error, 'EBUSY', 'EACCES', 'EPERM') && error.path && isMountPoint(error.path)) {
    error.message += `: something is mounted there`;
  }
  return error;
}

/** Returns false after any failure, as for a path that is missing or a folder. */
export function tryUnlink(path: string): boolean {
  return succeeds(() => unlinkSync(path));
}

export function unlinkIfExists(path: string): void {
  ignoring(['ENOENT'], () => unlinkSync(path));
}

/** Removes a folder, unless it is missing, has something in it or is in use. */
export function removeIfUnused(folder: string | Buffer): void {
  const reasons = ['ENOENT', 'ENOTDIR', 'ENOTEMPTY', 'EEXIST', 'EBUSY', ...(IS_WINDOWS ? ['EPERM'] : [])];
  ignoring(reasons, () => rmdirSync(folder));
}
