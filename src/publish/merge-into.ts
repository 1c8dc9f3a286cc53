// Puts a staged tree into a destination that may hold other files, all or nothing.

import { dirname, join } from 'node:path';
import { hasCode } from '../base/errors.js';
import { lstatIfExists } from '../disk/identity.js';
import { mkdirSync } from '../runtime/fs.js';
import { asyncCall, type Steps } from '../runtime/steps.js';
import { type Change, isPut } from './changes.js';
import { MergePlanner, notAFolder } from './merge.js';
import { abortable, type Place, publish } from './publish.js';
import type { Turn } from './turn.js';
import type { Workspace } from './workspace.js';

/** The destination as it will be after the merge. Names are relative to it, with `/`. */
export interface MergedView {
  /** Where an entry ends up, if the destination has a link on the way to it. */
  placeOf(name: string): string;
  /** The target of the link that will be at `name`, if one will be. */
  readLink(name: string): string | undefined;
}

export interface Merge<T> {
  overwrite: boolean;
  flush: boolean;
  signal?: AbortSignal | undefined;
  /** Whether `fill` may be called again, if someone replaces the destination while it runs. */
  canRepeat: boolean;
  /** Writes the tree into the empty folder `root`. It must stop when `signal` fires. */
  fill(root: string, signal: AbortSignal): Steps<T>;
  /** Its place in the thread's queue. A synchronous call has none. */
  turn: Turn | undefined;
  /** Called under the lock, before anything moves. It may throw, and it may remove links from the stage. */
  check?(filled: T, view: MergedView): Steps;
  /** The names of all that `fill` wrote. Only an undo asks, to tell them from what others have added. */
  namesOf(filled: T): Iterable<string>;
  /** Called after the merge, for each link whose place a folder took. */
  onLinkReplaced?(path: string): void;
}

/** Run it without a signal of the runner's, which would also interrupt the clean-up. */
export function mergeInto<T>(destination: string, merge: Merge<T>): Steps<T> {
  return publish({
    destination,
    followsLink: 'working',
    flush: merge.flush,
    signal: merge.signal,
    canRepeat: merge.canRepeat,
    // Inside the destination is the one place sure to be on its mount, and to hand down its group and default ACL.
    bases: (place) => [existingFolderAt(place)],
    *work(workspace, target) {
      const stage = workspace.newPath();
      mkdirSync(stage);
      const filled = yield* merge.fill(stage, workspace.signal);
      const { turn } = merge;
      if (turn) yield* asyncCall(() => turn.mayPublish(workspace.signal));
      yield* abortable(workspace.lock(target), workspace.signal);
      yield* abortable(mergeStage(workspace, stage, target, merge, filled), workspace.signal);
      return filled;
    },
  });
}

/** The target, or else the nearest folder above it. */
export function existingFolderAt({ target, parent }: Place): string {
  const nearest = lstatIfExists(target) ? target : parent;
  if (lstatIfExists(nearest)?.isDirectory() === false) throw notAFolder(nearest);
  return nearest;
}

interface Rules<T> extends Pick<Merge<T>, 'overwrite' | 'flush' | 'check' | 'namesOf' | 'onLinkReplaced'> {
  /** Adds changes of the caller's own to those of the merge. */
  surround?(changes: Change[]): Change[];
}

/** The workspace must hold the lock on `target`. */
export function* mergeStage<T>(workspace: Workspace, stage: string, target: string, merge: Rules<T>, filled: T): Steps {
  const planner = new MergePlanner(workspace, stage, target, merge.overwrite);
  const { links } = planner;
  yield* planner.plan();
  if (merge.check) yield* merge.check(filled, links);
  if (planner.usesMissingLink) yield* planner.plan();

  let ours: Set<string> | undefined;
  const run = (): Steps =>
    workspace.run(merge.surround?.(planner.changes) ?? planner.changes, {
      flush: merge.flush,
      mayOpen: (folder) => planner.readOnlyFolders.has(folder),
      cameWithFolder(path) {
        ours ??= withFolders(Array.from(merge.namesOf(filled), (name) => join(target, links.placeOf(name))));
        return ours.has(path);
      },
    });
  try {
    yield* run();
  } catch (error) {
    // A publisher beside us has made the destination, or has taken back a parent that it made.
    const isWhole = planner.changes.find(isPut)?.path === target;
    if (!isWhole || !hasCode(error, 'ENOENT', 'ERR_TEMP_EXISTS') || !workspace.isIntact) throw error;
    yield* planner.plan();
    yield* run();
  }
  for (const path of planner.replacedLinks) merge.onLinkReplaced?.(path);
}

function withFolders(paths: string[]): Set<string> {
  const found = new Set<string>();
  for (const leaf of paths) for (let path = leaf; !found.has(path); path = dirname(path)) found.add(path);
  return found;
}
