import { constants, type Stats } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { TempError } from '../base/errors.js';
import { chmodSync, copyFile, copyFileSync, mkdirSync, readlinkSync, utimesSync } from '../runtime/fs.js';
import { type Steps, slowCall } from '../runtime/steps.js';
import { SMALL_IO } from './descriptor.js';
import { makeLink } from './link.js';
import { realPath } from './real-path.js';
import { onDisk } from './spelling.js';
import { type Found, walk } from './walk.js';

/** Copy-on-write where the disk has it, and a plain copy elsewhere. */
const CLONE_TO_NEW_FILE: number = constants.COPYFILE_FICLONE | constants.COPYFILE_EXCL;

export function* copyOneFile(source: string | Buffer, destination: string | Buffer, stats: Stats): Steps {
  const copySync = (): void => copyFileSync(source, destination, CLONE_TO_NEW_FILE);
  if (stats.size <= SMALL_IO) copySync();
  else yield* slowCall(copySync, () => promisify(copyFile)(source, destination, CLONE_TO_NEW_FILE));
  utimesSync(destination, stats.atime, stats.mtime);
}

/** Files, folders and links can be copied. Sockets, FIFOs and devices cannot. */
export function canCopy(stats: Stats): boolean {
  return stats.isFile() || stats.isDirectory() || stats.isSymbolicLink();
}

interface CopyOptions {
  /** What to copy. A folder that it rejects is not entered. */
  accept?: (found: Found) => boolean;
  /** Runs after the copying, while every folder can still be written to. */
  additions?: Steps;
}

/** Copies what `source` holds into the empty folder `destination`, with modes, times and links as they are. */
export function* copyContents(source: string, destination: string, { accept, additions }: CopyOptions = {}): Steps {
  const folders: [string, Stats][] = [];
  const links: [Buffer, string][] = [];
  // The copy may lie inside its own source, as with `{ from: '.', parent: '.' }`.
  const isWanted = (found: Found): boolean => found.path !== destination && (accept?.(found) ?? true);
  for (const { name, path, stats } of walk(realPath(source), isWanted)) {
    const copy = join(destination, name);
    if (stats.isFile()) yield* copyOneFile(onDisk(path), onDisk(copy), stats);
    else if (stats.isSymbolicLink()) links.push([readlinkSync(onDisk(path), 'buffer'), copy]);
    else if (stats.isDirectory()) {
      mkdirSync(onDisk(copy), 0o700);
      folders.push([copy, stats]);
    } else {
      throw new TempError('ERR_TEMP_OPTION', `Cannot copy ${path}: it is a socket, FIFO or device.`, { path });
    }
    yield 0;
  }
  for (const [target, path] of links) {
    makeLink(target, path);
    yield 0;
  }
  if (additions) yield* additions;
  yield* copyFolderAttributes(folders);
}

/** `folders` has each copy with its original's stats, outermost first. Call it last: a mode may forbid writing. */
export function* copyFolderAttributes(folders: [copy: string, original: Stats][]): Steps {
  for (const [path, stats] of folders.toReversed()) {
    utimesSync(onDisk(path), stats.atime, stats.mtime);
    chmodSync(onDisk(path), stats.mode & 0o7777);
    yield 0;
  }
}
