// What is asked of a server, and how a redirect changes it.
import { unescape as percentDecode } from 'node:querystring';
import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { badOption } from '../base/options.js';
import { quote } from '../base/text.js';
import { Failure } from './failure.js';
import { isRequest, type TransferOptions } from './options.js';

export interface Target {
  /** It never holds a user or password: those travel as an `Authorization` header. */
  url: URL;
  method: string;
  /** With names in lower case. */
  headers: Record<string, string>;
  body?: ArrayBuffer;
}

/**
 * The headers that are known to hold no credential, and so may follow a redirect to another origin. Dropping only
 * `Authorization` and cookies would not do: tokens also travel as `PRIVATE-TOKEN`, `X-Api-Key` and under any other name.
 */
const HARMLESS_HEADER: RegExp = /^(accept(-encoding|-language)?|cache-control|content-type|pragma|range|user-agent)$/;

/** tempscope sets these for each request. The caller's are dropped, since they may be copied from another request. */
const FRAMING_HEADERS: string[] = ['host', 'content-length', 'transfer-encoding'];

export async function firstTarget(source: URL | Request, extraHeaders: TransferOptions['headers']): Promise<Target> {
  const request = isRequest(source) ? source : undefined;
  const url = new URL(request?.url ?? String(source));
  if (!isWebAddress(url)) throw badOption("The Request's protocol", 'http: or https:', url.protocol);
  if (request?.method === 'HEAD') throw badOption("The Request's method", 'one that gets a body, such as GET', 'HEAD');
  if (request?.bodyUsed)
    throw new TempError('ERR_TEMP_OPTION', "The Request's body has been read. Pass a new Request.");
  const headers = { ...toRecord(request?.headers), ...toRecord(extraHeaders) };
  // Kept in memory, because a retry or a redirect has to send it again.
  const body = request?.body ? await request.clone().arrayBuffer() : undefined;
  return withPlainUrl({ url, method: request?.method ?? 'GET', headers, body });
}

/** The request that follows a redirect, by the rules of the Fetch standard. */
export function redirected(from: Target, status: number, location: string): Target {
  // Headers are decoded as Latin-1, and some servers send the address as UTF-8 without escaping it.
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const url = attempt(() => new URL(escaped, from.url));
  if (!url || !isWebAddress(url)) {
    throw new Failure('the server redirected to something that is not an http: or https: URL', { status });
  }
  const becomesGet = status === 303 || (from.method === 'POST' && status <= 302);
  const isKept = ([name]: [string, string]): boolean =>
    (url.origin === from.url.origin || HARMLESS_HEADER.test(name)) && !(becomesGet && name.startsWith('content-'));
  const headers = Object.fromEntries(Object.entries(from.headers).filter(isKept));
  return withPlainUrl(becomesGet ? { url, method: 'GET', headers } : { ...from, url, headers });
}

/** The texts in a request that an error must not show. */
export function secretsOf({ url, headers }: Target): string[] {
  const values = Object.entries(headers).flatMap(([name, value]) => (HARMLESS_HEADER.test(name) ? [] : [value]));
  // The last word of `Bearer abc` is a secret by itself, and so is the value of each cookie.
  const lastWords = values.map((value) => value.slice(value.lastIndexOf(' ') + 1));
  const cookies = headers.cookie?.split(';').map((pair) => pair.slice(pair.indexOf('=') + 1)) ?? [];
  return [url.search.slice(1), ...values, ...lastWords, ...cookies];
}

/** The texts in a proxy's address that an error must not show. */
export function secretsOfProxy(proxy: URL): string[] {
  return [basicLogin(proxy)?.slice('Basic '.length) ?? '', proxy.password, percentDecode(proxy.password)];
}

/** The value of an `Authorization` header for the user and password in `url`, if it has any. */
export function basicLogin({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString('base64')}`;
}

/** Without the brackets around an IPv6 address. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

export function portOf(url: URL): number {
  return Number(url.port || (url.protocol === 'https:' ? 443 : 80));
}

/** The path in an address, as a checksum file would write it. A `Response` that was not fetched has none. */
export function pathOf(address: string): string | undefined {
  return attempt(() => percentDecode(new URL(address).pathname));
}

function isWebAddress(url: URL): boolean {
  return url.protocol === 'http:' || url.protocol === 'https:';
}

/** Drops the fragment, and moves a login from the URL to the `Authorization` header. */
function withPlainUrl(target: Target): Target {
  const { url, headers } = target;
  url.hash = '';
  const login = basicLogin(url);
  if (login) headers.authorization ??= login;
  url.username = '';
  url.password = '';
  return target;
}

/** Does what `new Headers(given)` would, which takes 30 ms the first time because it loads all of `fetch`. */
function toRecord(given: TransferOptions['headers'] = {}): Record<string, string> {
  const headers = new Map<string, string>();
  for (const pair of Symbol.iterator in given ? given : Object.entries(given)) {
    const [name = '', value] = Array.isArray(pair) ? pair : [];
    if (name && value === undefined) continue;
    const [key, text] = [String(name).toLowerCase(), String(value).trim()];
    // Neither message quotes the wrong text, since even a wrong name may be a whole header with a token in it.
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(key)) {
      throw new TempError(
        'ERR_TEMP_OPTION',
        'The name of a header is not valid in HTTP. Check it for spaces and colons.',
      );
    }
    if (/[^\t -~\x80-\xff]/.test(text)) {
      const advice = 'Check it for line breaks and non-Latin letters.';
      throw new TempError('ERR_TEMP_OPTION', `The value of the header ${quote(name)} is not valid in HTTP. ${advice}`);
    }
    const separator = key === 'cookie' ? '; ' : ', ';
    if (!FRAMING_HEADERS.includes(key)) headers.set(key, headers.has(key) ? headers.get(key) + separator + text : text);
  }
  return Object.fromEntries(headers);
}
