import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { delay } from '../runtime/clock.js';
import { Connection } from './connection.js';
import { downloadError, Failure, placeOf } from './failure.js';
import { type FetchedResponse, isRequest, isResponse, type TransferOptions } from './options.js';
import { firstTarget, redirected, secretsOf, type Target } from './target.js';

/** The same bound as in the Fetch standard. */
const MOST_REDIRECTS = 20;
const REDIRECTS: number[] = [301, 302, 303, 307, 308];
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 10_000;

export interface Reply {
  response: FetchedResponse;
  connection: Connection;
  /** The request that it answers, after redirects. A `Response` that the caller fetched has none. */
  target?: Target;
}

/** Makes the requests for one download, one at a time. It follows redirects and counts the tries. */
export class Client {
  /** What errors call the download. */
  readonly label: string;
  readonly #source: URL | Request | Response;
  readonly #options: TransferOptions;
  readonly #stop = new AbortController();
  readonly #secrets = new Set<string>();
  #firstTarget: Promise<Target> | undefined;
  #connection: Connection | undefined;
  #lastPlace: string | undefined;
  #tries = 1;

  constructor(source: URL | Request | Response, options: TransferOptions) {
    const url = attempt(() => new URL('href' in source ? source.href : source.url));
    this.label = url?.host ? placeOf(url) : 'the response';
    this.#source = source;
    this.#options = options;
  }

  /**
   * Asks for the source, beginning at its own URL: the address that a redirect gave last time may have expired.
   * `moreHeaders` can add to each request on the way.
   */
  async request(moreHeaders: (target: Target) => Record<string, string>): Promise<Reply> {
    const source = this.#source;
    if (isResponse(source)) {
      if (source.bodyUsed)
        throw new TempError('ERR_TEMP_OPTION', 'The Response has been read already. Pass an unread one.');
      const connection = this.#connect();
      connection.adopt(source);
      return { response: source, connection };
    }
    this.#firstTarget ??= firstTarget(source, this.#options.headers);
    const follows = !isRequest(source) || source.redirect === 'follow';
    for (let target = await this.#firstTarget, redirects = 0; ; redirects++) {
      for (const secret of secretsOf(target)) this.#secrets.add(secret);
      this.#lastPlace = placeOf(target.url);
      const connection = this.#connect();
      const headers = { ...target.headers, ...moreHeaders(target) };
      // A compressed response cannot be resumed. With a `Range`, `fetch` adds this header itself.
      if (!headers.range) headers['accept-encoding'] ??= 'identity';
      const response = await connection.send({ ...target, headers }, this.#options.fetch);
      const { status } = response;
      const location = follows && REDIRECTS.includes(status) ? response.headers.get('location') : null;
      if (location === null) return { response, connection, target };
      if (redirects === MOST_REDIRECTS)
        throw new Failure(`it redirected more than ${MOST_REDIRECTS} times`, { status });
      const next = redirected(target, status, location);
      if (target.url.protocol === 'https:' && next.url.protocol === 'http:' && !this.#options.integrity) {
        const reason = `the server redirected to http://${placeOf(next.url)}, which is followed only with integrity`;
        throw new Failure(`${reason}, since anyone on the way could replace the file`, { status });
      }
      target = next;
    }
  }

  /** Waits until the next try is due. If there is to be none, it throws the error for the caller. */
  async pauseAfter(failure: unknown): Promise<void> {
    this.#connection?.close();
    this.#stop.signal.throwIfAborted();
    if (!(failure instanceof Failure)) throw failure;
    const retries = isResponse(this.#source) ? 0 : (this.#options.retries ?? 3);
    if (!failure.details.isTransient || this.#tries > retries) throw this.errorFor(failure);
    // The random part keeps clients that failed together from coming back together.
    const backOff = Math.min(FIRST_PAUSE_MS * 2 ** (this.#tries - 1) * (1 + Math.random() / 4), LONGEST_PAUSE_MS);
    this.#tries++;
    await delay(failure.details.retryAfter ?? backOff, this.#stop.signal);
  }

  errorFor(failure: Failure): TempError {
    const redirectedTo = this.#lastPlace === this.label ? undefined : this.#lastPlace;
    return downloadError(failure, { label: this.label, redirectedTo, tries: this.#tries, secrets: this.#secrets });
  }

  /** Closes the connection. Whatever is waiting, or is asked for later, rejects with `reason`. */
  close(reason?: unknown): void {
    this.#stop.abort(reason);
    this.#connection?.close(this.#stop.signal.reason);
  }

  #connect(): Connection {
    this.#stop.signal.throwIfAborted();
    this.#connection?.close();
    this.#connection = new Connection(this.#options.stallTimeout ?? 30_000);
    return this.#connection;
  }
}
