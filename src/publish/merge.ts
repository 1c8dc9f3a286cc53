// Puts a staged tree into a destination that may hold the user's own files. Every clash is found before anything moves.
import type { Dirent, Stats } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { hasCode, TempError } from '../base/errors.js';
import { copyTo } from '../disk/copy.js';
import { lstatIfExists, lstatOrNothing } from '../disk/identity.js';
import type { Place } from '../disk/locate.js';
import { mountTestBelow } from '../disk/mount.js';
import { groupOf, hasUsualOwner, OwnerChanges } from '../disk/owners.js';
import { chmodSync, lstatSync, mkdirSync, readdirSync } from '../runtime/fs.js';
import { asyncCall, type Steps } from '../runtime/steps.js';
import { type Change, isPut, planParents, planPut } from './changes.js';
import { existsError, mountedError } from './guards.js';
import { waitForInnerHolders } from './lock/wait.js';
import { isPublishingName } from './names.js';
import { publish } from './publish.js';
import { LinksToEnter } from './through-links.js';
import type { Turn } from './turn.js';
import type { Workspace } from './workspace.js';

/** What `fill` has written to the stage. */
export interface Staged {
  /** The names of all its entries, by which an undo tells them from what other programs have added. */
  readonly names: Iterable<string>;
  /** Checks the staged links against those of the destination, under the lock. Returns whether it removed any. */
  checkLinksAmong?(merged: Pick<LinksToEnter, 'placeOf' | 'readLink'>): Steps<boolean>;
}

export interface Merge<T extends Staged> {
  overwrite: boolean;
  flush: boolean;
  signal?: AbortSignal | undefined;
  /** Whether `fill` may be called again, if someone replaces the destination while it runs. */
  canRepeat: boolean;
  /** Writes the tree into the empty folder `root`. It must stop when `signal` fires. */
  fill(root: string, signal: AbortSignal): Steps<T>;
  /** The call's place in the thread's queue. A synchronous call has none. */
  turn: Turn | undefined;
}

/** Pass the signal in `merge` and not to `runAsync`, where it would also interrupt the clean-up. */
export function mergeInto<T extends Staged>(destination: string, merge: Merge<T>): Steps<[T, replacedLinks: string[]]> {
  return publish({
    destination,
    followsLink: 'working',
    flush: merge.flush,
    signal: merge.signal,
    canRepeat: merge.canRepeat,
    // Only files that are staged inside the destination are sure to be on its mount, with its group and default ACL.
    bases: (place) => [existingFolderAt(place)],
    *work(workspace, target) {
      const stage = workspace.newPath();
      mkdirSync(stage);
      const staged = yield* merge.fill(stage, workspace.signal);
      const { turn } = merge;
      if (turn) yield* asyncCall(() => turn.mayPublish(workspace.signal));
      yield* workspace.lock(target);
      return [staged, yield* mergeStage(workspace, stage, target, { ...merge, staged })];
    },
  });
}

/** The target, or else the nearest folder above it. */
export function existingFolderAt({ target, parent }: Place): string {
  const nearest = lstatIfExists(target) ? target : parent;
  if (lstatIfExists(nearest)?.isDirectory() === false) throw notAFolder(nearest);
  return nearest;
}

interface Rules extends Pick<Merge<Staged>, 'overwrite' | 'flush'> {
  staged: Staged;
  /** Adds changes of the caller's own to those of the merge. */
  surround?(changes: Change[]): Change[];
}

/** The workspace must hold the lock on `target`. Returns the paths where a folder has replaced a link. */
export function* mergeStage(workspace: Workspace, stage: string, target: string, merge: Rules): Steps<string[]> {
  const links = new LinksToEnter(workspace, stage, target);
  const owners = new OwnerChanges(workspace.isUnixDisk);
  /** The archive's read-only folders. An earlier extraction may have made them so, and this one may write in them. */
  const readOnlyFolders = new Set<string>();
  let changes: Change[] = [];
  let replacedLinks: string[] = [];
  let isMountPoint = (_path: string): boolean => false;

  yield* planAndCheck();
  try {
    yield* run();
  } catch (error) {
    // The destination was missing. Since then someone has made it, or has removed a parent of it, so plan again.
    const wasMissing = changes.find(isPut)?.path === target;
    if (!wasMissing || !hasCode(error, 'ENOENT', 'ERR_TEMP_EXISTS') || !workspace.isIntact) throw error;
    yield* planAndCheck();
    yield* run();
  }
  return replacedLinks;

  function run(): Steps {
    let ours: Set<string> | undefined;
    return workspace.run(merge.surround?.(changes) ?? changes, {
      flush: merge.flush,
      mayOpen: (folder) => readOnlyFolders.has(folder),
      cameWithFolder(path) {
        ours ??= withFolders(Array.from(merge.staged.names, (name) => join(target, links.placeOf(name))));
        return ours.has(path);
      },
    });
  }

  function* planAndCheck(): Steps {
    yield* plan();
    if (merge.staged.checkLinksAmong && (yield* merge.staged.checkLinksAmong(links))) yield* plan();
  }

  function* plan(): Steps {
    const existing = lstatOrNothing(target);
    if (!existing) {
      const parents = planParents(target);
      changes = parents.changes;
      return yield* planMove(workspace, stage, target, undefined, parents.group);
    }
    if (!existing.isDirectory()) throw notAFolder(target);
    isMountPoint = mountTestBelow(target);
    do {
      changes = [];
      replacedLinks = [];
      yield* planFolder(workspace, stage, target, existing);
    } while (links.relocate());
    links.checkStillLeadThere(changes);
  }

  /** `stageIn` is the workspace on the mount of `folder`. No link is followed here: that is left to `LinksToEnter`. */
  function* planFolder(stageIn: Workspace, staged: string, folder: string, stats: Stats): Steps {
    const prefix = folder.endsWith(sep) ? folder : folder + sep;
    for (const child of readdirSync(staged, { withFileTypes: true })) {
      const [from, path] = [staged + sep + child.name, prefix + child.name];
      if (isPublishingName(child.name)) throw existsError(path);
      const existing = lstatOrNothing(path);
      if (existing?.isDirectory()) yield* planSubfolder(stageIn, child, from, path, existing);
      else if (!(existing?.isSymbolicLink() && child.isDirectory() && links.enter(from, path))) {
        if (existing && !merge.overwrite) throw existsError(path);
        if (existing && isMountPoint(path)) throw mountedError(path);
        if (existing?.isSymbolicLink() && child.isDirectory()) replacedLinks.push(path);
        yield* planMove(stageIn, from, path, existing, groupOf(stats));
      }
      yield 0;
    }
  }

  function* planSubfolder(stageIn: Workspace, child: Dirent, from: string, path: string, stats: Stats): Steps {
    if (!child.isDirectory()) {
      const message = `${path} is a folder, where the archive has a file. Move it away first.`;
      throw new TempError('ERR_TEMP_EXISTS', message, { path });
    }
    yield* waitForInnerHolders(path);
    // The existing folder keeps its mode. The staged one must be writable, or its contents could not move out.
    if (stageIn.isUnixDisk && (lstatSync(from).mode & 0o700) !== 0o700) {
      chmodSync(from, 0o700);
      readOnlyFolders.add(path);
    }
    const isOtherMount = isMountPoint(path) && readdirSync(from).length > 0;
    yield* planFolder(isOtherMount ? workspace.annexIn(path) : stageIn, from, path, stats);
  }

  function* planMove(stageIn: Workspace, staged: string, path: string, replaced?: Stats, group?: number): Steps {
    const from = stageIn === workspace ? staged : yield* copyTo(stageIn.newPath(), staged);
    if (group !== undefined || (replaced && !hasUsualOwner(replaced)))
      yield* owners.fit(from, { path, replaced, group });
    changes.push(...planPut(stageIn, from, path, replaced));
  }
}

/** The paths, and all the folders above them. */
function withFolders(paths: string[]): Set<string> {
  const found = new Set<string>();
  for (const leaf of paths) for (let path = leaf; !found.has(path); path = dirname(path)) found.add(path);
  return found;
}

function notAFolder(path: string): TempError {
  return new TempError('ERR_TEMP_EXISTS', `${path} exists and is not a folder. Choose another destination.`, { path });
}
