// What `write`, `exists`, `mkdir`, `rm` and `mv` of a TempDir do.

import { basename, dirname, join, relative } from 'node:path';
import { systemError, TempError } from '../../base/errors.js';
import { badOption, isPathLike, type PathLike } from '../../base/options.js';
import { type Content, checkContent } from '../../bytes/content.js';
import { isSameFile, lstatIfExists } from '../../disk/identity.js';
import { isInside, makeFoldersInside, namesFolder } from '../../disk/inside.js';
import { removeTree } from '../../disk/remove.js';
import { renameWhenFree } from '../../disk/rename.js';
import { readdirSync, rmdirSync, unlinkSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { flattenTree, isTree, isTreeNode, type Tree } from '../tree.js';
import { checkNewPath, clashError, entryAt, prepareFor, resolveIn, targetOf } from './paths.js';
import { writeFile, writeItems } from './write-tree.js';

/** Both `write(tree)` and `write(path, content)`. `signal` is undefined in a synchronous call. */
export function* write(root: string, pathOrTree: PathLike | Tree, content: unknown, signal?: AbortSignal): Steps {
  const writeTree = (tree: Tree): Steps => writeItems(root, flattenTree(tree, !signal), signal);
  // A tree may well hold a file named `href`, which would make it pass for a URL.
  if (content === undefined && (isTree(pathOrTree) || !isPathLike(pathOrTree))) {
    return yield* writeTree(pathOrTree as Tree);
  }
  const path = pathOrTree as PathLike;
  if (isTreeNode(content)) return yield* writeTree({ [relative(root, resolveIn(root, path))]: content });
  if (content === undefined) throw badOption('content', 'given', content, 'Write write(path, content).');
  checkContent('content', content, !signal);
  yield* writeFile(root, targetOf(root, path), content as Content, signal);
}

export function* exists(root: string, path: PathLike): Steps<boolean> {
  // Lets the event loop run. Otherwise a loop that polls for a file would block the code that is to write it.
  yield 0;
  return lstatIfExists(entryAt(root, path)) !== undefined;
}

export function* mkdir(root: string, path: PathLike): Steps {
  const target = targetOf(root, path);
  checkNewPath(root, target);
  makeFoldersInside(root, target);
  yield 0;
}

export function* remove(root: string, path: PathLike | undefined): Steps {
  const entry = path === undefined ? root : entryAt(root, path);
  if (entry === root) {
    const message = `rm takes a path inside ${root}. To remove the folder itself, call dispose().`;
    throw new TempError('ERR_TEMP_PATH', message, { path: root });
  }
  yield* removeTree(entry);
}

export function* move(root: string, from: PathLike, to: PathLike): Steps {
  const source = entryAt(root, from);
  if (source === root) {
    const message = `mv takes a path inside ${root}. To move the folder itself, call persist(destination).`;
    throw new TempError('ERR_TEMP_PATH', message, { path: root });
  }
  const stats = lstatIfExists(source);
  if (!stats) throw systemError('ENOENT', `Cannot move ${source}: it does not exist.`, source);
  const goesInto = (namesFolder(to) || entryAt(root, to) === root) && !stats.isDirectory();
  const destination = goesInto ? join(targetOf(root, to), basename(source)) : entryAt(root, to);
  if (destination === source) return;
  if (destination === root) {
    const message = `Cannot move ${source} over the folder itself. Give the whole path of the new name.`;
    throw new TempError('ERR_TEMP_PATH', message, { path: root });
  }
  // For `a` to `A` on a disk that ignores case, what seems to be in the way is the source itself.
  const isRespelling = source.toLowerCase() === destination.toLowerCase();
  if (!isRespelling && isInside(source, destination)) {
    throw new TempError('ERR_TEMP_PATH', `Cannot move ${source} into itself, to ${destination}.`, { path: source });
  }
  const replaced = lstatIfExists(destination);
  if (replaced && !(isRespelling && isSameFile(stats, replaced))) {
    const isFolder = replaced.isDirectory();
    const isFull = isFolder && readdirSync(destination).length > 0;
    if (isFull || isFolder !== stats.isDirectory()) throw clashError(destination, isFolder);
    // Windows never renames a folder over another.
    if (isFolder && IS_WINDOWS) rmdirSync(destination);
  }
  prepareFor(root, destination);
  // Between two hard links to one file, a rename does nothing.
  const isSecondName = !isRespelling && !stats.isDirectory() && stats.nlink > 1 && isSameFile(stats, replaced);
  if (isSecondName && areBothListed(source, destination)) unlinkSync(source);
  else yield* renameWhenFree(source, destination);
}

/**
 * Whether these are two hard links, and not two spellings of one name, such as macOS's Unicode forms or Windows' short
 * names. Unlinking a second spelling would delete the only copy.
 */
function areBothListed(first: string, second: string): boolean {
  const isListed = (path: string): boolean => readdirSync(dirname(path)).includes(basename(path));
  const isSameFolder = isSameFile(lstatIfExists(dirname(first)), lstatIfExists(dirname(second)));
  return isListed(first) && isListed(second) && !(isSameFolder && basename(first) === basename(second));
}
