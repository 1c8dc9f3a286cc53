import { TempError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { isBlob } from '../../bytes/blob.js';
import { discardStream, isNodeStream } from '../../bytes/capture.js';
import { isSyncContent } from '../../bytes/content.js';
import { parentOf, type TreeItem } from '../../resources/tree.js';
import type { Steps } from '../../runtime/steps.js';
import type { PackRequest } from '../arguments.js';
import { type Item, isWanted } from '../item.js';
import { USUAL_MODE } from '../usual-modes.js';
import { deadLinkError, loopError, MOST_LINKS_IN_A_PATH } from './links.js';
import { sortedByName } from './order.js';

/** What is to be packed of a tree, with each folder before its contents. Streams that are left out are closed. */
export function* listTree(tree: TreeItem[], request: PackRequest, now: number): Steps<Item[]> {
  const items: Item[] = [];
  const rejected = new Set<string>();
  const isTaken = (node: TreeItem, name: string): boolean => {
    const item = toItem(node, name, now);
    const isAccepted = !rejected.has(parentOf(name)) && isWanted(item, request);
    if (isAccepted) items.push(item);
    else rejected.add(name);
    return isAccepted;
  };
  const nodes = request.sorts ? sortedByName(tree) : tree;
  const hasLinksToFollow = request.symlinks === 'follow' && nodes.some((node) => node.type === 'symlink');
  if (hasLinksToFollow) yield* takeThroughLinks(nodes, isTaken);
  else {
    for (const node of nodes) {
      isTaken(node, node.name);
      yield 0;
    }
  }
  closeUnusedStreams(tree, items);
  return items;
}

function toItem(node: TreeItem, name: string, mtimeMs: number): Item {
  const { type } = node;
  // In an item's name, a lone surrogate stands for a byte that is not UTF-8. In a tree's key it is only broken text.
  const item: Item = { name: name.toWellFormed(), type, size: 0, mtimeMs, hasFixedTime: false, mode: USUAL_MODE[type] };
  if (node.type === 'symlink') item.linkTarget = Buffer.from(node.target);
  if (node.type !== 'file') return item;
  const { content, mode = item.mode } = node;
  const size = isSyncContent(content) ? Buffer.byteLength(content) : isBlob(content) ? content.size : undefined;
  return { ...item, content, mode, size };
}

/** Walks the tree as if each link were what it leads to. A folder is entered only if `take` accepts it. */
function* takeThroughLinks(tree: TreeItem[], take: (node: TreeItem, name: string) => boolean): Steps {
  const byName = new Map<string, TreeItem>([['', { type: 'directory', name: '' }]]);
  const children = new Map<string, TreeItem[]>();
  for (const node of tree) {
    byName.set(node.name, node);
    const siblings = children.get(parentOf(node.name));
    if (siblings) siblings.push(node);
    else children.set(parentOf(node.name), [node]);
  }
  function* visit(folder: string, prefix: string, above: string[]): Steps {
    for (const child of children.get(folder) ?? []) {
      yield 0;
      const name = prefix + child.name.slice(child.name.lastIndexOf('/') + 1);
      const node = resolve(child.name, byName);
      if (!take(typeof node === 'object' ? node : child, name)) continue;
      if (node === 'missing') throw deadLinkError(name);
      if (node === 'loop' || above.includes(node.name)) throw loopError(name);
      if (node.type === 'directory') yield* visit(node.name, `${name}/`, [...above, node.name]);
    }
  }
  yield* visit('', '', ['']);
}

/** The file or folder that a path in the tree leads to. A link that leaves the tree leads to nothing. */
function resolve(path: string, byName: Map<string, TreeItem>): TreeItem | 'missing' | 'loop' {
  const names = path.split('/');
  let folder = '';
  for (let links = 0; names.length > 0; ) {
    const name = names.shift() as string;
    if (byName.get(folder)?.type !== 'directory' || (name === '..' && folder === '')) return 'missing';
    if (name === '' || name === '.') continue;
    const node = byName.get(name === '..' ? parentOf(folder) : folder ? `${folder}/${name}` : name);
    if (!node || (node.type === 'symlink' && node.target.startsWith('/'))) return 'missing';
    if (node.type !== 'symlink') folder = node.name;
    else if (++links > MOST_LINKS_IN_A_PATH) return 'loop';
    else names.unshift(...node.target.split('/'));
  }
  return byName.get(folder) as TreeItem;
}

/** Closes the streams that were filtered out. It refuses one that two entries share, since the second would be empty. */
function closeUnusedStreams(tree: TreeItem[], items: Item[]): void {
  const used = new Set<unknown>();
  for (const { name, size, content } of items) {
    if (size !== undefined) continue;
    if (used.has(content) && isReadOnce(content)) {
      const message = `The stream of ${quote(name)} is also that of another entry, but can be read only once. Give bytes or a Blob.`;
      throw new TempError('ERR_TEMP_OPTION', message, { entry: name });
    }
    used.add(content);
  }
  for (const node of tree) if (node.type === 'file' && !used.has(node.content)) discardStream(node.content);
}

/** Streams and generators can be read once. Any other async iterable may start afresh each time. */
function isReadOnce(content: unknown): boolean {
  return isNodeStream(content) || 'getReader' in Object(content) || 'next' in Object(content);
}
