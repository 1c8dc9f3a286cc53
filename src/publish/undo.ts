// The one undo, for a failure, an abort, an exit and the recovery after a kill. It goes by what is on the disk, so it
// needs no note of how far the plan got, and can itself be interrupted and repeated.
import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode, messageOf, TempError } from '../base/errors.js';
import { hasIdentity, lstatIfExists } from '../disk/identity.js';
import { rename } from '../disk/move.js';
import { listNames, onDisk } from '../disk/spelling.js';
import { isLockFolderName } from '../lifecycle/recovery/record-format.js';
import { chmodSync, lchownSync, mkdirSync, rmdirSync, unlinkSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { baseOfWorkspace, type Change, PLACEHOLDER_FILE, PLACEHOLDER_FOLDER, type Plan, type Put } from './changes.js';
import { removeIfUnused } from './lock/lock-folder.js';
import { SAVED_PREFIX } from './names.js';
import { despiteNewcomers } from './newcomers.js';

export interface UndoRules {
  /** The folder that holds the plan. */
  workspace: string;
  wasKilled?: boolean;
  /** Whether something inside a folder that we put in place came with it. */
  cameWithFolder(path: string, stats: BigIntStats): boolean;
  /** Returns false for a step to leave as it is. It may also throw, and the step has then failed. */
  mayUndo?(step: Change): boolean;
  /** Told of whatever could not be put back as it was. */
  report(path: string, error: Error): void;
}

/** FAT rounds times to two seconds. */
const TIME_ROUNDING_MS = 2000;

/** Nothing can be at a name that the disk refuses, and that may be the very reason for the undo. */
export function look(path: string): BigIntStats | undefined {
  try {
    return lstatIfExists(onDisk(path));
  } catch (error) {
    if (hasCode(error, 'ENAMETOOLONG', 'ELOOP', 'EINVAL', 'EILSEQ')) return undefined;
    throw error;
  }
}

/** When it returns, nothing in the workspace is needed any more. If it throws, a backup there is the only copy. */
export function undoPlan(plan: Plan, rules: UndoRules): void {
  const last = plan.steps.at(-1);
  if (last?.op === 'put' && isInPlace(last, plan)) {
    const { path, mode } = last;
    if (mode !== undefined) attempt(() => (rules.mayUndo?.(last) ?? true) && chmodSync(onDisk(path), mode));
    return;
  }
  for (const step of plan.steps.toReversed()) {
    try {
      if (rules.mayUndo?.(step) ?? true) undoStep(step, plan, rules);
    } catch (cause) {
      const backup = 'backup' in step && step.backup !== undefined && look(step.backup) ? step.backup : undefined;
      const rest = backup ? ` What was there before is now ${setAside(backup, step.path)}.` : '';
      const message = `${step.path} could not be put back as it was (${messageOf(cause)}).${rest}`;
      rules.report(step.path, new TempError('ERR_TEMP_CLEANUP', message, { path: step.path, cause }));
    }
  }
}

function setAside(backup: string, original: string): string {
  const hint = basename(original)
    .slice(0, 60)
    .replace(/[^\w.-]/g, '_');
  const saved = join(baseOfWorkspace(dirname(backup)), `${SAVED_PREFIX}${randomBytes(4).toString('hex')}-${hint}`);
  rename(backup, saved);
  return saved;
}

function undoStep(step: Change, plan: Plan, rules: UndoRules): void {
  const path = onDisk(step.path);
  const found = look(step.path);
  if (step.op === 'put') undoPut(step, found, plan, rules);
  else if (step.op === 'drop') {
    if (!look(step.backup)) return;
    // A script may have made the missing folder anew. It is in the way only if something is in it.
    if (found?.isDirectory()) removeEmptyFolder(step.path, rules);
    else if (found) throw new Error('something else has been put there');
    rename(step.backup, path);
  } else if (step.op === 'rmdir') {
    if (found) return;
    mkdirSync(path, 0o700);
    attempt(() => lchownSync(path, step.uid, step.gid));
    attempt(() => chmodSync(path, step.mode));
  } else if (found?.isDirectory()) {
    if (step.op === 'mkdir') removeIfUnused(path);
    else if (modeOf(found) === step.after) chmodSync(path, step.before);
  }
}

function removeEmptyFolder(folder: string, { workspace }: UndoRules): void {
  despiteNewcomers(folder, workspace, () => rmdirSync(onDisk(folder)));
}

/** It stays if someone has put a file in it. */
function removePlaceholder(folder: string, rules: UndoRules): void {
  attempt(() => removeEmptyFolder(folder, rules));
  removeIfUnused(onDisk(folder));
}

const modeOf = (stats: BigIntStats): number => Number(stats.mode) & 0o7777;

function undoPut(step: Put, found: BigIntStats | undefined, plan: Plan, rules: UndoRules): void {
  const path = onDisk(step.path);
  const isOurs = isInPlace(step, plan);
  if (step.backup !== undefined) {
    if ((isOurs || !found) && look(step.backup)) rename(step.backup, path);
  } else if (found?.isDirectory()) {
    if (isOurs) takeBackFolder(step.path, rules);
    else if (isPlaceholder(step, found, plan, rules)) removePlaceholder(step.path, rules);
  } else if (found && (isOurs || isPlaceholder(step, found, plan, rules))) unlinkSync(path);
}

/** Whether the step was taken, and what it put there has not been changed since. */
function isInPlace({ path, from, stamp, backup }: Put, { isUnixDisk }: Plan): boolean {
  const found = look(path);
  const isFolder = stamp.size === undefined;
  if (!found || found.isDirectory() !== isFolder) return false;
  if (isUnixDisk && !hasIdentity(path, found, stamp)) return false;
  // Without inode numbers to go by, only the absence of the source shows that a rename has happened.
  if (!isUnixDisk && (isFolder || backup !== undefined) && look(from)) return false;
  // But a sweep or a cleared temp root may have taken a source that was a temp folder. Then the number has to agree.
  if (!isUnixDisk && isFolder && String(found.ino) !== stamp.ino && !from.split(sep).some(isLockFolderName))
    return false;
  const timeError = Math.abs(Number(found.mtimeMs) - (stamp.mtime ?? 0));
  return isFolder || (Number(found.size) === stamp.size && timeError <= (isUnixDisk ? 0 : TIME_ROUNDING_MS));
}

function isPlaceholder({ stamp }: Put, found: BigIntStats, { isUnixDisk }: Plan, rules: UndoRules): boolean {
  const isFolder = stamp.size === undefined;
  if (isFolder ? !found.isDirectory() : !found.isFile() || found.size > 0n) return false;
  if (isUnixDisk) return (modeOf(found) & 0o777) === (isFolder ? PLACEHOLDER_FOLDER : PLACEHOLDER_FILE);
  // Without modes it looks like anyone's empty file or folder, and only a kill can have left one.
  return rules.wasKilled === true && !(IS_WINDOWS && isFolder);
}

/** Whatever someone else has put in it since stays, and so do the folders that hold that. */
function takeBackFolder(folder: string, rules: UndoRules): void {
  // All are judged first, because removing one name of a file changes the time of its other names.
  const ours: [path: string, isFolder: boolean][] = [[folder, true]];
  for (const [parent, isFolder] of ours) {
    if (!isFolder) continue;
    for (const name of listNames(parent)) {
      const path = join(parent, name);
      const stats = look(path);
      if (stats && rules.cameWithFolder(path, stats)) ours.push([path, stats.isDirectory()]);
    }
  }
  for (const [path, isFolder] of ours.toReversed()) {
    const remove = (): void => (isFolder ? removeIfUnused : unlinkSync)(onDisk(path));
    try {
      remove();
    } catch (error) {
      if (path === folder || !hasCode(error, 'EACCES')) throw error;
      chmodSync(onDisk(dirname(path)), 0o700);
      remove();
    }
  }
}
