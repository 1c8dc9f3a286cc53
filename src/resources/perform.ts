// Each method that has a synchronous twin is written once, as Work, and run by one of these two.

import { attempt } from '../base/attempt.js';
import { hasCode, TempError } from '../base/errors.js';
import { isPathLike, toAbsolutePath } from '../base/options.js';
import { consuming } from '../bytes/capture.js';
import { type Claim, claimAround } from '../lifecycle/claims/claim.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import { runAsync, runSync, type Steps } from '../runtime/steps.js';

/** `signal` fires when the resource is disposed. A synchronous call has none. */
export type Work<T = void> = (signal: AbortSignal | undefined) => Steps<T>;

/** Disposal stops the work and waits for it. The streams among `contents` are closed if it fails. */
export function perform<T>(claim: Claim, work: Work<T>, contents: unknown[] = []): Promise<T> {
  return consuming(contents, async () => claim.activities.run((signal) => runAsync(work(signal), { signal })));
}

export function performSync<T>(claim: Claim, work: Work<T>): T {
  claim.assertLive();
  return runSync(work(undefined));
}

type Stoppable<T> = (signal: AbortSignal | undefined) => Promise<T>;

/**
 * Runs `work`, which reads or writes `place`. If that is a resource or a path in one, its disposal stops the work and
 * waits for it. Otherwise the work could miss files that are being removed, or make the removed folder again.
 */
export function whileUsing<T>(place: unknown, signal: AbortSignal | undefined, work: Stoppable<T>): Promise<T> {
  if (!isPathLike(place)) return whileClaimed(Object(place)[CLAIM], signal, work);
  // A bad path is for the work to report, under its own name.
  const path = attempt(() => toAbsolutePath('path', place)) ?? '';
  return whileInside(claimAround(path), path, signal, work);
}

export function whileClaimed<T>(
  claim: Claim | undefined,
  signal: AbortSignal | undefined,
  work: Stoppable<T>,
): Promise<T> {
  if (!claim) return work(signal);
  // disposeSync cannot wait, so the work may first trip over a missing file.
  const explained = (stop: AbortSignal): Promise<T> =>
    work(stop).catch((error) => Promise.reject(stop.aborted ? stop.reason : error));
  return claim.activities.run(explained, signal, { mayQueue: true });
}

/** A caller who gave only a path knows of no resource, and is told that a folder has gone. */
export async function whileInside<T>(
  claim: Claim | undefined,
  path: string,
  signal: AbortSignal | undefined,
  work: Stoppable<T>,
): Promise<T> {
  if (!claim) return work(signal);
  try {
    return await whileClaimed(claim, signal, work);
  } catch (cause) {
    if (!hasCode(cause, 'ERR_TEMP_DISPOSED') || (cause as TempError).path !== claim.path || signal?.aborted)
      throw cause;
    throw new TempError('ERR_TEMP_CHANGED', `${claim.path} was moved or removed while ${path} was in use.`, {
      path,
      cause,
    });
  }
}
