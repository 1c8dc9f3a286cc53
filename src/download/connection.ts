import { badOption } from '../base/options.js';
import { BoundedQueue, readAhead } from '../bytes/bounded-queue.js';
import { discardStream } from '../bytes/capture.js';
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
  #body: unknown;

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
      this.adopt(response);
      return response;
    };
    const response = await this.#waitFor(request, 'the request failed');
    if (typeof response?.status !== 'number') throw badOption('What fetch resolves to', 'a Response', response);
    return response;
  }

  /** Makes `response` the one to read and to close. */
  adopt(response: FetchedResponse | undefined): void {
    this.#body = response?.body;
    // The caller's own `fetch` may ignore the signal, and answer after we have given up.
    if (this.#stop.signal.aborted) discardStream(this.#body);
  }

  /**
   * All of the body that has arrived since the last call, or undefined at its end. The network delivers 64 KiB at a
   * time, and each piece would otherwise cost a trip to the thread pool, for zlib or for the disk.
   */
  async read(): Promise<Buffer | undefined> {
    if (!(this.#body instanceof BoundedQueue)) {
      this.#body = readAhead(lastingChunksOf((this.#body ?? '') as Content, this.#stop.signal), READ_AHEAD_BYTES);
    }
    const queue = this.#body as BoundedQueue<Buffer>;
    const first = await this.#waitFor(() => queue.take(), 'the download was cut short');
    const more = queue.takeWaiting();
    return first && more.length > 0 ? Buffer.concat([first, ...more]) : first;
  }

  /** A wait that is in progress rejects with `reason`. */
  close(reason?: unknown): void {
    this.#stop.abort(reason);
    if (this.#body instanceof BoundedQueue) this.#body.close();
    else discardStream(this.#body);
  }

  /** Only time spent in here counts as a stall, so a slow disk is not blamed on the server. */
  #waitFor<T>(start: () => Promise<T>, whatFailed: string): Promise<T> {
    this.#stop.signal.throwIfAborted();
    let timer: Timer | undefined;
    const waiting = new Promise<T>((resolve, reject) => {
      const onStall = (): void =>
        reject(
          new Failure(`it stalled, with no byte for ${this.#stallTimeout} ms (stallTimeout)`, { isTransient: true }),
        );
      // If this process was blocked, the bytes may be waiting, so the event loop gets one more turn to deliver them.
      if (this.#stallTimeout <= LONGEST_TIMER_MS) timer = afterDelay(() => onNextTurn(onStall), this.#stallTimeout);
      start().then(resolve, (error) => reject(error instanceof Failure ? error : networkFailure(whatFailed, error)));
    });
    return unlessAborted(waiting, this.#stop.signal).finally(() => timer?.cancel());
  }
}
