import picomatch from 'picomatch';
import { readingsOf } from '../base/glob.js';

/** `--include` and `--exclude`. */
export class Selection {
  readonly #included: Map<string, Matcher>;
  readonly #excluded: Matcher[];
  readonly #unmatched: Set<string>;

  constructor(include: string[] = [], exclude: string[] = []) {
    this.#included = new Map(include.map((pattern) => [pattern, matcherOf(pattern)]));
    this.#excluded = exclude.map(matcherOf);
    this.#unmatched = new Set(include);
  }

  /** The `--include` patterns that no name has matched so far. */
  get unmatched(): string[] {
    return [...this.#unmatched];
  }

  takes(name: string): boolean {
    let isIncluded = this.#included.size === 0;
    for (const [pattern, matches] of this.#included) {
      if ((isIncluded && !this.#unmatched.has(pattern)) || !matches(name)) continue;
      isIncluded = true;
      this.#unmatched.delete(pattern);
    }
    return isIncluded && !this.excludes(name);
  }

  excludes(name: string): boolean {
    return this.#excluded.some((matches) => matches(name));
  }
}

type Matcher = (name: string) => boolean;

/**
 * As in .gitignore, a pattern without a slash matches at any depth, and one that matches a folder matches its contents.
 * Whatever it means as a glob, it also matches the name that it spells.
 */
export function matcherOf(given: string): Matcher {
  // macOS stores é as two characters, and a keyboard types one.
  const pattern = given.normalize().replace(/\/+$/, '');
  const isAnchored = pattern.includes('/');
  const path = pattern.replace(/^\.?\//, '');
  const globs = readingsOf(path).map((glob) => (isAnchored ? glob : `**/${glob}`));
  const matchesGlob = picomatch(
    globs.flatMap((glob) => [glob, `${glob}/**`]),
    { dot: true, windows: false },
  );
  return (stored) => {
    const name = stored.normalize();
    const isSpelt = isAnchored ? `${name}/`.startsWith(`${path}/`) : `/${name}/`.includes(`/${path}/`);
    return isSpelt || matchesGlob(name);
  };
}
