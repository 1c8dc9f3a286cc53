// The calls of one thread queue here, in memory, so that those with overlapping destinations take effect in the order
// in which they were made. The public calls import this file directly: they join the queue before any code is loaded.
import { basename, dirname, join, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { realPath } from '../disk/real-path.js';
import { foldCase } from '../disk/spelling.js';
import { unlessAborted } from '../runtime/abort.js';

/** What a call may do: add files to the destination, overwrite files in it, or replace the destination itself. */
type Effect = 'adds' | 'overwrites' | 'replaces';

interface Call {
  /** Absolute. */
  destination: string;
  effect: Effect;
  signal?: AbortSignal | undefined;
  /** The real path that the call moves away. Earlier calls that write into it finish first. */
  source?: string;
}

const queue: Turn[] = [];

/** A place in the queue. Take it in the same tick as the public call. */
export class Turn {
  readonly key: string;
  readonly effect: Effect;
  readonly #sourceKey: string | undefined;
  readonly #waiters = new Set<() => void>();

  constructor({ destination, effect, source }: Call) {
    this.key = keyOf(destination);
    this.effect = effect;
    this.#sourceKey = source === undefined ? undefined : foldCase(source + sep);
    queue.push(this);
  }

  /** Resolves once the earlier calls that overlap this one have ended. */
  mayPublish(signal: AbortSignal | undefined): Promise<void> {
    const source = this.#sourceKey;
    return this.#waitFor(
      ({ key }) => overlap(key, this.key) || (source !== undefined && key.startsWith(source)),
      signal,
    );
  }

  /** Resolves once no earlier call can replace the folder that this one stages in. Reading a stream may begin then. */
  mayStage(signal: AbortSignal | undefined): Promise<void> {
    return this.#waitFor(({ key, effect }) => effect === 'replaces' && this.key.startsWith(key), signal);
  }

  end(): void {
    queue.splice(queue.indexOf(this), 1);
    for (const wake of this.#waiters) wake();
  }

  async #waitFor(matters: (other: Turn) => boolean, signal: AbortSignal | undefined): Promise<void> {
    for (;;) {
      signal?.throwIfAborted();
      // Wait for the latest such call only, so that the end of a call wakes one waiter and not all.
      const earlier = queue.slice(0, queue.indexOf(this)).findLast(matters);
      if (!earlier) return;
      await unlessAborted(new Promise<void>((wake) => earlier.#waiters.add(wake)), signal);
    }
  }
}

/** Ends the turn after `work`. A download that starts again calls `takeTurn` again, and keeps its first place. */
export async function withTurn<T>(work: (takeTurn: (call: Call) => Turn) => Promise<T>): Promise<T> {
  let turn: Turn | undefined;
  try {
    return await work((call) => (turn ??= new Turn(call)));
  } finally {
    turn?.end();
  }
}

export function inTurn<T>(call: Call, work: () => Promise<T>): Promise<T> {
  return withTurn((takeTurn) => takeTurn(call).mayPublish(call.signal).then(work));
}

/** A synchronous call cannot queue. It may go first, unless an earlier call would then overwrite its result. */
export function checkSyncTurn(destination: string): void {
  if (queue.length === 0) return;
  const key = keyOf(destination);
  if (queue.some((other) => other.effect !== 'adds' && overlap(other.key, key))) refuseSyncCall(destination);
}

export function refuseSyncCall(path: string): never {
  const message = `An asynchronous call of this thread is publishing to ${path}, and a synchronous one cannot wait for it. Await the first call before you make the second.`;
  throw new TempError('ERR_TEMP_PATH', message, { path });
}

const overlap = (a: string, b: string): boolean => a.startsWith(b) || b.startsWith(a);

/** The same for every spelling of a path. It ends in a separator, so a folder's key is a prefix of those inside it. */
function keyOf(path: string): string {
  const resolved = attempt(() => realPath(path));
  if (resolved !== undefined || path === dirname(path)) return foldCase(join(resolved ?? path, sep));
  return keyOf(dirname(path)) + foldCase(basename(path)) + sep;
}
