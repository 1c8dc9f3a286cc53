import { lstatSync, type Stats } from 'node:fs';
import { join, sep } from 'node:path';
import { hasCode } from '../base/errors.js';
import { listNames, onDisk } from './spelling.js';

export interface Found {
  /** Relative, with `/`. */
  name: string;
  /** It may hold a name that is not UTF-8, so `node:fs` needs it through `onDisk`. */
  path: string;
  stats: Stats;
}

/**
 * Everything below `root`, in a fixed order with each folder before its contents. Links are not followed, and a folder
 * that `accept` rejects is not entered. With `mayVanish`, what is removed during the walk is left out instead of
 * being an error. That suits a look at the folder, but not a copy of it.
 */
export function* walk(root: string, accept?: (found: Found) => boolean, { mayVanish = false } = {}): Generator<Found> {
  const pending: [name: string, path: string][] = [];
  const enter = (namePrefix: string, pathPrefix: string): void => {
    for (const child of listNames(pathPrefix).sort().reverse()) pending.push([namePrefix + child, pathPrefix + child]);
  };
  enter('', join(root, sep));
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [name, path] = next;
    try {
      const found = { name, path, stats: lstatSync(onDisk(path)) };
      if (accept && !accept(found)) continue;
      yield found;
      if (found.stats.isDirectory()) enter(`${name}/`, path + sep);
    } catch (error) {
      if (!(mayVanish && hasCode(error, 'ENOENT', 'ENOTDIR'))) throw error;
    }
  }
}
