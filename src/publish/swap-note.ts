// A swap leaves its name vacant between two renames, so it first writes a note that says where the old folder is.
// Version 0.2 wrote such a note for every call. The layout is the same, so each version reads the other's.
import { basename, dirname, join, relative } from 'node:path';
import { attempt } from '../base/attempt.js';
import { lstatIfExists } from '../disk/identity.js';
import { isInside } from '../disk/inside.js';
import { realPath } from '../disk/real-path.js';
import { rename } from '../disk/rename.js';
import { chmodSync, readdirSync, readFileSync, rmdirSync, unlinkSync, writeFileSync } from '../runtime/fs.js';
import type { Change } from './changes.js';
import { baseOfWorkspace, isOurName, UNFINISHED_MARK } from './names.js';

export const NOTE_FILE = 'plan.json';

/** The mode of an empty folder that only reserves its name for the rename that follows. */
export const RESERVING_MODE = 0o300;

interface Note {
  /** The parent of the lock folder as the writer saw it. A copy, or another container, has it at another path. */
  base: string;
  /** Only version 0.2 reads this. */
  isUnixDisk: boolean;
  steps: Change[];
}

export function writeNote(workspace: string, note: Note): void {
  writeFileSync(join(workspace, NOTE_FILE), JSON.stringify(note), { flag: 'wx', mode: 0o600 });
}

/**
 * The only part of recovery that acts outside the lock folder. Another user may have forged the note, so things are
 * moved only to the lock folder's parent, where that user could write anyway. `hold` is the path of the call's hold.
 */
export function recoverFromNote(workspace: string, hold: string | undefined): void {
  const file = join(workspace, NOTE_FILE);
  if (!lstatIfExists(file)?.isFile()) return;
  const text = readFileSync(file, 'utf8');
  // A note that does not parse was cut short by the kill, and nothing had moved by then.
  const note: Note | undefined = attempt(() => JSON.parse(text));
  const base = baseOfWorkspace(workspace);
  let needsMark = false;
  if (typeof note?.base === 'string' && Array.isArray(note.steps)) {
    const steps = note.steps.map((step) => ({ ...step, path: join(base, relative(note.base, String(step.path))) }));
    for (const step of steps)
      if (step.op === 'put' && step.stamp?.size === undefined) freeReservedName(base, step.path);
    putSwappedFolderBack(workspace, steps);
    needsMark = wasFillingInPlace(workspace, steps, note.base === base ? hold : undefined);
  }
  // The note itself becomes the mark. Of several recoveries only one can move it, so a slow one cannot mark a folder
  // that has been finished since.
  if (needsMark) rename(file, join(base, UNFINISHED_MARK));
  else unlinkSync(file);
}

function freeReservedName(base: string, path: string): void {
  attempt(() => {
    const isReserved = (Number(lstatIfExists(path)?.mode) & 0o777) === RESERVING_MODE;
    if (isReserved && isInside(base, path) && realPath(path) === path) rmdirSync(path);
  });
}

function putSwappedFolderBack(workspace: string, steps: Change[]): void {
  const chmod = steps[0]?.op === 'chmod' ? steps[0] : undefined;
  const [drop, put, ...others] = steps.slice(chmod ? 1 : 0);
  if (drop?.op !== 'drop' || put?.op !== 'put' || put.path !== drop.path || others.length > 0) return;
  const backup = join(workspace, String(Number.parseInt(basename(drop.backup), 10)));
  const old = lstatIfExists(backup, { bigint: false });
  if (!old || dirname(drop.path) !== baseOfWorkspace(workspace)) return;
  // The backup is renamed even if it is not put back. Otherwise one recovery could put back what another is removing.
  const isVacant = !lstatIfExists(drop.path);
  rename(backup, isVacant ? drop.path : `${backup}.old`);
  if (isVacant && chmod && old.isDirectory()) chmodSync(drop.path, old.mode & (chmod.before | 0o7077));
}

/**
 * Whether version 0.2 was killed while `extractOnce` filled the folder, which then needs the mark that 0.2 never set.
 * Its `extract` left the same note, but took its hold after it made the stage, and `extractOnce` before. In a copy of
 * the folder those times are lost, so there is no `originalHold`, and the answer is yes.
 */
function wasFillingInPlace(workspace: string, steps: Change[], originalHold: string | undefined): boolean {
  const base = baseOfWorkspace(workspace);
  if (!steps.every((step) => step.op === 'put' && !step.backup && dirname(step.path) === base)) return false;
  const planned = new Set(steps.map(({ path }) => basename(path)));
  const present = attempt(() => readdirSync(base))?.filter((name) => !isOurName(name) && name !== 'lost+found') ?? [];
  if (present.length === 0 || present.length === planned.size || !present.every((name) => planned.has(name)))
    return false;
  const [held, stage] = [originalHold && lstatIfExists(originalHold), lstatIfExists(join(workspace, '1'))];
  return !held || !stage || held.mtimeNs <= stage.birthtimeNs;
}
