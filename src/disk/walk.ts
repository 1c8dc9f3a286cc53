import { lstatSync, readdirSync, type Stats } from 'node:fs';
import { join } from 'node:path';

export interface Found {
  /** Relative, with `/`. */
  name: string;
  path: string;
  stats: Stats;
}

/** Everything below `root`, in a fixed order with each folder before its contents. Links are not followed. */
export function* walk(root: string, skip?: string): Generator<Found> {
  const childrenOf = (prefix: string): string[] =>
    readdirSync(join(root, prefix))
      .sort()
      .reverse()
      .map((name) => prefix + name);
  const pending = childrenOf('');
  for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
    const path = join(root, name);
    if (path === skip) continue;
    const stats = lstatSync(path);
    yield { name, path, stats };
    if (stats.isDirectory()) for (const child of childrenOf(`${name}/`)) pending.push(child);
  }
}
