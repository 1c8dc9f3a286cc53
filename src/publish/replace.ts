// Puts one file or folder at a destination. It chooses between a swap and an update in place, and copies if it must.
import type { Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { hasCode } from '../base/errors.js';
import { copyTo } from '../disk/copy.js';
import { lstatIfExists } from '../disk/identity.js';
import { isMountPoint, listMountsBelow } from '../disk/mount.js';
import { isRecordFolderName } from '../lifecycle/recovery/record-format.js';
import { lstatSync } from '../runtime/fs.js';
import { warn } from '../runtime/host.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { inspectTarget } from './guards.js';
import { findLockFolder } from './lock/lock-folder.js';
import { type Blocker, findPublisher, waitUntilClear } from './lock/wait.js';
import { publish } from './publish.js';
import type { Replacement } from './replacement.js';
import { MUST_COPY, swap } from './swap.js';
import { update } from './update.js';
import type { Workspace } from './workspace.js';

interface Source {
  /** Returns the path of what to publish. */
  prepare(workspace: Workspace): Steps<string>;
  /** False if `prepare` reads a stream, and so cannot be called a second time. */
  canRepeat?: boolean;
}

export function replace(request: Replacement & Source): Steps {
  return publish({
    destination: request.destination,
    signal: request.signal,
    followsLink: request.followLink ? 'any' : 'none',
    flush: request.flush || !request.isFolder,
    canRepeat: request.canRepeat ?? true,
    bases({ target, parent }) {
      if (!inspectTarget(request, target, parent)?.isDirectory()) return [parent];
      // A workspace inside the destination shows up there for a moment, so it is the second choice.
      return isMountPoint(target) ? [target] : [parent, target];
    },
    *work(workspace, target) {
      const source = yield* request.prepare(workspace);
      // An extraction into the source has to finish first, or its workspace would be published too.
      if (request.isFolder) yield* waitForPublishersIn(source);
      const replaced = yield* moveOrCopy(request, workspace, source, target);
      request.onPlaced?.();
      if (replaced?.isSymbolicLink() && request.followLink === undefined) {
        const advice = 'Set followLink to true to publish to where a link leads, or to false to silence this warning.';
        warn(`${request.destination} was a link, and persist has replaced it. ${advice}`, 'LINK_REPLACED');
      }
    },
  });
}

const staysInPlace = (request: Replacement, workspace: Workspace, target: string): boolean =>
  Boolean(request.update || request.preserve?.length) || workspace.base === target;

/** What was at the target. */
type Old = Stats | undefined;

function* moveOrCopy(request: Replacement, workspace: Workspace, source: string, target: string): Steps<Old> {
  const canMove = lstatSync(dirname(source)).dev === lstatSync(workspace.root).dev && !request.leaveOut?.().size;
  try {
    // An update needs no copy of the whole source, even across devices: it copies only what has changed.
    if (canMove || (staysInPlace(request, workspace, target) && lstatIfExists(target)?.isDirectory()))
      return yield* lockAndPlace(request, workspace, source, target);
  } catch (error) {
    // A rename also fails between two mounts of one device, which the test above cannot see.
    if (error !== MUST_COPY && !hasCode(error, 'EXDEV')) throw error;
    workspace.unlock();
  }
  const staysBehind = (path: string): boolean => request.leaveOut?.().has(path) || isRecordFolderName(basename(path));
  const copy = yield* copyTo(workspace.newPath(), source, staysBehind);
  return yield* lockAndPlace({ ...request, leaveOut: undefined }, workspace, copy, target);
}

function* lockAndPlace(request: Replacement, workspace: Workspace, source: string, target: string): Steps<Old> {
  const isInPlace = staysInPlace(request, workspace, target);
  yield* isInPlace ? workspace.lock(target) : lockForSwap(workspace, target);
  const old = inspectTarget(request, target, workspace.base);
  // A swap would carry the mounts off with the old folder.
  if (!old?.isDirectory() || !(isInPlace || listMountsBelow(target)?.length)) {
    try {
      yield* swap(request, workspace, source, target, old);
      return old;
    } catch (error) {
      // The old folder cannot be renamed: it came with a container's image, or it is another user's.
      const isFixed = hasCode(error, 'EXDEV', 'EBUSY', 'EPERM') && (error as NodeJS.ErrnoException).path === target;
      if (!isFixed || IS_WINDOWS || !old?.isDirectory()) throw error;
    }
  }
  yield* update(request, workspace, source, target, old);
  return old;
}

/** Locks once nobody is extracting into the old folder, since a swap would carry their workspace off. */
function* lockForSwap(workspace: Workspace, target: string): Steps {
  for (;;) {
    yield* workspace.lock(target);
    if (!(yield* findPublisherIn(target, false))) return;
    workspace.unlock();
    yield* waitForPublishersIn(target);
  }
}

/** Finds a publisher that has a workspace in `folder`, whether or not it holds a lock yet. */
function* findPublisherIn(folder: string, thorough: boolean): Steps<Blocker | undefined> {
  const lockFolder = lstatIfExists(folder)?.isDirectory() && findLockFolder(folder);
  if (!lockFolder) return undefined;
  return yield* findPublisher(lockFolder, ({ suffixes }) => suffixes.includes(''), { thorough });
}

const waitForPublishersIn = (folder: string): Steps =>
  waitUntilClear(folder, (thorough) => findPublisherIn(folder, thorough));
