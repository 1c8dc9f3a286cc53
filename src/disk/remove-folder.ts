import { sep } from 'node:path';
import { hasCode } from '../base/errors.js';
import { chmodSync, lstatSync, renameSync, rmdirSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { listEntries, type RawPath } from './list-entries.js';
import { mayBeMountPoint } from './mount.js';
import { startRemoving } from './remove-batch.js';

/** Enough paths to keep the thread pool busy, and few enough to hand over without stalling the event loop. */
const BATCH = 512;
/** A folder with a longer path is moved up first. One more name then still fits in macOS's limit of 1,024 bytes. */
const LONG_PATH = 700;

/** Removes a folder and its contents, read-only folders included. Returns false if it was gone already. */
export function* removeFolder(path: string, spared: string[]): Steps<boolean> {
  try {
    return yield* tryRemoving(path, spared, false);
  } catch (error) {
    if (!isForbidden(error)) throw error;
    return yield* tryRemoving(path, spared, true);
  }
}

function isForbidden(error: unknown): boolean {
  return hasCode(error, 'EACCES', 'EPERM');
}

/** It carries on after a failure, to leave as little as possible, and throws one of the failures at the end. */
function* tryRemoving(root: string, spared: string[], repairModes: boolean): Steps<boolean> {
  const isSpared = new Set<RawPath>(spared);
  const holdsSpared = (folder: RawPath): boolean => spared.some((path) => path.startsWith(folder + sep));
  const failures: unknown[] = [];
  const noteFailure = (error: unknown): void => {
    if (!hasCode(error, 'ENOENT')) failures.push(error);
  };
  let lastBatch: Steps<unknown[]> | undefined;
  function* finishBatch(): Steps {
    if (lastBatch) for (const error of yield* lastBatch) noteFailure(error);
    lastBatch = undefined;
  }
  /** The last batch is left running, so that the next folders are listed meanwhile. */
  function* startBatches(paths: RawPath[], kind: 'file' | 'folder', atLeast = 1): Steps {
    while (paths.length >= atLeast) {
      yield* finishBatch();
      lastBatch = yield* startRemoving(paths.splice(-BATCH), kind);
    }
  }
  const unvisited: [folder: RawPath, depth: number][] = [[root, 0]];
  const foldersByDepth: RawPath[][] = [];
  const files: RawPath[] = [];

  for (let next = unvisited.pop(); next; next = unvisited.pop()) {
    let [folder, depth] = next;
    try {
      if (removeIfEmpty(folder, root)) {
        if (folder === root) return true;
        yield 0;
        continue;
      }
      if (repairModes && lstatSync(folder).isDirectory()) chmodSync(folder, 0o700);
      const stays = holdsSpared(folder);
      if (!IS_WINDOWS && !stays && Buffer.byteLength(folder) > Math.max(LONG_PATH, Buffer.byteLength(root) + 64)) {
        const nearRoot = `${root}${sep}.deep-${Math.random().toString(36).slice(2)}`;
        renameSync(folder, nearRoot);
        folder = nearRoot;
      }
      const entries = yield* listEntries(folder);
      const goes = (path: RawPath): boolean => !(stays && isSpared.has(String(path)));
      for (const path of entries.folders) if (goes(path)) unvisited.push([path, depth + 1]);
      for (const path of entries.files) if (goes(path)) files.push(path);
      foldersByDepth[depth] ??= [];
      if (!stays) foldersByDepth[depth]?.push(folder);
    } catch (error) {
      noteFailure(error);
    }
    yield 0;
    yield* startBatches(files, 'file', BATCH);
  }
  yield* startBatches(files, 'file');
  for (const folders of foldersByDepth.slice(1).reverse()) yield* startBatches(folders, 'folder');
  yield* finishBatch();

  if (spared.length > 0 && failures.length === 0) return true;
  try {
    rmdirSync(root);
    return true;
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return false;
    // Prefer a permission error, because that one makes the caller try again with `repairModes`.
    throw (repairModes ? undefined : failures.find(isForbidden)) ?? failures[0] ?? error;
  }
}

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
    // Windows also refuses a folder that is in use or read-only. It lists a mount as a link, so this cannot be one.
    if (IS_WINDOWS && folder !== root) return false;
    // If the parent is read-only, the contents can still go. But EACCES comes before a mount's EBUSY, so check.
    if (folder === root && (IS_WINDOWS || isForbidden(error)) && !mayBeMountPoint(root)) return false;
    throw error;
  }
}
