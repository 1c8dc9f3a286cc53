// Puts one file or folder at a destination. It chooses between a swap and an update in place, and copies if it must.
import type { Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { hasCode } from '../base/errors.js';
import { copyTo } from '../disk/copy.js';
import { lstatIfExists } from '../disk/identity.js';
import { hasMountsBelow, isMountPoint } from '../disk/mount.js';
import { isRecordFolderName } from '../lifecycle/recovery/record-format.js';
import { lstatSync } from '../runtime/fs.js';
import { warn } from '../runtime/host.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { type Intent, inspectTarget } from './guards.js';
import { findLockFolder } from './lock/lock-folder.js';
import { type Blocker, findPublisher, waitUntilClear } from './lock/wait.js';
import { preservedIn } from './preserve.js';
import { publish } from './publish.js';
import { type Swap, swap } from './swap.js';
import { update } from './update.js';
import type { Workspace } from './workspace.js';

interface Replacement extends Intent, Omit<Swap, 'beforeMove'> {
  followLink?: boolean | undefined;
  signal?: AbortSignal | undefined;
  /** False if `prepare` reads a stream, and so cannot be called a second time. */
  canRepeat?: boolean;
  /** Returns the path of what to publish. */
  prepare(workspace: Workspace): Steps<string>;
  /** The paths inside the source that must not be published. If there are any, the source is only read. */
  leaveOut?(): ReadonlySet<string>;
  /** Called as soon as the result is in place. The source may still exist. */
  onPlaced?(): void;
}

const MUST_COPY: symbol = Symbol('part of the source has to stay behind');

export function replace(request: Replacement): Steps {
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
      const replaced = yield* moveOrCopy({ request, workspace, target }, source);
      request.onPlaced?.();
      if (replaced?.isSymbolicLink() && request.followLink === undefined) {
        const advice = 'Set followLink to true to publish to where a link leads, or to false to silence this warning.';
        warn(`${request.destination} was a link, and persist has replaced it. ${advice}`, 'LINK_REPLACED');
      }
    },
  });
}

interface Move {
  request: Replacement;
  workspace: Workspace;
  target: string;
}

const staysInPlace = ({ request, workspace, target }: Move): boolean =>
  Boolean(request.update || request.preserve?.length) || workspace.base === target;

/** Returns what was at the target. */
function* moveOrCopy(move: Move, source: string): Steps<Stats | undefined> {
  const { request, workspace, target } = move;
  const leftOut = (): ReadonlySet<string> => request.leaveOut?.() ?? new Set();
  const canMove = lstatSync(dirname(source)).dev === lstatSync(workspace.root).dev && leftOut().size === 0;
  try {
    // An update needs no copy of the whole source, even across devices: it copies only what has changed.
    if (canMove || (staysInPlace(move) && lstatIfExists(target)?.isDirectory()))
      return yield* lockAndPlace(move, source, leftOut);
  } catch (error) {
    // A rename also fails between two mounts of one device, which the test above cannot see.
    if (error !== MUST_COPY && !hasCode(error, 'EXDEV')) throw error;
    workspace.unlock();
  }
  const staysBehind = (path: string): boolean => isRecordFolderName(basename(path)) || leftOut().has(path);
  const copy = yield* copyTo(workspace.newPath(), source, staysBehind);
  return yield* lockAndPlace(move, copy, () => new Set());
}

function* lockAndPlace(move: Move, source: string, leftOut: () => ReadonlySet<string>): Steps<Stats | undefined> {
  const { request, workspace, target } = move;
  const isInPlace = staysInPlace(move);
  yield* isInPlace ? workspace.lock(target) : lockForSwap(workspace, target);
  const replaced = inspectTarget(request, target, workspace.base);
  const beforeMove = (): void => {
    if (leftOut().size > 0) throw MUST_COPY;
  };
  // A swap would carry the mounts off with the old folder.
  if (!replaced?.isDirectory() || !(isInPlace || hasMountsBelow(target))) {
    try {
      yield* swap({ ...request, beforeMove }, workspace, source, target, replaced);
      return replaced;
    } catch (error) {
      // The old folder cannot be renamed: it came with a container's image, or it is another user's.
      const isFixed = hasCode(error, 'EXDEV', 'EBUSY', 'EPERM') && (error as NodeJS.ErrnoException).path === target;
      if (!isFixed || IS_WINDOWS || !replaced?.isDirectory()) throw error;
    }
  }
  const preserved = yield* preservedIn(target, request.preserve ?? [], workspace.root);
  const rules = { preserved, leftOut, mode: request.mode ?? replaced.mode, flush: request.flush };
  yield* update(rules, workspace, source, target, replaced);
  return replaced;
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

function* findPublisherIn(folder: string, thorough: boolean): Steps<Blocker | undefined> {
  const lockFolder = lstatIfExists(folder)?.isDirectory() && findLockFolder(folder);
  if (!lockFolder) return undefined;
  return yield* findPublisher(lockFolder, ({ suffixes }) => suffixes.includes(''), { thorough });
}

const waitForPublishersIn = (folder: string): Steps =>
  waitUntilClear(folder, (thorough) => findPublisherIn(folder, thorough));
