// Ties work to the life of a resource, so that disposal stops it. A method that has a synchronous form is written once,
// as Work, and run by `perform` or `performSync`.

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

/** The signal that it gets fires on the disposal, and also when the caller's own does. */
type Stoppable<T> = (signal: AbortSignal | undefined) => Promise<T>;

/**
 * Runs `work`, which reads or writes `place`. If that is a resource or a path in one, its disposal stops the work and
 * waits for it. Otherwise the work could miss files that are being removed, or make the removed folder again.
 */
export function whileUsing<T>(place: unknown, signal: AbortSignal | undefined, work: Stoppable<T>): Promise<T> {
  if (!isPathLike(place)) return whileClaimed(Object(place)[CLAIM], signal, work);
  // An invalid path is ignored here. The work reports it, with the name of the right argument.
  const path = attempt(() => toAbsolutePath('path', place)) ?? '';
  return whileInside(claimAround(path), path, signal, work);
}

/** Runs `work` so that the disposal of `claim` stops it and waits for it. */
export function whileClaimed<T>(
  claim: Claim | undefined,
  signal: AbortSignal | undefined,
  work: Stoppable<T>,
): Promise<T> {
  if (!claim) return work(signal);
  // `disposeSync` cannot wait, so the work may fail on a missing file before it sees the signal. Report the disposal.
  const explained = (stop: AbortSignal): Promise<T> =>
    work(stop).catch((error) => Promise.reject(stop.aborted ? stop.reason : error));
  return claim.activities.run(explained, signal, { mayQueue: true });
}

/**
 * Like {@link whileClaimed}, for a caller who gave a plain `path` inside the resource. That caller may not know of the
 * resource, so its disposal is reported as `ERR_TEMP_CHANGED`.
 */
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
    const wasDisposed = hasCode(cause, 'ERR_TEMP_DISPOSED') && (cause as TempError).path === claim.path;
    if (!wasDisposed || signal?.aborted) throw cause;
    const message = `${claim.path} was moved or removed while ${path} was in use.`;
    throw new TempError('ERR_TEMP_CHANGED', message, { path, cause });
  }
}
