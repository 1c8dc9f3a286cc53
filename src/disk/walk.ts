import type { Stats } from 'node:fs';
import { join, sep } from 'node:path';
import { hasCode } from '../base/errors.js';
import { lstatSync } from '../runtime/fs.js';
import { isDraft } from './drafts.js';
import { listNames, onDisk } from './spelling.js';

export interface Found {
  /** Relative, with `/`. Like `path`, it may hold bytes that are not UTF-8, and `onDisk` gives them back. */
  name: string;
  /** Pass it to `node:fs` through `onDisk`. */
  path: string;
  stats: Stats;
}

interface WalkOptions {
  /** Leave out what is removed during the walk, instead of failing. That suits a listing, but not a copy. */
  mayVanish?: boolean;
  /** Returns true for a path to leave out. It is called when the parent is listed, so the path may be gone later. */
  skip?: (path: string) => boolean;
  /**
   * Takes the place of `lstat`, and returns nothing for a name that is to be left out. The walk enters whatever this
   * calls a folder, so it can follow links, and must then look out for loops itself.
   */
  statsOf?: (path: string, name: string) => Stats | undefined;
}

const lstat = (path: string): Stats => lstatSync(onDisk(path));

/**
 * Everything below `root`, sorted by name, with each folder before its contents. Links are not followed, and a folder
 * that `accept` rejects is not entered. A folder is listed only after the caller has seen it. Our drafts are left out.
 */
export function* walk(root: string, accept?: (found: Found) => boolean, options: WalkOptions = {}): Generator<Found> {
  const { mayVanish, skip, statsOf = lstat } = options;
  const pending: [name: string, path: string][] = [];
  const enter = (namePrefix: string, pathPrefix: string): void => {
    for (const child of listNames(pathPrefix).sort().reverse()) {
      const path = pathPrefix + child;
      if (!isDraft(path) && !skip?.(path)) pending.push([namePrefix + child, path]);
    }
  };
  enter('', join(root, sep));
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [name, path] = next;
    try {
      const stats = statsOf(path, name);
      if (!stats) continue;
      const found = { name, path, stats };
      if (accept && !accept(found)) continue;
      yield found;
      if (stats.isDirectory()) enter(`${name}/`, path + sep);
    } catch (error) {
      if (!(mayVanish && hasCode(error, 'ENOENT', 'ENOTDIR'))) throw error;
    }
  }
}
