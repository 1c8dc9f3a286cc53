import { badOption } from '../base/options.js';
import { BoundedQueue, readAhead } from '../bytes/bounded-queue.js';
import { type Content, lastingChunksOf } from '../bytes/content.js';
import { unlessAborted } from '../runtime/abort.js';
import { afterDelay, onNextTurn, type Timer } from '../runtime/clock.js';
import { Failure, networkFailure } from './failure.js';
import type { FetchedResponse, TransferOptions } from './options.js';
import { READ_AHEAD_BYTES, sendRequest } from './request.js';
import type { Target } from './target.js';

/** About 25 days. A timer that is set for longer fires at once, so a longer limit counts as none. */
const LONGEST_TIMER_MS: number = 2 ** 31 - 1;

/** One request and its response. Every wait for the server ends on a stall, and when it is closed. */
export class Connection {
  /** Whether the response comes from a `fetch`, which has undone any `Content-Encoding`. */
  isFetched = true;
  readonly #stallTimeout: number;
  readonly #stop = new AbortController();
  #body: BoundedQueue<Buffer> | undefined;

  constructor(stallTimeout: number) {
    this.#stallTimeout = stallTimeout;
  }

  /** Resolves when the headers have arrived. It does not follow a redirect. */
  async send(target: Target, fetch: TransferOptions['fetch'], proxy: URL | undefined): Promise<FetchedResponse> {
    const { url, method, headers, body } = target;
    const { signal } = this.#stop;
    this.isFetched = fetch !== undefined;
    const request = async (): Promise<FetchedResponse> => {
      const response = fetch
        ? await fetch(url.href, { method, headers: { ...headers }, body, redirect: 'manual', signal })
        : await sendRequest(target, proxy, signal);
      // Also after we have given up, so that the body is closed if the caller's `fetch` ignores the signal.
      this.adopt(response);
      return response;
    };
    const response = await this.#waitFor(request(), 'the request failed');
    if (typeof response?.status !== 'number') throw badOption('What fetch resolves to', 'a Response', response);
    return response;
  }

  /** Begins to read the body of `response`, until this is closed. */
  adopt(response: FetchedResponse | undefined): void {
    const body = (response?.body ?? '') as Content | BoundedQueue<Buffer>;
    this.#body =
      body instanceof BoundedQueue ? body : readAhead(lastingChunksOf(body, this.#stop.signal), READ_AHEAD_BYTES);
  }

  /**
   * All of the body that has arrived since the last call, or undefined at its end. The network delivers 64 KiB at a
   * time, and each piece would otherwise cost a trip to the thread pool, for zlib or for the disk.
   */
  async read(): Promise<Buffer | undefined> {
    const body = this.#body as BoundedQueue<Buffer>;
    const first = await this.#waitFor(body.take(), 'the download was cut short');
    const more = body.takeWaiting();
    return first && more.length > 0 ? Buffer.concat([first, ...more]) : first;
  }

  /** A wait that is in progress rejects with `reason`. */
  close(reason?: unknown): void {
    this.#stop.abort(reason);
    this.#body?.close();
  }

  /** Only time spent in here counts as a stall, so a slow disk is not blamed on the server. */
  #waitFor<T>(work: Promise<T>, whatFailed: string): Promise<T> {
    let timer: Timer | undefined;
    const waiting = new Promise<T>((resolve, reject) => {
      const reason = `it stalled, with no byte for ${this.#stallTimeout} ms (stallTimeout)`;
      const onStall = (): void => reject(new Failure(reason, { isTransient: true }));
      // If this process was blocked, the bytes may be waiting, so the event loop gets one more turn to deliver them.
      if (this.#stallTimeout <= LONGEST_TIMER_MS) timer = afterDelay(() => onNextTurn(onStall), this.#stallTimeout);
      work.then(resolve, (error) => reject(error instanceof Failure ? error : networkFailure(whatFailed, error)));
    });
    return unlessAborted(waiting, this.#stop.signal).finally(() => timer?.cancel());
  }
}
