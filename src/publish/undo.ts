// Takes back the changes of a call that fails, is aborted or meets the exit. It runs in the process that made them,
// while that still holds the lock. Nothing is undone after a kill.
import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { messageOf, TempError } from '../base/errors.js';
import { hasIdentity, lstatIfExists } from '../disk/identity.js';
import { despiteReadOnly } from '../disk/read-only.js';
import { removeIfUnused } from '../disk/remove.js';
import { rename } from '../disk/rename.js';
import { listNames, onDisk } from '../disk/spelling.js';
import { chmodSync, lchownSync, mkdirSync, unlinkSync } from '../runtime/fs.js';
import type { Change, Put } from './changes.js';
import { baseOfWorkspace, SAVED_PREFIX, UNFINISHED_MARK } from './names.js';

export interface UndoRules {
  /** Whether a file keeps its inode number on this disk. */
  trustsInodes: boolean;
  /** When the first change was made, in milliseconds since 1970. */
  startedAt: number;
  /** Whether a path inside a folder that we put in place came with it. */
  cameWithFolder(path: string): boolean;
}

/** FAT rounds times to two seconds. */
const TIME_ROUNDING_MS = 2000;

const look = (path: string): BigIntStats | undefined => lstatIfExists(onDisk(path));

/** If it throws, the workspace must stay, since a backup in it may be the only copy. The rest stays in `undoLog`. */
export function undoChanges(undoLog: Change[], rules: UndoRules, report: (message: string) => void): void {
  let isDamaged = false;
  for (const change of undoLog.toReversed()) {
    // A folder that could not be put back as it was keeps its mark, so that `extractOnce` does not take it for done.
    const mustStay = isDamaged && basename(change.path) === UNFINISHED_MARK;
    try {
      if (!mustStay) despiteReadOnly(change.path, () => undo(change, rules));
    } catch (cause) {
      const backup = 'backup' in change ? change.backup : undefined;
      const rest = backup && look(backup) ? ` What was there before is now ${setAside(backup, change.path)}.` : '';
      report(`${change.path} could not be put back as it was (${messageOf(cause)}).${rest}`);
      isDamaged = true;
    }
    undoLog.pop();
  }
}

/** Moves a backup out of the workspace, which is about to be removed. Returns its new path. */
function setAside(backup: string, original: string): string {
  const hint = basename(original).replace(/[^\w.-]/g, '_');
  const name = `${SAVED_PREFIX}${randomBytes(4).toString('hex')}-${hint.slice(0, 60)}`;
  const saved = join(baseOfWorkspace(dirname(backup)), name);
  rename(backup, saved);
  return saved;
}

function undo(change: Change, rules: UndoRules): void {
  const path = onDisk(change.path);
  const found = look(change.path);
  if (change.op === 'put') {
    const isOurs = isStillOurs(change, rules);
    if (change.backup !== undefined) {
      if ((isOurs || !found) && look(change.backup)) rename(change.backup, path);
    } else if (isOurs && found?.isDirectory()) takeBackFolder(change.path, rules);
    else if (isOurs) unlinkSync(path);
  } else if (change.op === 'drop') {
    if (!look(change.backup)) return;
    // A script may have made the missing folder anew. It is in the way only if something is in it.
    if (found?.isDirectory()) removeIfUnused(path);
    if (look(change.path)) throw new TempError('ERR_TEMP_EXISTS', 'something else has been put there');
    rename(change.backup, path);
  } else if (change.op === 'rmdir') {
    if (found) return;
    mkdirSync(path, 0o700);
    attempt(() => lchownSync(path, change.uid, change.gid));
    attempt(() => chmodSync(path, change.mode));
  } else if (change.op === 'mkdir') removeIfUnused(path);
  else if (change.op === 'chmod' && found?.isDirectory()) chmodSync(path, change.before);
}

/** Whether the change was made, and no other program has replaced or edited what it put there. */
export function isStillOurs({ path, from, stamp, backup }: Put, { trustsInodes }: UndoRules): boolean {
  const found = look(path);
  const isFolder = stamp.size === undefined;
  if (!found || found.isDirectory() !== isFolder) return false;
  // Without inode numbers to go by, only the absence of the source shows that a rename has happened.
  if (trustsInodes ? !hasIdentity(path, found, stamp) : (isFolder || backup !== undefined) && look(from)) return false;
  const timeError = Math.abs(Number(found.mtimeMs) - (stamp.mtime ?? 0));
  return isFolder || (Number(found.size) === stamp.size && timeError <= (trustsInodes ? 0 : TIME_ROUNDING_MS));
}

/** Removes a folder that we added. What another program has added or edited in it stays, with the folders above it. */
function takeBackFolder(folder: string, rules: UndoRules): void {
  for (const name of listNames(folder)) {
    const path = join(folder, name);
    const stats = rules.cameWithFolder(path) ? look(path) : undefined;
    if (!stats) continue;
    // A file that the archive dates in the future differs from an edited one: its change time is before that date.
    const isEdited = stats.mtimeMs > rules.startedAt && stats.mtimeNs <= stats.ctimeNs;
    if (stats.isDirectory()) takeBackFolder(path, rules);
    else if (!isEdited) despiteReadOnly(path, () => unlinkSync(onDisk(path)));
  }
  despiteReadOnly(folder, () => removeIfUnused(onDisk(folder)));
}
