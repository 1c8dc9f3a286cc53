// What a killed publisher left in a lock folder is discarded, by the next publisher or by a sweep. The destination
// stays as it is, since people may have used it since: only a swapped folder whose name is still vacant is put back.
// The sweeper's process runs this too, so it must not import the registry.
import { dirname, join } from 'node:path';
import { attempt, ignoring } from '../base/attempt.js';
import { shortHash } from '../base/text.js';
import { lstatIfExists } from '../disk/identity.js';
import { removeIfUnused, removeTree, tryUnlink, unlinkIfExists } from '../disk/remove.js';
import { isAbandoned } from '../lifecycle/recovery/liveness.js';
import { isSocketDraft } from '../lifecycle/recovery/liveness-socket.js';
import { isSameProcess } from '../lifecycle/recovery/owner.js';
import { type OwnerFiles, pathIn } from '../lifecycle/recovery/record-format.js';
import { noteFailure, type SweepResult, type SweepRules } from '../lifecycle/recovery/sweep-records.js';
import { readdirSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { ANCHOR, isAnchorIdentity, judgePublisher } from './lock/anchor.js';
import { parseHold } from './lock/holds.js';
import { findLockFolder, namesIn, publishersIn } from './lock/lock-folder.js';
import { recoverFromNote } from './swap-note.js';

interface Recovery {
  /** How long to wait for busy files: see `removeTree`. */
  waits?: number[];
  /** A recovering process of version 0.2 that cannot be checked counts as dead after this many milliseconds. */
  olderThan?: number;
}

/** Several may run this at once. It returns false, having done nothing, while version 0.2 is recovering `dead`. */
export function* recoverPublisher(dead: OwnerFiles, { waits, olderThan }: Recovery): Steps<boolean> {
  const publishers = publishersIn(dead.folder);
  // Version 0.2 announces a recovery with a marker that names the dead publisher.
  for (const other of publishers) {
    if (!other.suffixes.some((each) => each.startsWith(`mend-${shortHash(dead.stem)}`))) continue;
    if (!isAbandoned(yield* judgePublisher(other), other, olderThan)) return false;
  }
  // Listed afresh, since `dead` may have taken more holds after the caller's listing and before it died.
  const markers = publishers.find(({ stem }) => stem === dead.stem)?.suffixes.filter(Boolean) ?? [];
  const privateFolder = pathIn(dead, '');
  for (const number of lstatIfExists(privateFolder)?.isDirectory() ? namesIn(privateFolder) : []) {
    const workspace = join(privateFolder, number);
    const hold = markers.find((each) => parseHold(each)?.workspace === number);
    if (lstatIfExists(workspace)?.isDirectory())
      ignoring(['ENOENT'], () => recoverFromNote(workspace, hold && pathIn(dead, hold)));
  }
  // Holds go first, so that nobody waits while the workspaces are removed. The anchor and the liveness file go last,
  // since they prove to the next recovery that the owner is dead.
  for (const each of markers) if (each !== ANCHOR && !isAnchorIdentity(each)) unlinkIfExists(pathIn(dead, each));
  yield* removeTree(privateFolder, waits);
  unlinkIfExists(pathIn(dead, ANCHOR));
  if (dead.livenessFile) unlinkIfExists(dead.livenessFile);
  for (const each of markers) if (isAnchorIdentity(each)) unlinkIfExists(pathIn(dead, each));
  return true;
}

/**
 * Recovers every dead publisher in `lockFolder`. `known` is a thread that the sweep of its record has found dead.
 * Returns false if that thread could not be recovered, so that its record has to stay.
 */
export function* sweepLockFolder(
  lockFolder: string,
  rules: SweepRules,
  result: SweepResult,
  known?: OwnerFiles,
): Steps<boolean> {
  if (findLockFolder(dirname(lockFolder)) !== lockFolder) return true;
  let isFinished = true;
  for (const publisher of publishersIn(lockFolder)) {
    const path = pathIn(publisher, '');
    const isKnown = publisher.token === known?.token && isSameProcess(publisher.owner, known.owner);
    let isRecovered = false;
    try {
      const verdict = yield* judgePublisher(publisher, rules.thorough);
      if (isAbandoned(verdict, publisher, rules.olderThan) || (isKnown && verdict === 'unknown')) {
        isRecovered = rules.dryRun || (yield* recoverPublisher(publisher, { olderThan: rules.olderThan }));
      }
    } catch (error) {
      noteFailure(result, path, error);
    }
    if (isRecovered && publisher.suffixes.includes('') && !result.removed.includes(path)) result.removed.push(path);
    if (isKnown && !isRecovered) isFinished = false;
  }
  if (rules.dryRun) return isFinished;
  removeSocketDrafts(lockFolder);
  removeIfUnused(lockFolder);
  return isFinished;
}

/** A socket is made under a draft name, which is all that a publisher leaves if it is killed at that moment. */
export function removeSocketDrafts(lockFolder: string): void {
  for (const name of namesIn(lockFolder)) if (isSocketDraft(name)) tryUnlink(join(lockFolder, name));
}

/** Recovers what was being published in `parent`, or into one of the folders in it. */
export function* sweepPublishingIn(parent: string, rules: SweepRules, result: SweepResult): Steps {
  const children = attempt(() => readdirSync(parent, { withFileTypes: true }))?.filter((each) => each.isDirectory());
  for (const folder of [parent, ...(children ?? []).map(({ name }) => join(parent, name))]) {
    try {
      const lockFolder = findLockFolder(folder);
      if (lockFolder) yield* sweepLockFolder(lockFolder, rules, result);
    } catch (error) {
      noteFailure(result, folder, error);
    }
    yield 0;
  }
}
