// The paths in a destination that the option `preserve` of `persist` names.
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { lstatIfExists } from '../disk/identity.js';
import { isInside } from '../disk/inside.js';
import { foldCase } from '../disk/spelling.js';
import { readlinkSync, statSync } from '../runtime/fs.js';
import { asyncCall, type Steps } from '../runtime/steps.js';

interface Preserved {
  has(path: string): boolean;
  /** Whether a pattern leads through the link `path`, as `current/db` does through `current`. Such a link stays. */
  leadsThrough(path: string): boolean;
}

/** `workspace` is a path on the disk of `target`. Looking it up in capitals shows whether that disk ignores case. */
export function* preservedIn(target: string, given: string[], workspace: string): Steps<Preserved> {
  if (given.length === 0) return { has: () => false, leadsThrough: () => false };
  const { globMatcher } = yield* asyncCall(() => import('../base/glob.js'));
  const stem = dirname(workspace);
  const ignoresCase = lstatIfExists(join(dirname(stem), basename(stem).toUpperCase())) !== undefined;
  const fold = (name: string): string => (ignoresCase ? foldCase(name) : name.normalize());
  const nameOf = (path: string): string => fold(relative(target, path).replaceAll(sep, '/'));
  const patterns = withLinksResolved(target, given).map(fold);
  const matchers = patterns.map((pattern) => globMatcher(pattern));
  return {
    has: (path) => matchers.some((matches) => matches(nameOf(path))),
    leadsThrough: (path) =>
      patterns.some((pattern) => pattern.startsWith(`${nameOf(path)}/`)) &&
      attempt(() => statSync(path).isDirectory()) === true,
  };
}

/** `current/db` also preserves `v1/db`, if `current` is a link to `v1` in the same destination. */
function withLinksResolved(target: string, given: string[]): string[] {
  const patterns = new Set(given);
  for (const pattern of patterns) {
    const names = pattern.split('/');
    const paths = names.slice(0, -1).map((_, at) => join(target, ...names.slice(0, at + 1)));
    const at = paths.findIndex((path) => attempt(() => lstatIfExists(path)?.isSymbolicLink()));
    const link = paths[at];
    // `statSync` rules out a link in a loop, which would add patterns without end.
    const next = link && attempt(() => statSync(link) && resolve(dirname(link), readlinkSync(link)));
    if (next && isInside(target, next))
      patterns.add([...relative(target, next).split(sep), ...names.slice(at + 1)].filter(Boolean).join('/'));
  }
  return [...patterns];
}
