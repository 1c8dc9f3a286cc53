import {
  chmodSync,
  type Dirent,
  lstatSync,
  readdir,
  readdirSync,
  renameSync,
  rmdir,
  rmdirSync,
  unlink,
  unlinkSync,
} from 'node:fs';
import { sep } from 'node:path';
import { promisify } from 'node:util';
import { hasCode } from '../errors.js';
import { IS_WINDOWS, lstatIfExists } from './identity.js';
import { type Steps, slowCall } from './steps.js';

/** A Buffer where a name is not UTF-8. */
type RawPath = string | Buffer;

const RETRY_WAITS: readonly number[] = [10, 20, 40, 80, 160, 320, 640];
/** Freeing a larger file's blocks can stall the event loop. */
const LARGE_FILE = 4 << 20;
/** Listing a larger folder can stall it too. */
const LARGE_FOLDER = 64 << 10;
/** Enough that the thread pool seldom runs dry, and few enough to hand over in one slice. */
const BATCH = 512;
const STRIDE = 64;
/** Leaves room for one more name under the shortest PATH_MAX, macOS's 1,024 bytes. */
const LONG_PATH = 700;

export function isBusy(error: unknown): boolean {
  return hasCode(error, 'EBUSY', 'EPERM', 'ENOTEMPTY', 'EEXIST', 'EMFILE', 'ENFILE');
}

/** Repeats work that fails while something else holds a file, as virus scanners on Windows do. */
export function* retryWhileBusy<T>(work: () => Steps<T>, waits: readonly number[] = RETRY_WAITS): Steps<T> {
  for (const wait of waits) {
    try {
      return yield* work();
    } catch (error) {
      if (!isBusy(error)) throw error;
      yield wait;
    }
  }
  return yield* work();
}

/** Removes whatever is at `path`, never following a link. Returns false if it was gone already. */
export function removeTree(path: string, waits?: readonly number[]): Steps<boolean> {
  return retryWhileBusy(() => removeOnce(path), waits);
}

/** The short way for what is probably a file. Whatever goes wrong is for {@link removeTree} to deal with. */
export function tryUnlink(path: string): boolean {
  try {
    unlinkSync(path);
    return true;
  } catch {
    return false;
  }
}

function* removeOnce(path: string): Steps<boolean> {
  const stats = lstatIfExists(path);
  if (!stats) return false;
  if (!stats.isDirectory()) {
    return stats.size < LARGE_FILE ? unlessGone(() => unlinkSync(path)) : yield* unlinkLargeFile(path);
  }
  try {
    return yield* removeFolder(path, false);
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM')) throw error;
    return yield* removeFolder(path, true);
  }
}

/** Goes on past a failure, to leave as little as it can, and then throws the first one. */
function* removeFolder(root: string, repairModes: boolean): Steps<boolean> {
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
      if (removeIfEmpty(folder, folder === root)) {
        if (folder === root) return true;
        yield 0;
        continue;
      }
      if (repairModes && lstatSync(folder).isDirectory()) chmodSync(folder, 0o700);
      if (!IS_WINDOWS && Buffer.byteLength(folder) > Math.max(LONG_PATH, Buffer.byteLength(root) + 64)) {
        const nearRoot = `${root}${sep}.deep-${Math.random().toString(36).slice(2)}`;
        renameSync(folder, nearRoot);
        folder = nearRoot;
      }
      for (const child of yield* listChildren(folder)) {
        if (child.isDirectory()) unvisited.push([childPath(folder, child.name), depth + 1]);
        else files.push(childPath(folder, child.name));
      }
      foldersByDepth[depth] ??= [];
      foldersByDepth[depth]?.push(folder);
    } catch (error) {
      noteFailure(error);
    }
    yield 0;
    yield* startBatches(files, 'file', BATCH);
  }
  yield* startBatches(files, 'file');
  for (const folders of foldersByDepth.slice(1).reverse()) yield* startBatches(folders, 'folder');
  yield* finishBatch();

  try {
    return unlessGone(() => rmdirSync(root));
  } catch (error) {
    throw failures[0] ?? error;
  }
}

/** Trying this before looking inside also keeps us out of a mount point, which answers EBUSY. */
function removeIfEmpty(folder: RawPath, isRoot: boolean): boolean {
  try {
    rmdirSync(folder);
    return true;
  } catch (error) {
    if (IS_WINDOWS || hasCode(error, 'ENOTEMPTY', 'EEXIST')) return false;
    // A read-only parent keeps the root itself, but its contents can still go.
    if (isRoot && hasCode(error, 'EACCES', 'EPERM')) return false;
    throw error;
  }
}

function* listChildren(folder: RawPath): Steps<Dirent<RawPath>[]> {
  const { size } = lstatSync(folder);
  function* list(encoding: 'utf8' | 'buffer'): Steps<Dirent<RawPath>[]> {
    const options = { withFileTypes: true, encoding: encoding as 'utf8' } as const;
    const listSync = (): Dirent[] => readdirSync(folder, options);
    // Windows gives every folder the size 0.
    if (size > 0 && size < LARGE_FOLDER) return listSync();
    return yield* slowCall(listSync, () => promisify(readdir)(folder, options));
  }
  const children = yield* list('utf8');
  return children.some((child) => child.name.includes('\ufffd')) ? yield* list('buffer') : children;
}

function childPath(folder: RawPath, name: RawPath): RawPath {
  if (typeof folder === 'string' && typeof name === 'string') return folder + sep + name;
  return Buffer.concat([Buffer.from(folder), Buffer.from(sep), Buffer.from(name)]);
}

/** Starts removing every path. The steps that it returns wait for that, and give the errors. */
function* startRemoving(paths: RawPath[], kind: 'file' | 'folder'): Steps<Steps<unknown[]>> {
  const [removeSync, remove] = kind === 'file' ? [unlinkSync, unlink] : [rmdirSync, rmdir];
  const errors: unknown[] = [];
  let finished: Promise<void> | undefined;
  const removeNow = (): void => {
    for (const path of paths) {
      try {
        removeSync(path);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  const handToPool = async (): Promise<void> => {
    finished = new Promise((resolve) => {
      let pending = paths.length;
      const onDone = (error: unknown): void => {
        if (error) errors.push(error);
        if (--pending === 0) resolve();
      };
      // Neighbours share a folder, and the pool's threads would wait for each other's lock on it.
      for (let first = 0; first < STRIDE; first++) {
        for (let at = first; at < paths.length; at += STRIDE) remove(paths[at] as RawPath, onDone);
      }
    });
  };
  yield* slowCall(removeNow, handToPool);
  return slowCall(
    () => errors,
    async () => (await finished) ?? errors,
  );
}

function* unlinkLargeFile(path: string): Steps<boolean> {
  const [error] = yield* yield* startRemoving([path], 'file');
  if (error && !hasCode(error, 'ENOENT')) throw error;
  return !error;
}

export function unlessGone(remove: () => void): boolean {
  try {
    remove();
    return true;
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return false;
    throw error;
  }
}
