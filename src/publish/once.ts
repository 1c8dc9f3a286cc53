// Fills a folder once, however many callers ask for it at the same time.

import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { isMountPoint } from '../disk/mount.js';
import { walk } from '../disk/walk.js';
import { mkdirSync, opendirSync, readdirSync } from '../runtime/fs.js';
import { asyncCall, runAsync, type Steps } from '../runtime/steps.js';
import type { Change } from './changes.js';
import { holds } from './guards.js';
import { findLockFolder } from './lock/lock-folder.js';
import { existingFolderAt, mergeStage } from './merge-into.js';
import { isPublishingName } from './names.js';
import { groupOf, lstatOrNothing, OwnerChanges } from './ownership.js';
import { abortable, publish } from './publish.js';
import { planParents, planPut } from './steps.js';
import type { Workspace } from './workspace.js';

type Fill = (root: string, signal: AbortSignal) => Promise<unknown>;

const ALREADY_FILLED: symbol = Symbol('someone else has filled the folder');

/** Calls `fill`, under the lock, unless `destination` has something in it. `fresh` is whether it did. */
export async function publishOnce(
  destination: string,
  { signal, canRepeat = false }: { signal?: AbortSignal | undefined; canRepeat?: boolean },
  fill: Fill,
): Promise<{ fresh: boolean }> {
  signal?.throwIfAborted();
  if (isComplete(destination)) return { fresh: false };
  const steps = publish({
    destination,
    signal,
    canRepeat,
    followsLink: true,
    bases(place) {
      const nearest = existingFolderAt(place);
      if (nearest !== place.target) return [nearest];
      if (isComplete(nearest)) throw ALREADY_FILLED;
      const mustStay =
        isMountPoint(nearest) ||
        holds(
          nearest,
          attempt(() => process.cwd()),
        );
      const hasEntries = Boolean(attempt(() => readdirSync(nearest).length));
      return mustStay || hasEntries || findLockFolder(nearest) ? [nearest] : [place.parent, nearest];
    },
    work: (workspace, target) => fillUnderLock(workspace, target, fill),
  });
  try {
    await runAsync(steps);
    return { fresh: true };
  } catch (error) {
    if (error === ALREADY_FILLED) return { fresh: false };
    throw error;
  }
}

/** A lock folder inside may belong to someone who is filling it in place, or who was killed while doing so. */
function isComplete(folder: string): boolean {
  // The folder that reserves the name for a rename cannot be listed. Any lasting error comes again under the lock.
  return attempt(() => isFilled(folder) && !findLockFolder(folder) && isFilled(folder)) === true;
}

function isFilled(folder: string): boolean {
  try {
    const listing = opendirSync(folder, { bufferSize: 4 });
    try {
      for (let entry = listing.readSync(); entry; entry = listing.readSync()) {
        // A new ext4 volume is not quite empty.
        if (!isPublishingName(entry.name) && entry.name !== 'lost+found') return true;
      }
      return false;
    } finally {
      listing.closeSync();
    }
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return false;
    throw error;
  }
}

function* fillUnderLock(workspace: Workspace, target: string, fill: Fill): Steps {
  yield* abortable(workspace.lock(target), workspace.signal);
  if (isFilled(target)) throw ALREADY_FILLED;
  const stage = workspace.newPath();
  mkdirSync(stage);
  yield* asyncCall(() => fill(stage, workspace.signal));
  yield* abortable(putInPlace(workspace, stage, target), workspace.signal);
}

function* putInPlace(workspace: Workspace, stage: string, target: string): Steps {
  const empty = lstatOrNothing(target);
  if (empty?.isDirectory() && workspace.base !== target && readdirSync(target).length === 0) {
    const { uid, gid, mode } = empty;
    const group = groupOf(empty) ?? planParents(target).group;
    yield* new OwnerChanges(workspace.isUnixDisk).fit(stage, { path: target, replaced: empty, group }, mode);
    const removal: Change = { op: 'rmdir', path: target, mode: mode & 0o7777, uid, gid };
    return yield* workspace.run([removal, ...planPut(workspace, stage, target, undefined)]);
  }
  // A missing folder still appears in one rename. A mount point can only be filled entry by entry.
  const names = empty ? Array.from(walk(stage), ({ name }) => name) : [];
  yield* mergeStage(workspace, stage, target, { overwrite: false, namesOf: () => names }, undefined);
}
