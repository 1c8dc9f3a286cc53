// Puts a staged tree into a destination that may hold other files, all or nothing.

import { dirname, join } from 'node:path';
import { hasCode } from '../base/errors.js';
import { lstatIfExists } from '../disk/identity.js';
import { mkdirSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { MergePlanner, notAFolder } from './merge.js';
import { abortable, type Place, publish } from './publish.js';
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
  signal?: AbortSignal | undefined;
  /** Whether `fill` may be called again, if someone replaces the destination while it runs. */
  canRepeat: boolean;
  /** Writes the tree into the empty folder `root`. It must stop when `signal` fires. */
  fill(root: string, signal: AbortSignal): Steps<T>;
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
    followsLink: true,
    signal: merge.signal,
    canRepeat: merge.canRepeat,
    // Inside the destination is the one place sure to be on its mount, and to hand down its group and default ACL.
    bases: (place) => [existingFolderAt(place)],
    *work(workspace, target) {
      const stage = workspace.newPath();
      mkdirSync(stage);
      const filled = yield* merge.fill(stage, workspace.signal);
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

type Rules<T> = Pick<Merge<T>, 'overwrite' | 'check' | 'namesOf' | 'onLinkReplaced'>;

/** The workspace must hold the lock on `target`. */
export function* mergeStage<T>(workspace: Workspace, stage: string, target: string, merge: Rules<T>, filled: T): Steps {
  const planner = new MergePlanner(workspace, stage, target, merge.overwrite);
  const { links } = planner;
  yield* planner.plan();
  if (merge.check)
    yield* merge.check(filled, { placeOf: (name) => links.placeOf(name), readLink: (name) => links.readLink(name) });
  if (planner.usesMissingLink) yield* planner.plan();

  let ours: Set<string> | undefined;
  const cameWithFolder = (path: string): boolean => {
    ours ??= withFolders(Array.from(merge.namesOf(filled), (name) => join(target, links.placeOf(name))));
    return ours.has(path);
  };
  try {
    yield* workspace.run(planner.steps, cameWithFolder);
  } catch (error) {
    // A publisher beside us has made the destination, or has taken back a parent that it made.
    const [first] = planner.steps.filter(({ op }) => op === 'put');
    const isRace = first?.path === target && hasCode(error, 'ENOENT', 'ERR_TEMP_EXISTS') && workspace.isIntact;
    if (!isRace) throw error;
    yield* planner.plan();
    yield* workspace.run(planner.steps, cameWithFolder);
  }
  for (const path of planner.replacedLinks) merge.onLinkReplaced?.(path);
}

function withFolders(paths: string[]): Set<string> {
  const found = new Set<string>();
  for (const leaf of paths) for (let path = leaf; !found.has(path); path = dirname(path)) found.add(path);
  return found;
}
