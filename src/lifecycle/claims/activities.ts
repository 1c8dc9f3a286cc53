import type { Readable, Writable } from 'node:stream';
import { ignore } from '../../base/attempt.js';
import { whenAborted } from '../../runtime/abort.js';

interface Activity {
  stop(reason: unknown): void;
  /** Never rejects. */
  ended: Promise<void>;
  stream?: Readable | Writable;
  mayQueue?: boolean;
}

/** The reads, writes and streams in flight on one resource, which have to stop before it is removed. */
export class Activities {
  readonly #running = new Set<Activity>();

  /**
   * Runs `work` with a signal that fires on `stop`, and when `outer` does.
   * `mayQueue` marks work, such as `extract` and `pack`, that may be waiting in this thread's queue of publishing
   * calls. `persist` must not wait for such work, which could in turn be waiting for that `persist`.
   */
  async run<T>(work: (signal: AbortSignal) => Promise<T>, outer?: AbortSignal, { mayQueue = false } = {}): Promise<T> {
    outer?.throwIfAborted();
    const controller = new AbortController();
    const stop = (reason: unknown): void => controller.abort(reason);
    const stopListening = whenAborted(outer, stop);
    const end = this.#begin({ stop, mayQueue });
    try {
      return await work(controller.signal);
    } finally {
      stopListening();
      end();
    }
  }

  /** Counts `stream` as in flight until it closes. `stop` destroys it. */
  adopt<S extends Readable | Writable>(stream: S): S {
    // The stream is destroyed with an error, which would crash the process if it had no `error` listener.
    const end = this.#begin({ stop: (reason) => stream.on('error', ignore).destroy(reason as Error), stream });
    stream.once('close', end);
    return stream;
  }

  stop(reason: () => unknown): void {
    for (const activity of this.#running) activity.stop(reason());
  }

  get hasOpenWriter(): boolean {
    return [...this.#running].some(({ stream }) => (stream as Writable | undefined)?.writable === true);
  }

  async ended(): Promise<void> {
    await Promise.all(Array.from(this.#running, (activity) => activity.ended));
  }

  /** Waits for everything but read streams, which last as long as their consumer likes. */
  async writesEnded({ exceptQueuing = false } = {}): Promise<void> {
    const counts = ({ stream, mayQueue }: Activity): boolean =>
      !(stream && 'read' in stream) && !(exceptQueuing && mayQueue);
    await Promise.all([...this.#running].filter(counts).map((activity) => activity.ended));
  }

  #begin(details: Omit<Activity, 'ended'>): () => void {
    let resolveEnded = ignore;
    const ended = new Promise<void>((resolve) => {
      resolveEnded = resolve;
    });
    const activity = { ...details, ended };
    this.#running.add(activity);
    return () => {
      this.#running.delete(activity);
      resolveEnded();
    };
  }
}
