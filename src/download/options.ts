// What a caller can say about a download. Checking it does not load the code that downloads.
import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { badOption, checkCount, checkType, isPathLike } from '../base/options.js';
import { parseIntegrity } from '../bytes/integrity.js';

/** How far a download is. If it has to start again, `bytes` starts again too. */
export interface DownloadProgress {
  bytes: number;
  /** Undefined if the server does not say, or sends the file with a `Content-Encoding`. */
  totalBytes: number | undefined;
}

/** The second argument that the `fetch` option is called with. */
export interface FetchInit {
  method: string;
  headers: Record<string, string>;
  body?: ArrayBuffer;
  redirect: 'manual';
  signal: AbortSignal;
}

/** The part of a fetch `Response` that is used, so that the one of `undici` or `node-fetch` fits too. */
export interface FetchedResponse {
  readonly status: number;
  readonly statusText: string;
  readonly headers: { get(name: string): string | null; getSetCookie?(): string[] };
  readonly body: unknown;
}

/** How a source is downloaded and verified. */
export interface TransferOptions {
  /**
   * The digest that the source's bytes must have: `sha256-<base64>`, `sha256:<hex>`, bare hex, or the text of a checksum
   * file. SHA-1, SHA-256, SHA-384 and SHA-512 are understood. Any other content is `ERR_TEMP_INTEGRITY`.
   */
  integrity?: string | undefined;
  /** Called as the bytes of a `URL`, `Request` or `Response` arrive. */
  onDownload?: ((progress: DownloadProgress) => void) | undefined;
  /** Sent with the request. Those that could hold a credential are not sent on to another origin. */
  headers?: Record<string, string | undefined> | Iterable<readonly string[]> | undefined;
  /**
   * How many more times to try after a network error, a stall, or the status 408, 429 or 5xx. A try that gains bytes
   * resets the count. The default is 3, but 0 for a `POST` or `PATCH`.
   */
  retries?: number | undefined;
  /** How many milliseconds may pass without a byte before a try fails. The default is 30,000. */
  stallTimeout?: number | undefined;
  /** The proxy for every request, or `false` for none. By default `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY` decide. */
  proxy?: string | URL | false | undefined;
  /** A function to make each request with, in place of tempscope's own client. */
  fetch?: ((url: string, init: FetchInit) => Promise<FetchedResponse>) | undefined;
}

/** @internal */
export const TRANSFER_OPTIONS = [
  'integrity',
  'onDownload',
  'headers',
  'retries',
  'stallTimeout',
  'proxy',
  'fetch',
] as const;

/** @internal Tests by shape: a test runner or a library may bring its own classes. */
export function isResponse(value: unknown): value is Response {
  return typeof (value as Response | undefined)?.ok === 'boolean' && 'body' in (value as Response);
}

/** @internal Node's `IncomingMessage` has a `url` and a `method` too, but no `clone`. */
export function isRequest(value: unknown): value is Request {
  const { url, method, clone } = Object(value) as Request;
  return typeof url === 'string' && typeof method === 'string' && typeof clone === 'function';
}

/** @internal Whether tempscope has to make a request to get this source. A string never counts. */
export function isRemote(value: unknown): value is URL | Request {
  const { href } = Object(value) as URL;
  return isRequest(value) || (typeof href === 'string' && /^https?:/.test(href));
}

/**
 * @internal Refuses a web address in a string, and a `URL` of a kind that cannot be read.
 * The message leaves the address out, since it may hold a password or a token.
 */
export function refuseOtherAddress(source: unknown): void {
  if (typeof source === 'string' && /^https?:\/\//i.test(source)) {
    const advice = 'To download it, write new URL(…) around it.';
    throw new TempError(
      'ERR_TEMP_OPTION',
      `source is a web address in a string, and a string is always a path. ${advice}`,
    );
  }
  const { href, protocol } = Object(source) as URL;
  if (typeof href === 'string' && !/^(https?|file):/.test(href)) {
    throw badOption("The source URL's protocol", 'http:, https: or file:', protocol);
  }
}

/** @internal */
export function checkTransferOptions(options: TransferOptions): void {
  const { integrity, headers, stallTimeout, proxy } = options;
  if (integrity !== undefined) parseIntegrity(integrity);
  checkType('onDownload', options.onDownload, 'function');
  checkType('fetch', options.fetch, 'function');
  checkCount('retries', options.retries);
  if (stallTimeout !== undefined && !(typeof stallTimeout === 'number' && stallTimeout > 0)) {
    throw badOption('stallTimeout', 'a number of milliseconds above 0, or Infinity', stallTimeout);
  }
  if (proxy !== undefined && proxy !== false) {
    toProxyUrl('proxy', proxy);
    if (options.fetch) throw new TempError('ERR_TEMP_OPTION', 'proxy cannot be applied to your fetch. Leave one out.');
  }
  if (headers !== undefined && (typeof headers !== 'object' || headers === null)) {
    // Wrapped in an object, so that the message shows its type and not its text, which may hold a token.
    throw badOption('headers', 'an object of names and values, or a Headers', headers && Object(headers));
  }
}

/** @internal As for curl, a bare `host:port` means `http:`. The message leaves the value out, since it may hold a password. */
export function toProxyUrl(name: string, value: unknown): URL {
  const text = isPathLike(value) ? String(value).trim() : '';
  const url = attempt(() => new URL(/^\w+:\/\//.test(text) ? text : `http://${text}`));
  // After an unescaped `/`, `?` or `#` in a password, the user's name would be taken for the host.
  if (url && /^https?:$/.test(url.protocol) && !(url.pathname + url.search + url.hash).includes('@')) return url;
  const advice =
    url && !url.protocol.startsWith('http')
      ? `A proxy of the kind ${url.protocol} is not supported. To go direct, set proxy to false.`
      : 'Write it as http://host:port or http://user:password@host:port, with signs in the password percent-encoded.';
  throw new TempError('ERR_TEMP_OPTION', `${name} must be the address of an HTTP or HTTPS proxy. ${advice}`);
}
