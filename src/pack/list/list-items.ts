import { isBlob, trueSizeOf } from '../../bytes/blob.js';
import { realNow } from '../../runtime/clock.js';
import { statSync } from '../../runtime/fs.js';
import { runAsync } from '../../runtime/steps.js';
import type { PackRequest } from '../arguments.js';
import type { Item } from '../item.js';
import { USUAL_MODE } from '../usual-modes.js';
import { listFolder } from './list-folder.js';
import { listTree } from './list-tree.js';

/** Every entry of the archive, in order, with the name and time that it gets there. */
export async function listItems(
  request: PackRequest,
  signal: AbortSignal | undefined,
  destination?: string,
): Promise<Item[]> {
  const { source, root, mtime } = request;
  const now = realNow();
  const isFolder = typeof source === 'string';
  const found = await runAsync(isFolder ? listFolder(source, request, destination) : listTree(source, request, now), {
    signal,
  });

  // These do not get the folder's own mode, which for a temp folder would lock everybody else out.
  const rootFolders = root.map(
    (_, index): Item => ({
      name: root.slice(0, index + 1).join('/'),
      type: 'directory',
      size: 0,
      mtimeMs: mtime?.getTime() ?? (isFolder ? statSync(source).mtimeMs : now),
      mode: USUAL_MODE.directory,
    }),
  );
  const prefix = root.map((name) => `${name}/`).join('');
  for (const item of found) {
    item.name = prefix + item.name;
    item.rawName &&= Buffer.concat([Buffer.from(prefix), item.rawName]);
    if (mtime) item.mtimeMs = mtime.getTime();
    if (isBlob(item.content)) item.size = await trueSizeOf(item.content, signal);
  }
  return rootFolders.concat(found);
}
