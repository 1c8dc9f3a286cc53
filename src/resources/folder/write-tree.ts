import { join } from 'node:path';
import { lstatIfExists } from '../../disk/identity.js';
import { followInside, makeFoldersInside } from '../../disk/inside.js';
import { makeLink } from '../../disk/link.js';
import { chmodSync, unlinkSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import type { TreeItem } from '../tree.js';
import { writeWhole } from '../whole-file.js';
import { checkNewPath, clashError, entryAt } from './paths.js';

/** Writes `items` into `root`. They replace the files and links that they meet, which only a used folder can hold. */
export function* writeItems(root: string, items: TreeItem[], isUsed: boolean, signal?: AbortSignal): Steps {
  const placeFor = (name: string): { path: string; mode?: number } => {
    if (!isUsed) return { path: join(root, name) };
    const path = entryAt(root, join(root, name));
    const replaced = lstatIfExists(path);
    if (replaced?.isDirectory()) throw clashError(path, true);
    if (replaced) unlinkSync(path);
    return { path, mode: replaced?.isFile() ? Number(replaced.mode) & 0o777 : undefined };
  };

  for (const { name } of items) checkNewPath(root, join(root, name));
  for (const item of items) {
    if (item.type === 'directory') makeFoldersInside(root, followInside(root, join(root, item.name)));
    else if (item.type === 'file') {
      const { path, mode: replacedMode } = placeFor(item.name);
      const mode = item.mode ?? replacedMode;
      yield* writeWhole(path, item.content, { flags: 'wx', mode: mode === undefined ? 0o666 : 0o600, signal });
      if (mode !== undefined) chmodSync(path, mode);
    }
    yield 0;
  }
  // Links come last, so that nothing is written through one, and because Windows has to know what each leads to.
  for (const item of items) {
    if (item.type !== 'symlink') continue;
    makeLink(item.target, placeFor(item.name).path);
    yield 0;
  }
}
