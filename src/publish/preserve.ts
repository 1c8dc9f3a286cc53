// The paths in a destination that the option `preserve` of `persist` names.
import { basename, dirname, join, relative, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { lstatIfExists } from '../disk/identity.js';
import { foldCase } from '../disk/spelling.js';
import { statSync } from '../runtime/fs.js';
import { asyncCall, type Steps } from '../runtime/steps.js';

export interface Preserved {
  has(path: string): boolean;
  /** Whether a pattern spells out a way through the link `path`, without which a preserved path would be absent. */
  leadsThrough(path: string): boolean;
}

export const NOTHING_PRESERVED: Preserved = { has: () => false, leadsThrough: () => false };

/** `workspace` lies on the disk of `target`, and shows whether that ignores case. */
export function* preservedIn(target: string, given: string[], workspace: string): Steps<Preserved> {
  const { globMatcher } = yield* asyncCall(() => import('../base/glob.js'));
  const stem = dirname(workspace);
  const ignoresCase = lstatIfExists(join(dirname(stem), basename(stem).toUpperCase())) !== undefined;
  const fold = (name: string): string => (ignoresCase ? foldCase(name) : name.normalize());
  const nameOf = (path: string): string => fold(relative(target, path).replaceAll(sep, '/'));
  const patterns = given.map(fold);
  const matchers = patterns.map((pattern) => globMatcher(pattern));
  return {
    has: (path) => matchers.some((matches) => matches(nameOf(path))),
    leadsThrough: (path) =>
      patterns.some((pattern) => pattern.startsWith(`${nameOf(path)}/`)) &&
      attempt(() => statSync(path).isDirectory()) === true,
  };
}

export function preservedInTheWay(path: string): TempError {
  const message = `${path} has to be replaced, but it holds or leads to something that must stay. Move that, or change preserve.`;
  return new TempError('ERR_TEMP_EXISTS', message, { path });
}
