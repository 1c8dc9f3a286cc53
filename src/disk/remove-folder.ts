// Removal does not use `walk`, which would call `lstat` for every file, enter mounts, stop at the first failure, and
// fail in a tree that is deeper than the longest path.
import type { Dirent } from 'node:fs';
import { dirname, sep } from 'node:path';
import { promisify } from 'node:util';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import {
  chmodSync,
  lstatSync,
  readdir,
  readdirSync,
  renameSync,
  rmdir,
  rmdirSync,
  unlink,
  unlinkSync,
} from '../runtime/fs.js';
import { type Steps, slowCall } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { SMALL_IO } from './descriptor.js';
import { foldersDownTo } from './inside.js';
import { mayBeMountPoint } from './mount.js';
import type { RawPath } from './spelling.js';

/** Enough paths to keep the thread pool busy, and few enough to hand over without stalling the event loop. */
const BATCH = 512;
/** Up to this many are removed directly, which takes less time than a trip to the thread pool. */
const FEW = 16;
/** A folder with a longer path is moved up, so that the paths in it stay within macOS's 1,024 bytes. */
const LONG_PATH = 700;
/** A folder for which `lstat` gives this size has many names. The thread pool lists it, to keep the event loop free. */
const LARGE_FOLDER = 64 << 10;
/** The bits of a folder's mode that it takes to empty it. Windows has only the one for writing. */
const FULL_ACCESS = IS_WINDOWS ? 0o200 : 0o700;

/**
 * Removes a folder and its contents, read-only folders included. It carries on after a failure, to leave as little as
 * possible, and throws the first failure at the end.
 */
export function* removeFolder(root: string, spared: string[]): Steps {
  const isSpared = isOneOf(spared);
  const leadsToSpared = isOneOf(spared.flatMap((path) => foldersDownTo(dirname(path))));
  const failures: unknown[] = [];
  const files: RawPath[] = [];
  /** The folders that had to be emptied, by depth. */
  const levels: RawPath[][] = [];

  if (removeIfEmpty(root, root)) return;
  for (let level: RawPath[] = [root]; level.length > 0; ) {
    const [emptied, below]: [RawPath[], RawPath[]] = [[], []];
    for (let folder of level) {
      try {
        if (folder === root || !removeIfEmpty(folder, root)) {
          const stats = lstatSync(folder);
          // Bits are only added, since the folder may stay, and others may be using what is spared in it.
          if (stats.isDirectory() && (stats.mode & FULL_ACCESS) !== FULL_ACCESS)
            attempt(() => chmodSync(folder, (stats.mode & 0o7777) | FULL_ACCESS));
          if (!leadsToSpared(folder)) {
            folder = moveUpIfDeep(folder, root);
            emptied.push(folder);
          }
          for (const entry of yield* list(folder, stats.size)) {
            const path = joinRaw(folder, entry.name);
            if (!isSpared(path)) (entry.isDirectory() ? below : files).push(path);
          }
        }
      } catch (error) {
        if (!hasCode(error, 'ENOENT')) failures.push(error);
      }
      yield 0;
      if (files.length >= BATCH) yield* removeEach(files.splice(0), 'file', failures);
    }
    levels.push(emptied);
    level = below;
  }
  yield* removeEach(files, 'file', failures);
  for (const level of levels.slice(1).reverse()) yield* removeEach(level, 'folder', failures);

  try {
    if (spared.length === 0 || failures.length > 0) rmdirSync(root);
  } catch (error) {
    throw hasCode(error, 'ENOENT') ? error : (failures[0] ?? error);
  }
}

function isOneOf(paths: string[]): (path: RawPath) => boolean {
  const set = new Set(paths);
  return (path) => set.size > 0 && set.has(String(path));
}

/** `size` is that of the folder itself. If a name is not valid UTF-8, all the names are Buffers. */
function* list(folder: RawPath, size: number, encoding: 'utf8' | 'buffer' = 'utf8'): Steps<Dirent<RawPath>[]> {
  const options = { withFileTypes: true, encoding: encoding as 'utf8' } as const;
  const listSync = (): Dirent[] => readdirSync(folder, options);
  // Windows gives every folder the size 0.
  const isSmall = size > 0 && size < LARGE_FOLDER;
  const entries = isSmall ? listSync() : yield* slowCall(listSync, () => promisify(readdir)(folder, options));
  const isGarbled = encoding === 'utf8' && entries.some(({ name }) => name.includes('\ufffd'));
  return isGarbled ? yield* list(folder, size, 'buffer') : entries;
}

function joinRaw(folder: RawPath, name: RawPath): RawPath {
  if (typeof folder === 'string' && typeof name === 'string') return folder + sep + name;
  return Buffer.concat([Buffer.from(folder), Buffer.from(sep), Buffer.from(name)]);
}

/** Removes files or empty folders, and adds what fails to `failures`. A path that is gone already is no failure. */
function* removeEach(paths: RawPath[], kind: 'file' | 'folder', failures: unknown[]): Steps {
  const [removeSync, remove] = kind === 'file' ? [unlinkSync, unlink] : [rmdirSync, rmdir];
  const note = (error: unknown): void => {
    if (error && !hasCode(error, 'ENOENT')) failures.push(error);
  };
  const removeNow = (path: RawPath): void => {
    try {
      removeSync(path);
    } catch (error) {
      note(error);
    }
  };
  const removeInPool = (path: RawPath): Promise<void> => new Promise((resolve) => remove(path, resolve)).then(note);
  if (paths.length <= FEW && (kind === 'folder' || paths.every(isSmallFile))) return paths.forEach(removeNow);
  for (let start = 0; start < paths.length; start += BATCH) {
    const batch = paths.slice(start, start + BATCH);
    yield* slowCall<unknown>(
      () => batch.forEach(removeNow),
      () => Promise.all(batch.map(removeInPool)),
    );
  }
}

/** Freeing the blocks of a large file can stall the event loop. */
const isSmallFile = (path: RawPath): boolean => (attempt(() => lstatSync(path).size) ?? 0) <= SMALL_IO;

/**
 * Returns false if the folder has to be emptied first, and throws if it must not be entered. This keeps removal out
 * of mounts without an extra system call: `rmdir` answers ENOTEMPTY only for a folder with nothing mounted on it.
 */
function removeIfEmpty(folder: RawPath, root: string): boolean {
  try {
    rmdirSync(folder);
    return true;
  } catch (error) {
    if (hasCode(error, 'ENOTEMPTY', 'EEXIST')) return false;
    // On Windows the folder may just be in use or read-only. It is no mount point, since Windows lists those as links.
    if (IS_WINDOWS && folder !== root) return false;
    // A root in a read-only parent can still be emptied, unless it is a mount point, which gives the same error there.
    if (folder === root && (IS_WINDOWS || hasCode(error, 'EACCES', 'EPERM')) && !mayBeMountPoint(root)) return false;
    throw error;
  }
}

/** A tree can be deeper than the longest path that the system accepts. Returns where the folder is now. */
function moveUpIfDeep(folder: RawPath, root: string): RawPath {
  if (IS_WINDOWS || Buffer.byteLength(folder) <= Math.max(LONG_PATH, Buffer.byteLength(root) + 64)) return folder;
  const nearRoot = `${root}${sep}.deep-${Math.random().toString(36).slice(2)}`;
  renameSync(folder, nearRoot);
  return nearRoot;
}
