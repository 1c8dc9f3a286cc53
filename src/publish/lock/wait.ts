import { dirname } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { foldersDownTo } from '../../disk/inside.js';
import { removeIfUnused, tryUnlink } from '../../disk/remove.js';
import { onDisk } from '../../disk/spelling.js';
import { registry } from '../../lifecycle/claims/registry.js';
import type { Verdict } from '../../lifecycle/recovery/liveness.js';
import { isSameProcess, thisProcess } from '../../lifecycle/recovery/owner.js';
import { type OwnerFiles, pathIn, tokenOfMark } from '../../lifecycle/recovery/record-format.js';
import { warn } from '../../runtime/host.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { recoverPublisher, removeSocketDrafts } from '../recover.js';
import { refuseSyncCall } from '../turn.js';
import { isCopy, judgePublisher } from './anchor.js';
import { holdKey, holdOverlaps, parseHold } from './holds.js';
import { LockEntry } from './lock-entry.js';
import { FORBIDDEN, findLockFolder, publishersIn } from './lock-folder.js';

/** A publisher that has to be waited for. */
export interface Blocker {
  publisher: OwnerFiles;
  verdict: Verdict | 'this-thread';
}

/** Looks once for a blocker. With `thorough`, it may start a process to learn whether a holder is alive. */
type FindBlocker = (thorough: boolean) => Steps<Blocker | undefined>;

const LONGEST_PAUSE_MS = 50;
const WARN_AFTER_SECONDS = 5;

let token: string | undefined;

/** Identifies this thread in lock folders. Every copy of the package in the thread gets the same one. */
export function threadToken(): string {
  token ??= tokenOfMark(registry().newMarks()[0]);
  return token;
}

/** Calls `find` until nobody is in the way. The pauses are random, so that two rivals do not keep colliding. */
export function* waitUntilClear(target: string, find: FindBlocker): Steps {
  const start = process.uptime();
  // A thorough search is costly, so it is made after half a second, and then each time that the wait has doubled.
  let nextThorough = start + 0.5;
  let unknownSince: number | undefined;
  for (let round = 1; ; round++) {
    const thorough = process.uptime() > nextThorough;
    const blocker = yield* find(thorough);
    if (!blocker) return;
    if (thorough) nextThorough = 2 * process.uptime() - start;
    // A synchronous call would wait for ever, since it keeps the holder from running.
    const refuse = (): void => refuseSyncCall(target);
    if (blocker.verdict === 'this-thread') yield* slowCall(refuse, async () => {});
    unknownSince = blocker.verdict === 'unknown' ? (unknownSince ?? process.uptime()) : undefined;
    if (unknownSince !== undefined && process.uptime() - unknownSince > WARN_AFTER_SECONDS) {
      unknownSince = Infinity;
      const parent = JSON.stringify(dirname(blocker.publisher.folder));
      const advice = `If it is gone, sweep({ parent: ${parent}, olderThan: 0 }) frees the lock.`;
      warn(`${target} is locked by a process that cannot be checked from here. ${advice}`, 'TEMPSCOPE_WAITING');
    }
    yield 1 + Math.random() * Math.min(2 ** round, LONGEST_PAUSE_MS);
  }
}

interface Search {
  thorough: boolean;
  /** Also recover dead publishers that are not in the way. */
  tidy?: boolean;
  /** The path of the caller's own hold. */
  ownHold?: string;
}

/** Looks for a hold on `target`, above it or below it, in the lock folders on the way to it. */
export function* findHolder(target: string, search: Search): Steps<Blocker | undefined> {
  // Outermost first: recovering an outer publisher may change what is inside.
  for (const folder of foldersDownTo(target)) {
    const lockFolder = findLockFolder(folder);
    if (lockFolder && search.tidy) attempt(() => removeSocketDrafts(lockFolder));
    const blocker = lockFolder && (yield* findHolderIn(lockFolder, target, search));
    if (blocker) return blocker;
    if (lockFolder && search.tidy) attempt(() => removeIfUnused(lockFolder));
  }
  return undefined;
}

/**
 * Call it for each folder below the target before looking into it. A publisher that took its lock there before we took
 * ours is waited for. A later one sees our hold, and waits for us.
 */
export function* waitForInnerHolders(folder: string): Steps {
  const lockFolder = onDisk(folder) === folder ? findLockFolder(folder) : undefined;
  if (!lockFolder) return;
  yield* waitUntilClear(folder, (thorough) => findHolderIn(lockFolder, folder, { thorough, tidy: true }));
}

function findHolderIn(lockFolder: string, target: string, search: Search): Steps<Blocker | undefined> {
  const key = holdKey(lockFolder, target);
  const isInTheWay = (publisher: OwnerFiles): boolean =>
    LockEntry.markersOf(publisher).some(
      (each) => holdOverlaps(each, key) && pathIn(publisher, each) !== search.ownHold,
    );
  return findPublisher(lockFolder, isInTheWay, search);
}

/** Returns a live publisher that is in the way. A dead one is recovered instead. */
export function* findPublisher(
  lockFolder: string,
  isInTheWay: (publisher: OwnerFiles) => boolean,
  { thorough, tidy }: Search,
): Steps<Blocker | undefined> {
  for (const publisher of publishersIn(lockFolder)) {
    const matters = isInTheWay(publisher);
    if (!matters && !tidy) continue;
    const isOurs = publisher.token === threadToken() && isSameProcess(publisher.owner, thisProcess());
    const verdict = isOurs && !isCopy(publisher) ? 'this-thread' : yield* judgePublisher(publisher, thorough);
    const isGone = verdict === 'dead' && (yield* recoverOrPass(publisher, matters));
    if (matters && !isGone) return { publisher, verdict };
  }
  return undefined;
}

/** Returns false if `dead` must still be waited for. Unless it `matters`, by being in the way, errors are ignored. */
function* recoverOrPass(dead: OwnerFiles, matters: boolean): Steps<boolean> {
  try {
    return yield* recoverPublisher(dead, { waits: [] });
  } catch (error) {
    // The caller's abort is not lost by this: the next `yield` throws it again.
    if (!matters) return true;
    if (!hasCode(error, ...FORBIDDEN)) throw error;
    // It was another user's, so only its holds can be removed from here.
    for (const marker of dead.suffixes) if (parseHold(marker)) tryUnlink(pathIn(dead, marker));
    return true;
  }
}
