import { dirname, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { chmodSync, lstatSync, renameSync, rmdir, rmdirSync, unlink, unlinkSync } from '../runtime/fs.js';
import { type Steps, slowCall } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { SMALL_IO } from './descriptor.js';
import { foldersDownTo } from './inside.js';
import { listEntries, type RawPath } from './list-entries.js';
import { mayBeMountPoint } from './mount.js';

/** Enough paths to keep the thread pool busy, and few enough to hand over without stalling the event loop. */
const BATCH = 512;
/** Up to this many are removed directly, which takes less time than a trip to the thread pool. */
const FEW = 16;
/**
 * A folder with a longer path is renamed to just below the root, so that its children stay within macOS's 1,024 bytes.
 */
const LONG_PATH = 700;

const isForbidden = (error: unknown): boolean => hasCode(error, 'EACCES', 'EPERM');

/** Removes a folder and its contents, read-only folders included. Returns false if it was gone already. */
export function* removeFolder(root: string, spared: string[]): Steps<boolean> {
  try {
    return yield* tryRemoving(root, spared, false);
  } catch (error) {
    if (!isForbidden(error)) throw error;
    return yield* tryRemoving(root, spared, true);
  }
}

/** It carries on after a failure, to leave as little as possible, and throws one of the failures at the end. */
function* tryRemoving(root: string, spared: string[], repairModes: boolean): Steps<boolean> {
  const isSpared = isOneOf(spared);
  const leadsToSpared = isOneOf(spared.flatMap((path) => foldersDownTo(dirname(path))));
  const failures: unknown[] = [];
  const files: RawPath[] = [];
  /** The folders that had to be emptied, by depth. */
  const levels: RawPath[][] = [];

  for (let level: RawPath[] = [root]; level.length > 0; ) {
    const [emptied, below]: [RawPath[], RawPath[]] = [[], []];
    for (let folder of level) {
      try {
        if (removeIfEmpty(folder, root)) {
          if (folder === root) return true;
        } else {
          if (repairModes && lstatSync(folder).isDirectory()) chmodSync(folder, 0o700);
          if (!leadsToSpared(folder)) {
            folder = moveUpIfDeep(folder, root);
            emptied.push(folder);
          }
          const entries = yield* listEntries(folder);
          for (const path of entries.folders) if (!isSpared(path)) below.push(path);
          for (const path of entries.files) if (!isSpared(path)) files.push(path);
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
    return true;
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return false;
    // Prefer a permission error, because that one makes the caller try again with `repairModes`.
    throw (repairModes ? undefined : failures.find(isForbidden)) ?? failures[0] ?? error;
  }
}

function isOneOf(paths: string[]): (path: RawPath) => boolean {
  const set = new Set(paths);
  return (path) => set.size > 0 && set.has(String(path));
}

/** Removes files or empty folders, and adds what fails to `failures`. A path that is gone already is no failure. */
export function* removeEach(paths: RawPath[], kind: 'file' | 'folder', failures: unknown[]): Steps {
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
    // A root in a read-only parent can still be emptied. But a mount point there also gives EACCES, and must not be
    // entered.
    if (folder === root && (IS_WINDOWS || isForbidden(error)) && !mayBeMountPoint(root)) return false;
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
