// Fills a folder once, however many callers ask for it at the same time.
import { join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { lstatIfExists, lstatOrNothing } from '../disk/identity.js';
import { containsPath } from '../disk/locate.js';
import { isMountPoint } from '../disk/mount.js';
import { groupOf, OwnerChanges } from '../disk/owners.js';
import { removeTree } from '../disk/remove.js';
import { walk } from '../disk/walk.js';
import { hasAnyMark } from '../lifecycle/recovery/record-format.js';
import { mkdirSync, opendirSync, readdirSync, unlinkSync, writeFileSync } from '../runtime/fs.js';
import { asyncCall, runAsync, type Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { type Change, foldersChangedBy, planParents, planPut } from './changes.js';
import { findLockFolder } from './lock/lock-folder.js';
import { existingFolderAt, type Merge, mergeStage, type Staged } from './merge.js';
import { isOurName, UNFINISHED_MARK } from './names.js';
import { publish } from './publish.js';
import type { Workspace } from './workspace.js';

interface Filling extends Pick<Merge<Staged>, 'signal' | 'canRepeat' | 'flush'> {
  /** For `asFile`, the name of the file. The folder is then done only if it has that file, whatever else is in it. */
  onlyFile: string | undefined;
  /** Writes the tree into the empty folder `root`. */
  fill(root: string, signal: AbortSignal): Promise<unknown>;
}

const ALREADY_FILLED: symbol = Symbol('someone else has filled the folder');

/** What version control, file managers and new volumes put in a folder that is empty to the people who use it. */
const NOT_CONTENT =
  /^(\.(git)?keep(me)?|\.(git|hg|npm|docker)ignore|\.(empty|placeholder|directory|localized|hidden|nomedia|stfolder)|\.DS_Store|\.nfs[\da-f]+|\._.*|Icon\r|\.(Spotlight-V100|Trashes|fseventsd|TemporaryItems|Trash-\d+|metadata_never_index)|(eh)?thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information|@eaDir|lost\+found|CACHEDIR\.TAG)$/is;

/** Fills `destination`, under the lock, unless it is done already. Resolves to whether this call filled it. */
export async function publishOnce(destination: string, filling: Filling): Promise<boolean> {
  filling.signal?.throwIfAborted();
  if (isDoneAndUnlocked(destination, filling)) return false;
  const steps = publish({
    ...filling,
    destination,
    followsLink: 'working',
    bases(place) {
      const nearest = existingFolderAt(place);
      if (nearest !== place.target) return [nearest];
      if (isDoneAndUnlocked(nearest, filling)) throw ALREADY_FILLED;
      // A folder that cannot be replaced is filled in place, from a workspace inside it.
      const mustStay =
        isMountPoint(nearest) ||
        containsPath(nearest, attempt(process.cwd)) ||
        attempt(() => readdirSync(nearest).length);
      return mustStay ? [nearest] : [place.parent, nearest];
    },
    *work(workspace, target) {
      yield* workspace.lock(target);
      if (hasContent(target, filling) && !isMarked(target)) throw ALREADY_FILLED;
      const stage = workspace.newPath();
      mkdirSync(stage);
      yield* asyncCall(() => filling.fill(stage, workspace.signal));
      // The archive may have been made from an unfinished folder.
      attempt(() => unlinkSync(join(stage, UNFINISHED_MARK)));
      if (!(yield* replaceEmptyFolder(workspace, stage, target, filling.flush)))
        yield* mergeWithMark(workspace, stage, target, filling.flush);
    },
  });
  try {
    await runAsync(steps);
    return true;
  } catch (error) {
    if (error === ALREADY_FILLED) return false;
    throw error;
  }
}

/**
 * The quick check, without the lock. Version 0.2 sets no mark, so a lock folder inside also means unfinished. Content
 * is checked twice, since a call that fails in between removes its files and then its mark.
 */
function isDoneAndUnlocked(folder: string, filling: Filling): boolean {
  const isQuiet = (): boolean => !isMarked(folder) && !findLockFolder(folder);
  // An error counts as "not done". If it lasts, the check under the lock reports it.
  return attempt(() => hasContent(folder, filling) && isQuiet() && hasContent(folder, filling)) === true;
}

const isMarked = (folder: string): boolean => lstatIfExists(join(folder, UNFINISHED_MARK)) !== undefined;

/** Temp files and folders, which `hasAnyMark` knows by their names, are not content, since they will go away. */
const isContent = (name: string): boolean =>
  !isOurName(name) && !hasAnyMark(name) && !NOT_CONTENT.test(name) && name !== UNFINISHED_MARK;

function hasContent(folder: string, { onlyFile }: Filling): boolean {
  if (onlyFile !== undefined) return lstatIfExists(join(folder, onlyFile)) !== undefined;
  if (!lstatIfExists(join(folder, '/'))?.isDirectory()) return false;
  // A full cache is the usual case, so the listing stops at the first content.
  const listing = opendirSync(folder, { bufferSize: 4 });
  try {
    for (let entry = listing.readSync(); entry; entry = listing.readSync()) if (isContent(entry.name)) return true;
    return false;
  } finally {
    listing.closeSync();
  }
}

/** Renames the stage over an empty `target`, which is never missing meanwhile. Returns false if that cannot be done. */
function* replaceEmptyFolder(workspace: Workspace, stage: string, target: string, flush: boolean): Steps<boolean> {
  const empty = lstatOrNothing(target);
  if (IS_WINDOWS || !empty?.isDirectory() || workspace.base === target || readdirSync(target).length > 0) return false;
  const owners = new OwnerChanges(workspace.isUnixDisk);
  const group = groupOf(empty) ?? planParents(target).group;
  try {
    yield* owners.fit(stage, { path: target, replaced: empty, group }, empty.mode);
    yield* workspace.run(planPut(workspace, stage, target), { flush });
    return true;
  } catch (error) {
    // It is no longer empty, or it may not be replaced, as another user's in a sticky folder.
    if (!hasCode(error, 'ERR_TEMP_EXISTS', 'EXDEV', 'EBUSY', 'EPERM')) throw error;
    owners.revert();
    return false;
  }
}

/** A missing folder still appears in one rename. One that exists is marked as unfinished until its last entry is in. */
function* mergeWithMark(workspace: Workspace, stage: string, target: string, flush: boolean): Steps {
  // The user's own .gitignore or the like wins over the archive's.
  for (const name of readdirSync(stage))
    if (NOT_CONTENT.test(name) && lstatIfExists(join(target, name))?.isFile()) yield* removeTree(join(stage, name));

  const mark = join(target, UNFINISHED_MARK);
  const barrier = (folders: string[]): Change[] => (flush ? folders.map((path) => ({ op: 'flush', path })) : []);
  function surround(changes: Change[]): Change[] {
    if (!lstatIfExists(target)) return changes;
    const staged = workspace.newPath();
    writeFileSync(staged, '');
    const marking = isMarked(target) ? [] : [...planPut(workspace, staged, mark), ...barrier([target])];
    const unmarking: Change = { op: 'drop', path: mark, backup: workspace.newPath() };
    return [...marking, ...changes, ...barrier(foldersChangedBy(changes)), unmarking];
  }
  const names = lstatIfExists(target) ? Array.from(walk(stage), ({ name }) => name) : [];
  yield* mergeStage(workspace, stage, target, { overwrite: isMarked(target), flush, surround, staged: { names } });
}
