import { attempt, succeeds } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { duplicate } from '../disk/copy.js';
import { flushFolders } from '../disk/flush.js';
import { lstatIfExists } from '../disk/identity.js';
import { tryHardLink } from '../disk/link.js';
import { isMountPoint } from '../disk/mount.js';
import { despiteReadOnly } from '../disk/read-only.js';
import { rename, renameOver } from '../disk/rename.js';
import { despiteScanners } from '../disk/retry.js';
import { onDisk, type RawPath } from '../disk/spelling.js';
import { chmodSync, lchownSync, lstatSync, mkdirSync, rmdirSync, statSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import type { Change, Put } from './changes.js';
import { existsError, mountedError } from './guards.js';
import { RESERVING_MODE } from './swap-note.js';

/**
 * Adds each change to `undoLog` just before it is made, and takes it out again if it turns out to have done nothing.
 * `mayOpen` says which read-only folders may be written to all the same.
 */
export function* applyChanges(changes: Change[], undoLog: Change[], mayOpen: (folder: string) => boolean): Steps {
  for (const [index, change] of changes.entries()) {
    // The name is vacant between two changes of one path, so there is no pause there. Nor is there one after the last
    // change, where an abort would fail a call that has succeeded.
    if (index > 0 && change.path !== changes[index - 1]?.path) yield 0;
    const backup = change.op === 'put' ? change.backup : undefined;
    let isMade = false;
    undoLog.push(change);
    try {
      // Once the last rename is done there is nothing to undo, so that one needs no backup.
      if (backup && index < changes.length - 1) yield* backUp(change.path, backup);
      if (change.op === 'flush') yield* flushFolders([change.path]);
      else isMade = yield* despiteScanners(() => despiteReadOnly(change.path, () => apply(change), mayOpen));
    } catch (error) {
      throw hasCode(error, 'EBUSY', 'EXDEV') && isMountPoint(change.path) ? mountedError(change.path, error) : error;
    } finally {
      if (!isMade && !backup) undoLog.pop();
    }
  }
}

/** Only Linux makes a hard link to a symbolic link itself, instead of to what it leads to. */
const canHardLink = (path: RawPath): boolean => process.platform === 'linux' || !lstatSync(path).isSymbolicLink();

/** Keeps what is at `name` under a second name, so that it can be replaced without ever being missing. */
function* backUp(name: string, backup: string): Steps {
  const path = onDisk(name);
  // No hard link on Windows: the backup could not be removed while someone has the file open under its real name.
  if (!IS_WINDOWS && canHardLink(path) && tryHardLink(path, backup)) return;
  const stats = lstatSync(path);
  if (!stats.isFile() && !stats.isSymbolicLink()) return rename(path, backup);
  const copy = `${backup}.part`;
  try {
    yield* duplicate(name, stats, copy, false);
  } catch (error) {
    // A file that cannot be read can only be moved away. On Windows, `rename` also waits for a virus scanner.
    if (hasCode(error, 'EACCES', 'EBUSY')) return rename(path, backup);
    throw error;
  }
  attempt(() => lchownSync(copy, stats.uid, stats.gid));
  rename(copy, backup);
}

/** Returns false if there was nothing to do. */
function apply(change: Change): boolean {
  const path = onDisk(change.path);
  try {
    if (change.op === 'put') put(change);
    else if (change.op === 'drop') renameOver(path, change.backup);
    else if (change.op === 'chmod') chmodSync(path, change.after);
    else if (change.op === 'mkdir') mkdirSync(path);
    else rmdirSync(path);
    return true;
  } catch (error) {
    // Someone else has just made the same parent, or has just put something in a stale folder.
    if (change.op === 'mkdir' && hasCode(error, 'EEXIST') && statSync(path).isDirectory()) return false;
    if (change.op === 'rmdir' && hasCode(error, 'ENOTEMPTY', 'EEXIST')) return false;
    if ((change.op === 'drop' || change.op === 'rmdir') && hasCode(error, 'ENOENT') && !lstatIfExists(path))
      return false;
    throw error;
  }
}

function put(change: Put): void {
  const [from, path] = [onDisk(change.from), onDisk(change.path)];
  if (change.mode !== undefined) chmodSync(from, change.mode | 0o700);
  try {
    if (change.backup) renameOver(from, path);
    else putInFreeName(from, path, change);
  } catch (error) {
    const isTaken = hasCode(error, 'EEXIST', 'ENOTEMPTY') || (hasCode(error, 'ENOTDIR') && lstatIfExists(path));
    throw isTaken ? existsError(change.path, error) : error;
  }
  if (change.mode !== undefined) attempt(() => chmodSync(path, change.mode as number));
}

/** A rename would replace what another program has just put at `path`. A hard link or `mkdir` fails instead. */
function putInFreeName(from: RawPath, path: RawPath, change: Put): void {
  const isFolder = change.stamp.size === undefined;
  if (!isFolder && canHardLink(from) && tryHardLink(from, path)) return;
  if (change.reservesName) mkdirSync(path, RESERVING_MODE);
  // Outside Windows a folder needs no check: its rename can replace only an empty folder, which loses nothing.
  else if ((!isFolder || IS_WINDOWS) && lstatIfExists(path)) throw existsError(change.path);
  try {
    renameOver(from, path);
  } catch (error) {
    // Remove the reservation. If another program has put a file in it, it stays, and gets a usable mode.
    if (change.reservesName && !succeeds(() => rmdirSync(path)))
      attempt(() => chmodSync(path, lstatSync(from).mode | 0o700));
    throw error;
  }
}
