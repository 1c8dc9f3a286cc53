// From the path that a caller gives to the real path that is acted on. `root` is the folder's real path.
import { basename, dirname, join, relative, sep } from 'node:path';
import { TempError } from '../../base/errors.js';
import { type PathLike, toPath } from '../../base/options.js';
import { lstatIfExists } from '../../disk/identity.js';
import { followInside, makeFoldersInside, resolveInside } from '../../disk/inside.js';
import type { Found } from '../../disk/walk.js';
import { windowsProblemWith } from '../../disk/windows-names.js';
import { isLockFolderName, isRecordFolderName } from '../../lifecycle/recovery/record-format.js';
import { IS_WINDOWS } from '../../runtime/system.js';

/** Checks the path as a string, and does not follow links. */
export function resolveIn(root: string, ...segments: PathLike[]): string {
  // A lone surrogate becomes U+FFFD, as it does in `node:fs`, so that the name that is checked is the one on disk.
  const spell = (segment: PathLike): string => (segment === '' ? '.' : String(Buffer.from(toPath('path', segment))));
  return resolveInside(root, ...segments.map(spell));
}

/** Where `path` leads, with every link followed. */
export function targetOf(root: string, path: PathLike): string {
  return followInside(root, resolveIn(root, path));
}

/** Like {@link targetOf}, but a link at the end of `path` is not followed. For the folder itself, it returns `root`. */
export function entryAt(root: string, path: PathLike): string {
  const absolute = resolveIn(root, path);
  if (relative(root, absolute) === '') return root;
  return join(followInside(root, dirname(absolute)), basename(absolute));
}

/** Refuses a name that is about to be created and that other programs on this system could not use. */
export function checkNewPath(root: string, path: string): void {
  if (!IS_WINDOWS) return;
  const problem = relative(root, path).split(sep).map(windowsProblemWith).find(Boolean);
  if (problem && !lstatIfExists(path)) {
    throw new TempError('ERR_TEMP_PATH', `Cannot create ${path}: ${problem}. Choose another name.`, { path });
  }
}

/** Makes the folders that lead to `path`, where something is about to be put. */
export function prepareFor(root: string, path: string): void {
  checkNewPath(root, path);
  makeFoldersInside(root, dirname(path));
}

export function clashError(path: string, isFolder: boolean): TempError {
  const kind = isFolder ? 'a folder' : 'a file';
  const message = `${path} is ${kind}, and is in the way. Remove it first, or give the whole path of the new name.`;
  return new TempError('ERR_TEMP_EXISTS', message, { path });
}

/** Whether it holds crash records or a publisher's lock. Those are no part of what a folder lists, compares or copies. */
export function isOurOwnFolder({ path, stats }: Found): boolean {
  return stats.isDirectory() && (isRecordFolderName(basename(path)) || isLockFolderName(basename(path)));
}
