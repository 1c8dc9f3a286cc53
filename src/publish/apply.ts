import { closeSync } from 'node:fs';
import { attempt } from '../base/attempt.js';
import { hasCode, TempError } from '../base/errors.js';
import { copyOneFile } from '../disk/copy.js';
import { lstatIfExists } from '../disk/identity.js';
import { isMountPoint } from '../disk/mount.js';
import { existsError, rename, tryHardLink } from '../disk/move.js';
import { onDisk } from '../disk/spelling.js';
import {
  chmodSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  rmdirSync,
  statSync,
  symlinkSync,
  unlinkSync,
} from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { type Change, PLACEHOLDER_FILE, PLACEHOLDER_FOLDER, type Put } from './changes.js';
import { despiteNewcomers } from './newcomers.js';

/** If it throws, the caller has to undo the plan. */
export function* applySteps(steps: Change[], workspace: string): Steps {
  for (const [index, step] of steps.entries()) {
    // There is no pause while a name is empty, and none after the last step, where an abort would come too late.
    if (index > 0 && step.path !== steps[index - 1]?.path) yield 0;
    try {
      // Once the last rename is done the plan counts as complete, so that one needs no backup.
      if (step.op === 'put' && step.backup && index < steps.length - 1) yield* backUp(step.path, step.backup);
      applyStep(step, workspace);
    } catch (error) {
      throw hasCode(error, 'EBUSY', 'EXDEV') && isMountPoint(step.path) ? mountedError(step.path, error) : error;
    }
  }
}

export function mountedError(path: string, cause?: unknown): TempError {
  const message = `Something is mounted at ${path}, so it cannot be replaced. Mount the folder that holds it instead.`;
  return new TempError('ERR_TEMP_PATH', message, { path, cause });
}

function applyStep(step: Change, workspace: string): void {
  const path = onDisk(step.path);
  try {
    if (step.op === 'put') put(step, workspace);
    else if (step.op === 'drop') rename(path, step.backup);
    else if (step.op === 'chmod') chmodSync(path, step.after);
    else if (step.op === 'mkdir') mkdirSync(path);
    else rmdirSync(path);
  } catch (error) {
    // Someone else has just made the same parent, or has just put something in a stale folder.
    if (step.op === 'mkdir' && hasCode(error, 'EEXIST') && statSync(path).isDirectory()) return;
    if (step.op === 'rmdir' && hasCode(error, 'ENOTEMPTY', 'EEXIST')) return;
    if ((step.op === 'drop' || step.op === 'rmdir') && hasCode(error, 'ENOENT') && !lstatIfExists(path)) return;
    throw error;
  }
}

function put(step: Put, workspace: string): void {
  const path = onDisk(step.path);
  if (step.backup) rename(onDisk(step.from), path);
  else putExclusively(step, workspace);
  if (step.mode !== undefined) attempt(() => chmodSync(path, step.mode as number));
}

/** A rename replaces in silence, so the name is first won with a call that does not. */
function putExclusively(step: Put, workspace: string): void {
  const [from, path] = [onDisk(step.from), onDisk(step.path)];
  const isFolder = step.stamp.size === undefined;
  try {
    if (!isFolder && canHardLink(from) && tryHardLink(from, path)) return;
    const move = (): void => rename(from, path);
    if (!isFolder) overPlaceholder(path, false, move);
    else if (!IS_WINDOWS) overPlaceholder(path, true, () => despiteNewcomers(step.path, workspace, move));
    // Windows never renames a folder over another, but would replace a file.
    else if (lstatIfExists(path)) throw existsError(step.path);
    else move();
  } catch (error) {
    const lostRace = IS_WINDOWS && isFolder && hasCode(error, 'EPERM') && lstatIfExists(path);
    throw lostRace || hasCode(error, 'EEXIST', 'ENOTEMPTY') ? existsError(step.path, error) : error;
  }
}

function overPlaceholder(path: string | Buffer, isFolder: boolean, move: () => void): void {
  const fd = isFolder ? mkdirSync(path, PLACEHOLDER_FOLDER) : openSync(path, 'wx', PLACEHOLDER_FILE);
  try {
    if (typeof fd === 'number') closeSync(fd);
    move();
  } catch (error) {
    attempt(() => (isFolder ? rmdirSync : unlinkSync)(path));
    throw error;
  }
}

/** Only Linux makes a hard link to a symbolic link itself, instead of to what it leads to. */
function canHardLink(path: string | Buffer): boolean {
  return process.platform === 'linux' || !lstatSync(path).isSymbolicLink();
}

/** Keeps what is at `name` under a second name, so that it can be replaced without ever being missing. */
function* backUp(name: string, backup: string): Steps {
  const path = onDisk(name);
  // Windows could not remove a second name of a file that someone has open.
  if (!IS_WINDOWS && canHardLink(path) && tryHardLink(path, backup)) return;
  const stats = lstatSync(path);
  const copy = `${backup}.part`;
  try {
    if (stats.isFile()) yield* copyOneFile(path, copy, stats);
    else if (stats.isSymbolicLink() && !IS_WINDOWS) symlinkSync(readlinkSync(path, 'buffer'), copy);
    else return rename(path, backup);
  } catch (error) {
    if (hasCode(error, 'EACCES')) return rename(path, backup);
    throw error;
  }
  attempt(() => lchownSync(copy, stats.uid, stats.gid));
  rename(copy, backup);
}
