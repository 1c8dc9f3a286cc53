// What `list`, `snapshot` and `diff` of a TempDir do.
import { isUtf8 } from 'node:buffer';
import { type Content, chunksOf, isSyncContent, toBuffer } from '../../bytes/content.js';
import { canCopy } from '../../disk/copy.js';
import { onDisk } from '../../disk/spelling.js';
import { type Found, walk } from '../../disk/walk.js';
import { readlinkSync } from '../../runtime/fs.js';
import { asyncCall, type Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { flattenTree, parentOf, type SyncTree, type Tree, TreeFile, type TreeItem, TreeSymlink } from '../tree.js';
import { readBytes } from '../whole-file.js';
import { isOurOwnFolder } from './paths.js';

/** How a folder differs from a tree. Each list holds sorted relative paths, with `/`. */
export interface TreeDiff {
  /** In the folder, and not in the tree. */
  added: string[];
  /** In both, with another content, kind, link target or mode. */
  changed: string[];
  /** In the tree, and not in the folder. */
  removed: string[];
}

/** A tree has no way to describe a socket, FIFO or device. */
const belongsInTree = (found: Found): boolean => canCopy(found.stats) && !isOurOwnFolder(found);

export function* listTree(root: string): Steps<string[]> {
  const names: string[] = [];
  // Lets the event loop run. Otherwise a loop that polls for a file would block the code that is to write it.
  yield 0;
  for (const { name } of walk(root, (found) => !isOurOwnFolder(found), { mayVanish: true })) {
    names.push(name);
    yield 0;
  }
  return names.sort();
}

/** Flat, with text as strings and a mode only on executables, so that it reads well and is the same on any umask. */
export function* snapshotTree(root: string, signal?: AbortSignal): Steps<SyncTree> {
  const nodes = new Map<string, SyncTree[string]>();
  for (const { name, path, stats } of walk(root, belongsInTree)) {
    if (stats.isDirectory()) nodes.set(name, {});
    else if (stats.isSymbolicLink()) nodes.set(name, new TreeSymlink(readlinkSync(onDisk(path))));
    else {
      const bytes = yield* readBytes(onDisk(path), signal, stats);
      const content = isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : bytes;
      nodes.set(name, stats.mode & 0o100 ? new TreeFile(content, stats.mode & 0o777) : content);
    }
    // Only an empty folder needs a key of its own.
    nodes.delete(parentOf(name));
    yield 0;
  }
  return Object.fromEntries(nodes);
}

/** `signal` is undefined in a synchronous call. */
export function* diffTree(root: string, tree: Tree, signal?: AbortSignal): Steps<TreeDiff> {
  const before = new Map(flattenTree(tree, !signal).map((item) => [item.name, item]));
  const now = new Map<string, Found>();
  for (const found of walk(root, belongsInTree)) {
    now.set(found.name, found);
    yield 0;
  }
  // Only empty folders are reported. For any other folder, the diff lists what is in it.
  const fullBefore = new Set([...before.keys()].map(parentOf));
  const fullNow = new Set([...now.keys()].map(parentOf));

  const diff: TreeDiff = { added: [], changed: [], removed: [] };
  for (const name of [...new Set([...before.keys(), ...now.keys()])].sort()) {
    if (before.get(name)?.type === 'directory' && now.get(name)?.stats.isDirectory()) continue;
    const item = fullBefore.has(name) ? undefined : before.get(name);
    const found = fullNow.has(name) ? undefined : now.get(name);
    if (item && found) {
      if (!(yield* isSame(item, found, signal))) diff.changed.push(name);
    } else if (item) diff.removed.push(name);
    else if (found) diff.added.push(name);
  }
  return diff;
}

function* isSame(item: TreeItem, { path, stats }: Found, signal?: AbortSignal): Steps<boolean> {
  if (item.type === 'symlink') {
    const normal = (target: string): string => (IS_WINDOWS ? target.replaceAll('\\', '/') : target);
    return stats.isSymbolicLink() && normal(readlinkSync(onDisk(path))) === normal(item.target);
  }
  if (item.type === 'directory' || !stats.isFile()) return false;
  // As in a snapshot, a file without a mode is one that is not executable.
  const hasMode = item.mode === undefined ? !(stats.mode & 0o100) : (item.mode & 0o777) === (stats.mode & 0o777);
  const { content } = item;
  const expected = isSyncContent(content) ? toBuffer(content) : yield* asyncCall(() => bytesOf(content, signal));
  if (!(hasMode || IS_WINDOWS) || expected.length !== stats.size) return false;
  return expected.equals(yield* readBytes(onDisk(path), signal, stats));
}

async function bytesOf(content: Content, signal?: AbortSignal): Promise<Buffer> {
  const chunks: Buffer[] = [];
  // Copied, since a generator may refill its buffer.
  for await (const chunk of chunksOf(content, signal)) chunks.push(Buffer.from(chunk));
  return Buffer.concat(chunks);
}
