// What every way of publishing has in common: find the place, wait for others, work in a workspace, and clean up.
import type { BigIntStats } from 'node:fs';
import { dirname, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode, messageOf, setMessage, TempError } from '../base/errors.js';
import { flushFolders } from '../disk/flush.js';
import { hasIdentity, identityIn, lstatIfExists } from '../disk/identity.js';
import { foldersDownTo, isInside } from '../disk/inside.js';
import { type FollowedLink, locate, type Place } from '../disk/locate.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { isLockFolderName } from '../lifecycle/recovery/record-format.js';
import { whenAborted } from '../runtime/abort.js';
import { abortable, type Steps } from '../runtime/steps.js';
import { refusedError } from './guards.js';
import { FORBIDDEN } from './lock/lock-folder.js';
import { findHolder, waitUntilClear } from './lock/wait.js';
import { Workspace } from './workspace.js';

interface Publication<T> {
  /** Absolute. */
  destination: string;
  followsLink: FollowedLink;
  /** Whether the new names are to reach the disk before the call returns. */
  flush: boolean | undefined;
  signal?: AbortSignal | undefined;
  /** Whether `work` may start again if another program replaces a folder that has the workspace in it. */
  canRepeat: boolean;
  /** The folders that the workspace could be in, best first. It throws if the destination is refused. */
  bases(place: Place): string[];
  /** Stages, locks and makes the changes. An abort is thrown into it at its next `yield`. */
  work(workspace: Workspace, target: string): Steps<T>;
}

/** Each path on the way to the target, and what was there. */
type Ancestry = [path: string, before: BigIntStats | undefined][];

const MOST_ROUNDS = 8;

export function* publish<T>(publication: Publication<T>): Steps<T> {
  const { destination, signal } = publication;
  signal?.throwIfAborted();
  if (destination.split(sep).some(isLockFolderName))
    throw refusedError(destination, 'tempscope keeps its locks under that name');
  const controller = new AbortController();
  const stopListening = whenAborted(signal, (reason) => controller.abort(reason));
  try {
    return yield* publishUntilUndisturbed(publication, controller);
  } catch (error) {
    throw explainIfFull(error, destination);
  } finally {
    stopListening();
  }
}

/**
 * Another publisher may replace a folder above the target, and so carry the workspace off. The call then starts again,
 * with its workspace above that folder.
 */
function* publishUntilUndisturbed<T>(publication: Publication<T>, controller: AbortController): Steps<T> {
  let safeBase: string | undefined;
  for (let round = 1; ; round++) {
    const place = yield* abortable(waitAndLocate(publication), controller.signal);
    const { target } = place;
    const ancestry: Ancestry = foldersDownTo(target).map((path) => [path, identify(path)]);
    const bases = publication.bases(place).map((base) => (safeBase && isInside(safeBase, base) ? safeBase : base));
    let workspace: Workspace | undefined;
    try {
      workspace = yield* makeWorkspace(bases, controller);
      // The base may have been replaced since the line above, so note the one that really has the workspace.
      ancestry.push([workspace.base, identify(workspace.base)]);
      const result = yield* abortable(publication.work(workspace, target), controller.signal);
      // The result is in place, so from here a failure must not pass for a failed call.
      yield* quietly(workspace.close(), warnOfFailedCleanup);
      if (publication.flush) yield* quietly(flushFolders(workspace.changedFolders));
      return result;
    } catch (error) {
      const isDisplaced = workspace ? attempt(() => workspace?.isIntact) === false : hasCode(error, 'ENOENT');
      if (workspace) yield* quietly(workspace.close());
      if (!isDisplaced || controller.signal.aborted) throw error;
      // The base went missing before the work began, so any call can start again.
      if (!workspace && round < MOST_ROUNDS) continue;

      const { changed, isThere } = yield* abortable(findChange(publication, ancestry), controller.signal);
      // If the folder was removed and not replaced, it may have been a temp folder, which must not come back.
      if (!changed || !isThere || !publication.canRepeat || round >= MOST_ROUNDS) {
        const message = `${changed ?? target} was replaced or removed while ${target} was being written. Try again.`;
        throw new TempError('ERR_TEMP_CHANGED', message, { path: target, cause: error });
      }
      safeBase = dirname(changed);
    }
  }
}

/** Finds the outermost folder that has changed. A missing one may be in mid-swap, so it is looked at again. */
function* findChange(
  publication: Publication<unknown>,
  ancestry: Ancestry,
): Steps<{ changed: string | undefined; isThere: boolean }> {
  for (let round = 1; ; round++) {
    yield* waitAndLocate(publication);
    const changed = ancestry.find(([path, before]) => !isUnchanged(path, before))?.[0];
    const isThere = changed !== undefined && identify(changed) !== undefined;
    if (isThere || round === MOST_ROUNDS) return { changed, isThere };
  }
}

const identify = (path: string): BigIntStats | undefined => attempt(() => lstatIfExists(path));

function isUnchanged(path: string, before: BigIntStats | undefined): boolean {
  const now = identify(path);
  return before && now ? hasIdentity(path, now, identityIn(before)) : before === now;
}

/** First waits for live publishers and recovers dead ones, since in mid-swap a folder or link on the way is missing. */
function* waitAndLocate({ destination, followsLink }: Publication<unknown>): Steps<Place> {
  for (let { target } = locate(destination, followsLink); ; ) {
    yield* waitUntilClear(target, (thorough) => findHolder(target, { thorough, tidy: true }));
    const place = locate(destination, followsLink);
    if (place.target === target) return place;
    target = place.target;
  }
}

function* makeWorkspace(bases: string[], controller: AbortController): Steps<Workspace> {
  const [base, ...others] = bases as [string, ...string[]];
  let workspace: Workspace | undefined;
  try {
    workspace = new Workspace(base, controller);
    workspace.make();
    return workspace;
  } catch (error) {
    if (workspace) yield* quietly(workspace.close());
    if (others.length > 0 && hasCode(error, ...FORBIDDEN)) return yield* makeWorkspace(others, controller);
    const advice = 'Check that it is a writable folder with room, or choose another.';
    if (!(error instanceof TempError)) {
      setMessage(error as Error, `Cannot create in ${base} (from the destination). ${advice} ${messageOf(error)}`);
    }
    throw error;
  }
}

/** For clean-up, whose failure must not change the call's outcome. An unclosed workspace stays in `leftovers()`. */
function* quietly(steps: Steps, onFailure?: (error: unknown) => void): Steps {
  try {
    yield* steps;
  } catch (error) {
    onFailure?.(error);
  }
}

/** Adds the destination to a full-disk error, which otherwise names no path, or one inside the workspace. */
function explainIfFull(error: unknown, destination: string): unknown {
  const failure = error as NodeJS.ErrnoException;
  if (hasCode(error, 'ENOSPC', 'EDQUOT') && failure.syscall && !failure.message.includes(destination)) {
    setMessage(failure, `${failure.message}. There is no room to publish ${destination}.`);
    failure.path ??= destination;
  }
  return error;
}
