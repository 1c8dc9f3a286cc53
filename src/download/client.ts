import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { delay } from '../runtime/clock.js';
import { Connection } from './connection.js';
import { CookieJar } from './cookies.js';
import { downloadError, Failure, hostAndPathOf } from './failure.js';
import { chosenFetch } from './fetch.js';
import { type FetchedResponse, isRequest, isResponse, type TransferOptions, toProxyUrl } from './options.js';
import { proxyFromEnvironment } from './proxy.js';
import { firstTarget, redirected, secretsOf, secretsOfProxy, type Target } from './target.js';

/** The same bound as in the Fetch standard. */
const MOST_REDIRECTS = 20;
const REDIRECTS: number[] = [301, 302, 303, 307, 308];
/** The methods that do no harm when they are sent twice (RFC 9110, section 9.2.2). */
const IDEMPOTENT: string[] = ['GET', 'PUT', 'DELETE', 'OPTIONS'];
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
  readonly #cookies = new CookieJar();
  /** The request that each try begins with. A `Response` that the caller fetched has none. */
  #start: Target | undefined;
  #connection: Connection | undefined;
  /** For messages: where the last request was redirected to, and its proxy. */
  #route = '';
  #tries = 1;
  #failuresInARow = 0;

  constructor(source: URL | Request | Response, options: TransferOptions) {
    const url = attempt(() => new URL('href' in source ? source.href : source.url));
    this.label = url?.host ? hostAndPathOf(url) : 'the response';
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
      const connection = this.#newConnection();
      connection.adopt(source);
      return { response: source, connection };
    }
    this.#start ??= await firstTarget(source, this.#options.headers);
    const follows = !isRequest(source) || source.redirect === 'follow';
    for (let target = this.#start, redirects = 0; ; redirects++) {
      const connection = this.#newConnection();
      const response = await this.#send(connection, this.#cookies.addTo(target), moreHeaders(target));
      const { status } = response;
      const location = follows && REDIRECTS.includes(status) ? response.headers.get('location') : null;
      if (location === null) return { response, connection, target };
      if (redirects === MOST_REDIRECTS)
        throw new Failure(`it redirected more than ${MOST_REDIRECTS} times`, { status });
      const next = redirected(target, status, location);
      if (target.url.protocol === 'https:' && next.url.protocol === 'http:' && !this.#options.integrity) {
        const reason = `the server redirected to http://${hostAndPathOf(next.url)}, which is followed only with integrity`;
        throw new Failure(`${reason}, since anyone on the way could replace the file`, { status });
      }
      this.#cookies.keepFrom(response, target.url);
      // After a POST redirects to a GET, retries start at the GET, which is safe to repeat.
      if (this.#options.retries === undefined && this.#retries === 0 && next.method === 'GET') this.#start = next;
      target = next;
    }
  }

  /** Call it when a try has gained bytes, so that a connection that keeps dropping still gets to the end. */
  forgetFailures(): void {
    this.#failuresInARow = 0;
  }

  /** Waits until the next try is due. If there is to be none, it throws the error for the caller. */
  async pauseAfter(failure: unknown): Promise<void> {
    this.#connection?.close();
    this.#stop.signal.throwIfAborted();
    if (!(failure instanceof Failure)) throw failure;
    if (!failure.details.isTransient || this.#failuresInARow >= this.#retries) throw this.errorFor(failure);
    // The random part keeps clients that failed together from coming back together.
    const backOff = Math.min(FIRST_PAUSE_MS * 2 ** this.#failuresInARow * (1 + Math.random() / 4), LONGEST_PAUSE_MS);
    this.#failuresInARow++;
    this.#tries++;
    await delay(failure.details.retryAfter ?? backOff, this.#stop.signal);
  }

  errorFor(failure: Failure): TempError {
    const tries = this.#tries > 1 ? ` after ${this.#tries} tries` : '';
    return downloadError(this.label + this.#route + tries, failure, this.#secrets);
  }

  /** Closes the connection. Whatever is waiting, or is asked for later, rejects with `reason`. */
  close(reason?: unknown): void {
    this.#stop.abort(reason);
    this.#connection?.close(this.#stop.signal.reason);
  }

  get #retries(): number {
    // A `Response` that the caller fetched cannot be asked for again.
    if (!this.#start) return 0;
    return this.#options.retries ?? (IDEMPOTENT.includes(this.#start.method) ? 3 : 0);
  }

  #send(connection: Connection, target: Target, moreHeaders: Record<string, string>): Promise<FetchedResponse> {
    const fetch = chosenFetch(this.#options);
    const proxy = fetch ? undefined : this.#proxyFor(target.url);
    for (const secret of [...secretsOf(target), ...(proxy ? secretsOfProxy(proxy) : [])]) this.#secrets.add(secret);
    const address = hostAndPathOf(target.url);
    this.#route = address === this.label ? '' : ` (redirected to ${address})`;
    if (proxy) this.#route += ` through the proxy ${proxy.host}`;
    const headers = { ...target.headers, ...moreHeaders };
    // A compressed response cannot be resumed. With a `Range`, `fetch` adds this header itself.
    if (!(fetch && headers.range)) headers['accept-encoding'] ??= 'identity';
    return connection.send({ ...target, headers }, fetch, proxy);
  }

  #proxyFor(url: URL): URL | undefined {
    const { proxy } = this.#options;
    if (proxy === undefined) return proxyFromEnvironment(url);
    return proxy === false ? undefined : toProxyUrl('proxy', proxy);
  }

  #newConnection(): Connection {
    this.#stop.signal.throwIfAborted();
    this.#connection?.close();
    this.#connection = new Connection(this.#options.stallTimeout ?? 30_000);
    return this.#connection;
  }
}
