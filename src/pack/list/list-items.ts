import { isBlob, trueSizeOf } from '../../bytes/blob.js';
import { realNow } from '../../runtime/clock.js';
import { statSync } from '../../runtime/fs.js';
import { runAsync } from '../../runtime/steps.js';
import type { PackRequest } from '../arguments.js';
import type { Item } from '../item.js';
import { USUAL_MODE } from '../usual-modes.js';
import { applyMap } from './apply-map.js';
import { warnOfLinksToOutside } from './links.js';
import { listFolder } from './list-folder.js';
import { listTree } from './list-tree.js';
import { inOrderOfZip, sortedByName } from './order.js';

/** Every entry of the archive, in order, with the name, mode and time that it gets there. */
export async function listItems(
  request: PackRequest,
  signal: AbortSignal | undefined,
  destination?: string,
): Promise<Item[]> {
  const { source, mtime, map, sorts } = request;
  const now = realNow();
  const listing =
    typeof source === 'string' ? listFolder(source, request, destination) : listTree(source, request, now);
  let items = await runAsync(listing, { signal });
  for (const item of items) {
    if (mtime) {
      item.mtimeMs = mtime.getTime();
      item.hasFixedTime = true;
    }
    if (isBlob(item.content)) item.size = await trueSizeOf(item.content, signal);
  }
  if (map) items = await runAsync(applyMap(items, map), { signal });
  if (map && sorts) items = sortedByName(items);
  if (request.symlinks === undefined) await runAsync(warnOfLinksToOutside(items, request), { signal });
  if (request.root.length > 0) return underRoot(items, request, now);
  return request.format === 'zip' && sorts ? inOrderOfZip(items) : items;
}

function underRoot(items: Item[], { root, source, mtime }: PackRequest, now: number): Item[] {
  const mtimeMs = mtime?.getTime() ?? (typeof source === 'string' ? statSync(source).mtimeMs : now);
  const folders = root.map(
    (_, index): Item => ({
      name: root.slice(0, index + 1).join('/'),
      type: 'directory',
      size: 0,
      mtimeMs,
      hasFixedTime: mtime !== undefined,
      // Not the packed folder's own mode, which for a temp folder would lock everybody else out.
      mode: USUAL_MODE.directory,
    }),
  );
  const prefix = `${root.join('/')}/`;
  for (const item of items) item.name = prefix + item.name;
  return folders.concat(items);
}
