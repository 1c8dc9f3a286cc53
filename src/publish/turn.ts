// The calls of one thread queue here, in memory, so that those with overlapping destinations take effect in the order
// in which they were made. The public calls import this file directly: they join the queue before any code is loaded.
import { basename, dirname, join, sep } from 'node:path';
import { attempt, ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { realPath } from '../disk/real-path.js';
import { foldCase } from '../disk/spelling.js';

/** What a call may do: add files to the destination, overwrite files in it, or replace the destination itself. */
type Effect = 'adds' | 'overwrites' | 'replaces';

interface Call {
  /** Absolute. */
  destination: string;
  effect: Effect;
  signal?: AbortSignal | undefined;
  /** The folder that the call moves away. Earlier calls that write into it finish first. */
  source?: string;
  /**
   * Lets the work begin while earlier extractions into the same folder still run, so that downloads overlap and
   * streams keep flowing. The work must then call `untilTurn` itself before it changes the destination.
   */
  startsEarly?: boolean;
}

interface Waiting {
  key: string;
  effect: Effect;
  ended: Promise<void>;
}

export type UntilTurn = (signal: AbortSignal | undefined) => Promise<void>;

const queue: Waiting[] = [];

/** Runs `work` once the earlier calls that overlap it have ended. Call it in the same tick as the public call. */
export async function inTurn<T>(call: Call, work: (untilTurn: UntilTurn) => Promise<T>): Promise<T> {
  const key = keyOf(call.destination);
  const sourceKey = call.source === undefined ? undefined : keyOf(call.source);
  let end = ignore;
  const ended = new Promise<void>((resolve) => {
    end = resolve;
  });
  const own: Waiting = { key, effect: call.effect, ended };
  const isInTheWay = (other: Waiting): boolean =>
    overlap(other.key, key) || (sourceKey !== undefined && other.key.startsWith(sourceKey));
  const wouldMoveOurWork = (other: Waiting): boolean => other.effect === 'replaces' && isInTheWay(other);

  queue.push(own);
  try {
    await waitForEarlier(own, call.startsEarly ? wouldMoveOurWork : isInTheWay, call.signal);
    return await work((signal) => waitForEarlier(own, isInTheWay, signal));
  } finally {
    queue.splice(queue.indexOf(own), 1);
    end();
  }
}

/** A synchronous call cannot queue. It may go first, unless an earlier call would then overwrite its result. */
export function checkSyncTurn(destination: string): void {
  if (queue.length === 0) return;
  const key = keyOf(destination);
  if (queue.some((other) => other.effect !== 'adds' && overlap(other.key, key))) throw cannotWaitError(destination);
}

export function cannotWaitError(path: string): TempError {
  const message = `An asynchronous call of this thread is publishing to ${path}, and a synchronous one cannot wait for it. Await the first call before you make the second.`;
  return new TempError('ERR_TEMP_PATH', message, { path });
}

async function waitForEarlier(own: Waiting, matters: (other: Waiting) => boolean, signal?: AbortSignal): Promise<void> {
  for (;;) {
    signal?.throwIfAborted();
    // The latest of them, so that the end of a call wakes one waiter and not all.
    const earlier = queue.slice(0, queue.indexOf(own)).findLast(matters);
    if (!earlier) return;
    let onAbort = ignore;
    await new Promise<void>((resolve) => {
      onAbort = resolve;
      signal?.addEventListener('abort', onAbort);
      earlier.ended.then(resolve);
    });
    signal?.removeEventListener('abort', onAbort);
  }
}

const overlap = (a: string, b: string): boolean => a.startsWith(b) || b.startsWith(a);

/** The same for every spelling of a path. It ends in a separator, so the key of a folder starts those of its contents. */
function keyOf(path: string): string {
  const resolved = attempt(() => realPath(path));
  if (resolved !== undefined || path === dirname(path)) return foldCase(join(resolved ?? path, sep));
  return keyOf(dirname(path)) + foldCase(basename(path)) + sep;
}
