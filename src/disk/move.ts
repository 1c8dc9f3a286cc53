import { attempt } from '../base/attempt.js';
import { hasCode, TempError } from '../base/errors.js';
import { lchownSync, linkSync, lstatSync, readlinkSync, symlinkSync } from '../runtime/fs.js';
import { runSync, type Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { copyOneFile } from './copy.js';
import { renameOver } from './rename-over.js';
import { despiteScanners } from './retry.js';
import { onDisk } from './spelling.js';

export function existsError(path: string, cause?: unknown): TempError {
  return new TempError('ERR_TEMP_EXISTS', `${path} already exists. Set overwrite to replace it.`, { path, cause });
}

export function rename(source: string | Buffer, destination: string | Buffer): void {
  runSync(despiteScanners(() => renameOver(source, destination)));
}

/** Returns false if the disk has no hard links, as FAT, exFAT and some network mounts do not. */
export function tryHardLink(source: string | Buffer, destination: string | Buffer): boolean {
  try {
    linkSync(source, destination);
    return true;
  } catch (error) {
    if (hasCode(error, 'EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EMLINK')) return false;
    if (IS_WINDOWS && hasCode(error, 'EISDIR')) return false;
    throw error;
  }
}

/** Only Linux makes a hard link to a symbolic link itself, instead of to what it leads to. */
export function canHardLink(path: string | Buffer): boolean {
  return process.platform === 'linux' || !lstatSync(path).isSymbolicLink();
}

/** Keeps what is at `name` under a second name, so that it can be replaced without ever being missing. */
export function* backUp(name: string, backup: string): Steps {
  const path = onDisk(name);
  // No hard link on Windows: the backup could not be removed while someone has the file open under its real name.
  if (!IS_WINDOWS && canHardLink(path) && tryHardLink(path, backup)) return;
  const stats = lstatSync(path);
  const copy = `${backup}.part`;
  try {
    if (stats.isFile()) yield* copyOneFile(path, copy, stats);
    else if (stats.isSymbolicLink()) symlinkSync(readlinkSync(path, 'buffer'), copy);
    else return rename(path, backup);
  } catch (error) {
    // A file that cannot be read can only be moved away. On Windows, `rename` also waits for a virus scanner to close
    // it.
    if (hasCode(error, 'EACCES', 'EBUSY')) return rename(path, backup);
    throw error;
  }
  attempt(() => lchownSync(copy, stats.uid, stats.gid));
  rename(copy, backup);
}
