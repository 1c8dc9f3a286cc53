import type { FetchedResponse } from './options.js';
import type { Target } from './target.js';

interface Cookie {
  /** `name=value`, as it is sent. */
  pair: string;
  path: string;
}

/** The cookies that redirects set during one download. Each goes back to its own origin alone, whatever its `Domain`. */
export class CookieJar {
  readonly #byOrigin = new Map<string, Map<string, Cookie>>();

  keepFrom({ headers }: FetchedResponse, { origin }: URL): void {
    const cookies = this.#byOrigin.get(origin) ?? new Map<string, Cookie>();
    this.#byOrigin.set(origin, cookies);
    // Without `getSetCookie`, the headers arrive joined by commas. The comma inside a date has no `name=` after it.
    for (const line of headers.getSetCookie?.() ?? headers.get('set-cookie')?.split(/, (?=[^\s;,=]+=)/) ?? []) {
      const [pair = '', ...attributes] = line.split(';').map((each) => each.trim());
      if (!/^[^=]+=/.test(pair)) continue;
      const attribute = (name: string): string | undefined =>
        attributes.find((each) => nameOf(each).toLowerCase() === name)?.slice(name.length + 1);
      const secondsLeft = attribute('max-age') ?? (Date.parse(attribute('expires') ?? '') - Date.now()) / 1000;
      if (Number(secondsLeft) <= 0) cookies.delete(nameOf(pair));
      else cookies.set(nameOf(pair), { pair, path: /^\/.*/.exec(attribute('path') ?? '')?.[0] ?? '/' });
    }
  }

  /** `target` with the stored cookies for its origin and path. They replace the caller's cookies of the same name. */
  addTo(target: Target): Target {
    const { url, headers } = target;
    const due = [...(this.#byOrigin.get(url.origin)?.values() ?? [])]
      .filter(({ path }) => `${url.pathname}/`.startsWith(path.replace(/\/?$/, '/')))
      .map(({ pair }) => pair);
    if (due.length === 0) return target;
    const own = headers.cookie?.split(/;\s*/).filter((pair) => !due.map(nameOf).includes(nameOf(pair))) ?? [];
    return { ...target, headers: { ...headers, cookie: [...own, ...due].join('; ') } };
  }
}

const nameOf = (pair: string): string => pair.replace(/=.*/, '');
