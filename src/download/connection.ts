import { ignore } from '../base/attempt.js';
import { badOption } from '../base/options.js';
import { abandon, type Content, lastingChunksOf } from '../bytes/content.js';
import { afterDelay, onNextTurn, type Timer } from '../runtime/clock.js';
import { Failure, networkFailure } from './failure.js';
import type { FetchedResponse, TransferOptions } from './options.js';
import type { Target } from './target.js';

/** A timer that is set for longer fires at once. */
const LONGEST_TIMER_MS: number = 2 ** 31 - 1;

/** One request and its response. Every wait for the server ends on a stall, and when it is closed. */
export class Connection {
  readonly #stallTimeout: number;
  readonly #stop = new AbortController();
  #endWait: (reason: unknown) => void = ignore;
  #body: unknown;
  #chunks: AsyncGenerator<Buffer> | undefined;

  constructor(stallTimeout: number) {
    this.#stallTimeout = Math.min(stallTimeout, LONGEST_TIMER_MS);
  }

  /** Resolves when the headers have arrived. It does not follow a redirect. */
  async send({ url, method, headers, body }: Target, fetch: TransferOptions['fetch']): Promise<FetchedResponse> {
    const init = { method, headers: { ...headers }, body, redirect: 'manual', signal: this.#stop.signal } as const;
    const request = async (): Promise<FetchedResponse> => {
      const response = await (fetch ?? globalThis.fetch)(url.href, init);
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
    if (this.#stop.signal.aborted) abandon(this.#body);
  }

  /** The next bytes of the body, or undefined at its end. */
  async read(): Promise<Buffer | undefined> {
    this.#chunks ??= lastingChunksOf((this.#body ?? '') as Content, this.#stop.signal);
    const chunks = this.#chunks;
    return (await this.#waitFor(() => chunks.next(), 'the download was cut short')).value;
  }

  /** A wait that is in progress rejects with `reason`. */
  close(reason?: unknown): void {
    this.#endWait(reason);
    this.#stop.abort(reason);
    this.#chunks?.return(undefined).catch(ignore);
    abandon(this.#body);
  }

  /** Only time spent in here counts as a stall, so a slow disk is not blamed on the server. */
  #waitFor<T>(start: () => Promise<T>, whatFailed: string): Promise<T> {
    this.#stop.signal.throwIfAborted();
    let timer: Timer | undefined;
    return new Promise<T>((resolve, reject) => {
      const onStall = (): void =>
        reject(
          new Failure(`it stalled, with no byte for ${this.#stallTimeout} ms (stallTimeout)`, { isTransient: true }),
        );
      // If this process was the one that stood still, the bytes are waiting and one more turn delivers them.
      timer = afterDelay(() => onNextTurn(onStall), this.#stallTimeout);
      this.#endWait = reject;
      start().then(resolve, (error) => reject(networkFailure(whatFailed, error)));
    }).finally(() => timer?.cancel());
  }
}
