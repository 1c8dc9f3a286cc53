import { constants, type Stats } from 'node:fs';
import { join } from 'node:path';
import { attempt, ignoring, succeeds } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { realNow } from '../runtime/clock.js';
import {
  chmodSync,
  copyFileSync,
  linkSync,
  lstatSync,
  mkdirSync,
  readlinkSync,
  statSync,
  symlinkSync,
  unlinkSync,
  utimesSync,
} from '../runtime/fs.js';
import { asyncCall, type Steps, slowCall } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { makeLink, targetsFirst } from './link.js';
import { OpenFile } from './open-file.js';
import { realPath } from './real-path.js';
import { onDisk, type RawPath } from './spelling.js';
import { type Found, walk } from './walk.js';

const { COPYFILE_EXCL, COPYFILE_FICLONE, COPYFILE_FICLONE_FORCE } = constants;

/** About a millisecond of copying. A file up to this size is copied in one direct call. */
const BLOCK_SIZE: number = 2 << 20;
const OWNER_WRITES = 0o200;

/**
 * Copies to a new file, with the mode and modification time of `stats`. `writable` adds the owner's write bit.
 * The copy is a clone on the Linux disks that can make one. Node cannot clone on macOS.
 */
export function* copyOneFile(source: RawPath, destination: RawPath, stats: Stats, writable = false): Steps {
  const copyAtOnce = (): boolean => {
    copyFileSync(source, destination, COPYFILE_EXCL | COPYFILE_FICLONE);
    return true;
  };
  const tryClone = async (): Promise<boolean> =>
    succeeds(() => copyFileSync(source, destination, COPYFILE_EXCL | COPYFILE_FICLONE_FORCE));
  const isCopied = stats.size <= BLOCK_SIZE ? copyAtOnce() : yield* slowCall(copyAtOnce, tryClone);
  if (!isCopied) yield* copyInBlocks(source, destination, stats.mode & 0o7777);
  if (writable) chmodSync(destination, (stats.mode & 0o7777) | OWNER_WRITES);
  copyTimes(destination, stats);
}

/**
 * Used instead of `fs.copyFile`, which cannot be aborted, and which creates the file in the thread pool, perhaps after
 * the exit hook has removed everything.
 */
function* copyInBlocks(source: RawPath, destination: RawPath, mode: number): Steps {
  const input = OpenFile.open(source, 'r');
  let output: OpenFile | undefined;
  try {
    output = OpenFile.open(destination, 'wx', mode);
    yield* copyBytes(input, output);
    output.close();
    // A Windows share that is mounted on Linux refuses every change of mode.
    ignoring(['EPERM'], () => chmodSync(destination, mode));
  } catch (error) {
    attempt(() => output?.close());
    if (output) attempt(() => unlinkSync(destination));
    throw error;
  } finally {
    attempt(() => input.close());
  }
}

/** Alternates between two buffers, so that one is written while the other is filled. */
function* copyBytes(input: OpenFile, output: OpenFile): Steps {
  let [free, other] = [Buffer.allocUnsafeSlow(BLOCK_SIZE), Buffer.allocUnsafeSlow(BLOCK_SIZE)];
  let block = other.subarray(0, 0);
  do {
    const [count] = yield* asyncCall(() => Promise.all([input.readSome(free), output.write(block)]));
    block = free.subarray(0, count);
    [free, other] = [other, free];
  } while (block.length > 0);
}

/**
 * Copies the modification time, and sets the access time to now. With an old access time, the temp cleaner of macOS or
 * `tmpwatch` would remove a copy that is still in use.
 */
function copyTimes(copy: RawPath, original: Stats): void {
  utimesSync(copy, realNow() / 1000, original.mtime);
}

/** Files, folders and links can be copied. Sockets, FIFOs and devices cannot. */
export function canCopy(stats: Stats): boolean {
  return stats.isFile() || stats.isDirectory() || stats.isSymbolicLink();
}

export function cannotCopyError(path: string): TempError {
  return new TempError('ERR_TEMP_OPTION', `Cannot copy ${path}: it is a socket, FIFO or device.`, { path });
}

interface ContentsOptions {
  /** What to copy. A folder that it rejects is not entered. */
  accept?: (found: Found) => boolean;
  /** Paths to leave out before `lstat` is called on them, because they may be removed during the copy. */
  skip?: (path: string) => boolean;
  /** Runs after the copying, while every folder can still be written to. */
  additions?: Steps;
  /** Adds the owner's write bit to every copy. */
  writable?: boolean;
}

/** Copies what `source` holds into the empty folder `destination`, with modes, times and links as they are. */
export function* copyContents(source: string, destination: string, options: ContentsOptions = {}): Steps {
  const { accept, skip, additions, writable } = options;
  const folders: [string, Stats][] = [];
  const links: [Buffer, string][] = [];
  // The copy may lie inside its own source, as with `{ from: '.', parent: '.' }`.
  const isWanted = (found: Found): boolean => found.path !== destination && (accept?.(found) ?? true);
  for (const { name, path, stats } of walk(realPath(source), isWanted, { skip })) {
    const copy = join(destination, name);
    if (stats.isFile()) yield* copyOneFile(onDisk(path), onDisk(copy), stats, writable);
    else if (stats.isSymbolicLink()) links.push([readlinkSync(onDisk(path), 'buffer'), copy]);
    else if (stats.isDirectory()) {
      mkdirSync(onDisk(copy), 0o700);
      folders.push([copy, stats]);
    } else throw cannotCopyError(path);
    yield 0;
  }
  for (const [target, path] of targetsFirst(links, (link) => link)) {
    makeLink(target, path);
    yield 0;
  }
  if (additions) yield* additions;
  yield* copyFolderAttributes(folders, writable);
}

/**
 * Gives copied folders the times and modes of their originals. `folders` is ordered outermost first. Call it after the
 * folders are filled, because a mode may forbid writing.
 */
export function* copyFolderAttributes(folders: [copy: string, original: Stats][], writable = false): Steps {
  for (const [path, stats] of folders.toReversed()) {
    copyTimes(onDisk(path), stats);
    chmodSync(onDisk(path), (stats.mode & 0o7777) | (writable ? OWNER_WRITES : 0));
    yield 0;
  }
}

/** Copies a file, link or tree to `copy`, where nothing may exist yet. Returns `copy`. */
export function* copyTo(copy: string, source: string, skip?: (path: string) => boolean): Steps<string> {
  const stats = lstatSync(source);
  yield* duplicate(source, stats, copy, false);
  if (stats.isDirectory()) {
    yield* copyContents(source, copy, { skip });
    yield* copyFolderAttributes([[copy, stats]]);
  }
  return copy;
}

/** Copies one file or link, or a folder without its contents. With `mayLink`, a file is hard-linked if it can be. */
export function* duplicate(source: string, stats: Stats, copy: RawPath, mayLink: boolean): Steps {
  const from = onDisk(source);
  if (stats.isDirectory()) mkdirSync(copy, (stats.mode & 0o777) | 0o700);
  else if (stats.isSymbolicLink()) {
    const toFolder = IS_WINDOWS && attempt(() => statSync(from).isDirectory());
    symlinkSync(readlinkSync(from, 'buffer'), copy, toFolder ? 'dir' : 'file');
  } else if (stats.isFile()) {
    // No hard link on Windows: while a reader has the file open under its new name, its old name cannot be removed.
    const isLinked = mayLink && !IS_WINDOWS && succeeds(() => linkSync(from, copy));
    if (!isLinked) yield* copyOneFile(from, copy, stats);
  } else throw cannotCopyError(source);
}
