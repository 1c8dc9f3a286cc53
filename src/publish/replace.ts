// Puts one file or folder at a destination: by a rename, by a swap, or by updating what is there in place.
import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { attempt, ignore } from '../base/attempt.js';
import { hasCode, systemError, TempError } from '../base/errors.js';
import { lstatIfExists } from '../disk/identity.js';
import { hasMountsBelow, isMountPoint } from '../disk/mount.js';
import { existsError, flushToDisk } from '../disk/move.js';
import { leaveFolder } from '../disk/working-folder.js';
import { chmodSync, lstatSync, mkdirSync, rmdirSync } from '../runtime/fs.js';
import { asyncCall, runAsync, type Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { mountedError } from './apply.js';
import { refuseProtected } from './guards.js';
import { findLockFolder } from './lock/lock-folder.js';
import { type Blocker, findPublisher, waitUntilClear } from './lock/wait.js';
import { copyTo } from './merge.js';
import { isSameKind, lstatOrNothing, OwnerChanges } from './ownership.js';
import { abortable, type Place, publish } from './publish.js';
import { planParents, planPut } from './steps.js';
import { UpdatePlanner } from './update.js';
import type { Workspace } from './workspace.js';

export interface Replacement {
  destination: string;
  isFolder: boolean;
  /** Whether the destination was given with a trailing separator. */
  namesFolder?: boolean;
  overwrite?: boolean | undefined;
  update?: boolean;
  signal?: AbortSignal | undefined;
  /** The mode of the result. */
  mode?: number | undefined;
  /** The mode of the result if it replaces nothing. The default is that of something that is made in place. */
  newMode?: number | undefined;
  /** The temp folder or file that holds the source, which the destination must not overlap. */
  resource?: string;
  /** Returns the path of what to publish. */
  prepare(workspace: Workspace): Steps<string>;
  /** Called before `source` is given to the owner of what it replaces. */
  onNewOwner?(source: string, uid: number): void;
  /** Called as soon as the result is in place. The source may still exist. */
  onPlaced?(): void;
}

export function* replace(request: Replacement): Steps {
  const { destination, signal } = request;
  let parent = '';
  yield* publish({
    destination,
    signal,
    followsLink: false,
    canRepeat: true,
    bases(place) {
      const { target } = place;
      const replaced = inspect(request, place);
      const isMounted = replaced !== undefined && isMountPoint(target);
      if (isMounted && !replaced.isDirectory()) throw mountedError(target);
      // A workspace inside the destination shows up there for a moment, so it is the second choice.
      return isMounted ? [target] : replaced?.isDirectory() ? [place.parent, target] : [place.parent];
    },
    *work(workspace, target) {
      const source = yield* request.prepare(workspace);
      // An extraction into the folder has to finish first, or its workspace would move along.
      if (request.isFolder) yield* abortable(waitForWorkersIn(source), workspace.signal);
      yield* abortable(moveOrCopy(request, workspace, source, target), workspace.signal);
      request.onPlaced?.();
      parent = dirname(target);
    },
  });
  if (!IS_WINDOWS) yield* asyncCall(() => flushToDisk(parent).catch(ignore));
}

/** Writes a new file through `fill`, which creates it, and puts it in place whole. */
export async function publishFile<T>(
  destination: string,
  { overwrite, signal }: Pick<Replacement, 'overwrite' | 'signal'>,
  fill: (path: string, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  let result: T | undefined;
  function* prepare(workspace: Workspace): Steps<string> {
    const path = workspace.newPath();
    result = yield* asyncCall(() => fill(path, workspace.signal));
    return path;
  }
  await runAsync(replace({ destination, isFolder: false, overwrite, signal, prepare }));
  return result as T;
}

const passedGuards = new WeakMap<Replacement, string>();

/** Returns what is at the target, and throws if that may not be replaced. */
function inspect(request: Replacement, { target, parent }: Place): Stats | undefined {
  const { destination, isFolder, resource } = request;
  const mayReplace = request.overwrite || request.update;
  if (lstatIfExists(parent)?.isDirectory() === false) {
    throw systemError('ENOTDIR', `${parent} is a file, so ${destination} cannot be made inside it.`, parent);
  }
  const replaced = lstatOrNothing(target);
  if (!isFolder && (replaced ? replaced.isDirectory() && !mayReplace : request.namesFolder)) {
    const message = `${destination} names a folder. Give the whole path that the file is to have.`;
    throw new TempError(replaced ? 'ERR_TEMP_EXISTS' : 'ERR_TEMP_PATH', message, { path: destination });
  }
  if (replaced && !mayReplace) throw existsError(destination);
  // The guards take many system calls, so under the lock they are repeated only if something has changed.
  const situation = [target, replaced?.mode, replaced?.ino, attempt(() => process.cwd())].join();
  if (passedGuards.get(request) !== situation) refuseProtected({ target, parent, replaced, isFolder, resource });
  passedGuards.set(request, situation);
  return replaced;
}

function* moveOrCopy(request: Replacement, workspace: Workspace, source: string, target: string): Steps {
  const isInPlace = request.update || workspace.base === target;
  const isNear = lstatSync(dirname(source)).dev === lstatSync(workspace.root).dev;
  try {
    // An update copies only what has changed.
    if (isNear || (isInPlace && lstatIfExists(target)?.isDirectory()))
      return yield* place(request, workspace, source, target);
  } catch (error) {
    // Two mounts of one device are still too far apart for a rename.
    if (!hasCode(error, 'EXDEV')) throw error;
    workspace.unlock();
  }
  yield* place(request, workspace, yield* copyTo(workspace.newPath(), source), target);
}

function* place(request: Replacement, workspace: Workspace, source: string, target: string): Steps {
  if (!request.isFolder) yield* asyncCall(() => flushToDisk(source));
  let isInPlace = request.update || workspace.base === target;
  yield* isInPlace ? workspace.lock(target) : lockForSwap(workspace, target);
  const replaced = inspect(request, { target, parent: workspace.base });
  if (!replaced?.isDirectory()) return yield* swap(request, workspace, source, target, replaced);

  // A swap would carry the mounts off with the old folder.
  isInPlace ||= hasMountsBelow(target);
  try {
    if (!isInPlace) return yield* swap(request, workspace, source, target, replaced);
  } catch (error) {
    // The old folder cannot be renamed: it came with a container's image, or it is another user's.
    const isFixed = hasCode(error, 'EXDEV', 'EBUSY', 'EPERM') && (error as NodeJS.ErrnoException).path === target;
    if (!isFixed || IS_WINDOWS) throw error;
  }
  const planner = new UpdatePlanner(workspace, target);
  yield* planner.planFolder(source, target, replaced, request.mode ?? replaced.mode);
  yield* workspace.run(planner.steps);
}

/** Whoever is extracting into the old folder has their work inside it, and gets to finish first. */
function* lockForSwap(workspace: Workspace, target: string): Steps {
  for (;;) {
    yield* workspace.lock(target);
    if (!(yield* findWorkerIn(target, false))) return;
    workspace.unlock();
    yield* waitForWorkersIn(target);
  }
}

function* findWorkerIn(folder: string, thorough: boolean): Steps<Blocker | undefined> {
  const lockFolder = lstatIfExists(folder)?.isDirectory() && findLockFolder(folder);
  if (!lockFolder) return undefined;
  return yield* findPublisher(lockFolder, ({ suffixes }) => suffixes.includes(''), { thorough });
}

const waitForWorkersIn = (folder: string): Steps =>
  waitUntilClear(folder, (thorough) => findWorkerIn(folder, thorough));

/** Node has no atomic exchange, so a folder that is replaced is absent for the moment between two renames. */
function* swap(request: Replacement, workspace: Workspace, source: string, target: string, replaced?: Stats): Steps {
  const stats = lstatSync(source);
  const kept =
    replaced && isSameKind(stats, replaced) ? replaced.mode & (request.isFolder ? 0o7777 : 0o777) : undefined;
  const mode = request.mode ?? kept ?? request.newMode ?? normalMode(workspace, request.isFolder);
  const { steps, group } = planParents(target);
  const ownership = new OwnerChanges(workspace.isUnixDisk);
  if (replaced && replaced.uid !== stats.uid) request.onNewOwner?.(source, replaced.uid);
  if (IS_WINDOWS && request.isFolder) leaveFolder(source);
  try {
    yield* ownership.fit(source, { path: target, replaced, group }, mode);
    yield* workspace.run([...steps, ...planPut(workspace, source, target, replaced)]);
  } catch (error) {
    ownership.revert();
    attempt(() => chmodSync(source, stats.mode & 0o7777));
    throw error;
  }
}

/** Asks the file system, because reading the umask changes it for a moment and overlooks default ACLs. */
function normalMode(workspace: Workspace, isFolder: boolean): number {
  const probe = workspace.newPath();
  mkdirSync(probe);
  const { mode } = lstatSync(probe);
  // It makes the workspace quicker to remove.
  attempt(() => rmdirSync(probe));
  return mode & (isFolder ? 0o777 : 0o666);
}
