// Decides whether a download goes through a `fetch`. No public API tells whether a program has replaced the global one
// or set its dispatcher, so this file looks at their insides. What it does not recognise counts as the program's own.
import { hostGlobal, IS_NODE, warn } from '../runtime/host.js';
import type { FetchedResponse, TransferOptions } from './options.js';

/** The `fetch` that has to make the requests, or undefined if tempscope makes them itself. */
export function chosenFetch({ fetch, proxy }: TransferOptions): TransferOptions['fetch'] {
  if (fetch || proxy !== undefined || typeof globalThis.fetch !== 'function') return fetch;
  // The `fetch` of Bun and of Deno is their main HTTP client, and reads the proxy variables itself.
  if (IS_NODE && isNodesOwn(globalThis.fetch) && !hasOwnDispatcher()) return undefined;
  return (url, init) => globalThis.fetch(url, init);
}

/** Goes by the function's source, since a program may have replaced `fetch` before tempscope was loaded. */
function isNodesOwn(fetch: object): boolean {
  return Function.prototype.toString.call(fetch).includes("require('internal/deps/undici/undici')");
}

/** undici keeps the global dispatcher under one symbol for each version of its interface. */
function hasOwnDispatcher(): boolean {
  const symbols = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`));
  // Node's `fetch` reads the real globals, and not those that Jest gives a test.
  return symbols.some((symbol) => !isDefaultDispatcher(Reflect.get(hostGlobal, symbol)));
}

/** Merely loading undici, as `new Headers()` does, installs an `Agent` without options. */
function isDefaultDispatcher(dispatcher: { dispatch?: unknown } | undefined): boolean {
  const name = dispatcher?.constructor?.name ?? '';
  // undici 8 fills the first symbol with a wrapper around the second.
  if (!dispatcher || name === 'Dispatcher1Wrapper') return true;
  const symbols = Object.getOwnPropertySymbols(dispatcher);
  const { options, factory } = Object.fromEntries(
    symbols.map((symbol) => [symbol.description, Reflect.get(dispatcher, symbol)]),
  );
  // A bundler may have put an underscore before a name, or a number after it.
  const isPlainAgent = /^_?Agent\d*$/.test(name) && /^defaultFactory/.test(factory?.name);
  const hasInterceptor = dispatcher.dispatch !== Object.getPrototypeOf(dispatcher)?.dispatch;
  const isUnset = (value: unknown): boolean => value === undefined || value === Infinity;
  return isPlainAgent && !hasInterceptor && options !== undefined && Object.values(options).every(isUnset);
}

/**
 * Before undici 6.26, 7.26 and 8.3, `fetch` takes the end of the connection for the end of a chunked body if the
 * server has announced `Connection: close`. Nothing in the response shows whether that has happened.
 */
export function warnIfCutWouldBeHidden({ headers }: FetchedResponse, label: string): void {
  if (!/chunked/i.test(headers.get('transfer-encoding') ?? '') || !/close/i.test(headers.get('connection') ?? ''))
    return;
  const [major = Infinity, minor = 0] = process.versions.undici?.split('.').map(Number) ?? [];
  if (!IS_NODE || major > 8 || minor >= (major === 8 ? 3 : 26)) return;
  const problem = "was sent in a way in which this Node's fetch cannot tell a whole file from one that is cut short";
  warn(`${label} ${problem}. Pass integrity, or use a newer Node.`, 'DOWNLOAD_UNCHECKED');
}
