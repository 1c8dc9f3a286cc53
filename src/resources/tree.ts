import { TempError } from '../base/errors.js';
import { badOption, checkMode, type PathLike, toPath, warnOfUnknownOptions } from '../base/options.js';
import { quote } from '../base/text.js';
import { type Content, checkContent, isContent, type SyncContent } from '../bytes/content.js';
import { isTempDir } from '../lifecycle/claims/claim-key.js';
import { IS_WINDOWS } from '../runtime/system.js';

/** Used in place of `instanceof`, since a node may come from another copy of the package. */
const NODE_KIND: symbol = Symbol.for('tempscope.treeNode');

/** A symbolic link in a {@link Tree}. Make one with {@link symlink}. */
export class TreeSymlink {
  readonly target: string;

  /** @internal */
  constructor(target: string) {
    this.target = target;
    Object.defineProperty(this, NODE_KIND, { value: 'symlink' });
  }
}

/** A file with a mode in a {@link Tree}. Make one with {@link file}. */
export class TreeFile<C extends Content = Content> {
  readonly content: C;
  readonly mode: number | undefined;

  /** @internal */
  constructor(content: C, mode: number | undefined) {
    this.content = content;
    this.mode = mode;
    Object.defineProperty(this, NODE_KIND, { value: 'file' });
  }
}

/** Files and folders as an object. Keys are relative paths, and `{}` is an empty folder. */
export interface Tree<C extends Content = Content> {
  [path: string]: C | TreeFile<C> | TreeSymlink | Tree<C>;
}

/** A {@link Tree} of strings and bytes only, which is what the synchronous calls take. */
export type SyncTree = Tree<SyncContent>;

/** A symbolic link for a {@link Tree}. A relative `target` is resolved from the folder that holds the link. */
export function symlink(target: PathLike): TreeSymlink {
  return new TreeSymlink(toPath('target', target));
}

/** A file with an exact mode for a {@link Tree}, such as `file('#!/bin/sh', { mode: 0o755 })`. */
export function file<C extends Content>(content: C, options: { mode?: number | undefined } = {}): TreeFile<C> {
  if (content === undefined || isTree(content)) {
    const hint = 'file() describes a file in a tree. For a temporary file, call TempFile.create().';
    throw badOption('content', 'text, bytes or a stream', content, hint);
  }
  checkContent('content', content);
  warnOfUnknownOptions('file', options, ['mode']);
  checkMode(options.mode);
  return new TreeFile(content, options.mode);
}

/** @internal `name` is relative and normalised, with `/`. */
export type TreeItem =
  | { type: 'file'; name: string; content: Content; mode?: number }
  | { type: 'symlink'; name: string; target: string }
  | { type: 'directory'; name: string };

const isFile = (value: unknown): value is TreeFile => Object(value)[NODE_KIND] === 'file';
const isSymlink = (value: unknown): value is TreeSymlink => Object(value)[NODE_KIND] === 'symlink';

/** @internal Whether it comes from {@link file} or {@link symlink}. */
export const isTreeNode = (value: unknown): value is TreeFile | TreeSymlink => isFile(value) || isSymlink(value);

/** @internal Whether it is a plain object. */
export function isTree(value: unknown): value is Tree {
  if (typeof value !== 'object' || value === null || isContent(value) || isTreeNode(value)) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** @internal The content of every file in `tree`, for capturing its streams before the tree has been checked. */
export function contentsOf(tree: unknown, above: Tree[] = []): unknown[] {
  if (!isTree(tree)) return [isFile(tree) ? tree.content : tree];
  // A tree that contains itself is refused later, by `flattenTree`.
  return above.includes(tree) ? [] : Object.values(tree).flatMap((value) => contentsOf(value, [...above, tree]));
}

/** @internal Checks the whole tree, and lists it with each folder before its contents. */
export function flattenTree(tree: Tree, sync: boolean): TreeItem[] {
  if (!isTree(tree)) {
    let hint = isTempDir(tree) ? 'For its contents, pass `await dir.snapshot()`.' : undefined;
    if (typeof tree === 'string') hint = 'A folder on disk is copied with { from: path }, and archived with pack().';
    throw badOption('The tree', "an object of paths and contents, such as { 'a.txt': 'text' }", tree, hint);
  }
  const items = new Map<string, TreeItem>();
  const add = (item: TreeItem): void => {
    const earlier = items.get(item.name);
    if (earlier?.type === 'directory' && item.type === 'directory') return;
    if (earlier) {
      const code = earlier.type === 'symlink' || item.type === 'symlink' ? 'ERR_TEMP_PATH' : 'ERR_TEMP_OPTION';
      const how = earlier.type === item.type ? 'twice' : `as a ${earlier.type} and also as a ${item.type}`;
      const message = `The tree has ${quote(item.name)} ${how}. Keep one.`;
      throw new TempError(code, message, { path: item.name });
    }
    const parent = parentOf(item.name);
    if (parent) add({ type: 'directory', name: parent });
    items.set(item.name, item);
  };
  const visit = (folder: string, branch: Tree, above: Tree[]): void => {
    if (above.includes(branch))
      throw new TempError('ERR_TEMP_OPTION', `The tree contains itself, at ${quote(folder)}.`, { path: folder });
    for (const [key, value] of Object.entries(branch)) {
      const name = joinKey(folder, key);
      if (isTree(value)) {
        if (name) add({ type: 'directory', name });
        visit(name, value, [...above, branch]);
      } else if (!name) throw badOption('The key of a file or link', 'a name', key);
      else if (isSymlink(value)) add({ type: 'symlink', name, target: value.target });
      else {
        const { content, mode } = isFile(value) ? value : { content: value, mode: undefined };
        checkContent(`The content of ${quote(name)}`, content, sync);
        add({ type: 'file', name, content, mode });
      }
    }
  };
  visit('', tree, []);
  return [...items.values()];
}

/** @internal The name of the folder that contains the item `name`, which is empty at the top. */
export const parentOf = (name: string): string => name.slice(0, Math.max(name.lastIndexOf('/'), 0));

/** The normalised name of `key` inside `folder`. It throws if that is outside the tree. */
function joinKey(folder: string, key: string): string {
  if (key.includes('\0')) throw badOption('A key of the tree', 'a path without NUL', key);
  const parts = folder ? folder.split('/') : [];
  let leaves = IS_WINDOWS ? /^([\\/]|[a-z]:)/i.test(key) : key.startsWith('/');
  for (const part of key.split(IS_WINDOWS ? /[\\/]/ : '/')) {
    if (part === '..') leaves ||= parts.pop() === undefined;
    else if (part !== '' && part !== '.') parts.push(part);
  }
  if (!leaves) return parts.join('/');
  const message = `${quote(key)} points outside the folder. Use a relative path that stays inside it.`;
  throw new TempError('ERR_TEMP_PATH', message, { path: key });
}
