import {
  chmodSync,
  constants,
  futimesSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  openSync,
  rmdirSync,
  unlinkSync,
  utimesSync,
} from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { copyOneFile } from '../disk/copy.js';
import { usingDescriptor, usingDescriptorSync, writeAll, writeAllSync } from '../disk/descriptor.js';
import { IS_WINDOWS, isSameFile, lstatIfExists } from '../disk/identity.js';
import { makeLink } from '../disk/link.js';
import { tryHardLink } from '../disk/move.js';
import type { Steps } from '../disk/steps.js';
import { hasCode } from '../errors.js';
import { quote } from '../format.js';
import type { Job } from './job.js';
import type { DiskRules } from './policy/disk-names.js';
import type { ArchiveEntry, ArchiveProgress } from './types.js';

/** Up to this size an entry is held whole and written directly. */
export const SMALL_ENTRY: number = 512 * 1024;
const NEW_FILE: number = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;

/** Asks the disk that holds `folder`, whose name must have a lower-case letter. */
export function rulesOfDisk(folder: string): DiskRules {
  const shouted = join(
    dirname(folder),
    basename(folder).replace(/[a-z]/g, (letter) => letter.toUpperCase()),
  );
  const twin = lstatIfExists(shouted);
  return { platform: process.platform, ignoresCase: twin !== undefined && isSameFile(twin, lstatIfExists(folder)) };
}

/**
 * Writes the policy's verdicts into a new, private folder.
 *
 * Links are made last and every file is opened exclusively, so nothing is written through a link. Every path is made
 * on this thread and the root never is, so nothing can appear after an exit hook has removed the folder.
 */
export class Writer {
  readonly #prefix: string;
  readonly #job: Job;
  readonly #folders = new Set<string>();
  readonly #progress: ArchiveProgress = { entries: 0, totalEntries: undefined, bytes: 0, totalBytes: undefined };

  constructor(root: string, job: Job) {
    this.#prefix = root + sep;
    this.#job = job;
  }

  expect(entries: ArchiveEntry[]): void {
    this.#progress.totalEntries = entries.length;
    this.#progress.totalBytes = entries.reduce((sum, entry) => sum + entry.size, 0);
    this.#advance(0, 0);
  }

  /** For a folder or link. Its mode, time or target waits for `finish`. */
  reserve({ name, type }: ArchiveEntry): void {
    const path = this.#prepare(name);
    if (type === 'directory') this.#makeFolder(name, path);
    this.#advance(1, 0);
  }

  /** The content is `entry.size` bytes of `bytes`, from `start`. */
  writeFile(entry: ArchiveEntry, bytes: Buffer, start: number): void {
    usingDescriptorSync(openSync(this.#prepare(entry.name), NEW_FILE, entry.mode), (fd) => {
      writeAllSync(fd, bytes, start, start + entry.size);
      futimesSync(fd, entry.mtime, entry.mtime);
    });
    this.#advance(1, entry.size);
  }

  async streamFile(entry: ArchiveEntry, chunks: AsyncIterable<Buffer>): Promise<void> {
    await usingDescriptor(openSync(this.#prepare(entry.name), NEW_FILE, entry.mode), async (fd) => {
      for await (const chunk of chunks) {
        this.#job.signal?.throwIfAborted();
        await writeAll(fd, chunk);
        this.#advance(0, chunk.length);
      }
      futimesSync(fd, entry.mtime, entry.mtime);
    });
    this.#advance(1, 0);
  }

  *writeHardLink(entry: ArchiveEntry, original: string): Steps {
    const source = this.#prefix + original;
    const path = this.#prepare(entry.name);
    if (!tryHardLink(source, path)) yield* copyOneFile(source, path, lstatSync(source));
    this.#advance(1, entry.size);
  }

  /** Makes room for a later entry of the same name. A folder is always empty then, and a link not yet made. */
  clear(name: string, type: ArchiveEntry['type']): void {
    if (type === 'file') unlinkSync(this.#prefix + name);
    else if (type === 'directory' && this.#folders.delete(name)) rmdirSync(this.#prefix + name);
  }

  /** Makes the links, which must have been checked, then gives folders their modes and times. Returns what exists. */
  *finish(entries: ArchiveEntry[]): Steps<ArchiveEntry[]> {
    const skipped = new Set<ArchiveEntry>();
    for (const entry of entries) {
      if (entry.type !== 'symlink') continue;
      if (!this.#makeLink(entry)) skipped.add(entry);
      yield 0;
    }
    let normalMode: number | undefined;
    for (const { name, type, mode, mtime } of entries) {
      if (type !== 'directory') continue;
      const path = this.#prefix + name;
      // What mkdir gave shows what the umask allows.
      normalMode ??= lstatSync(path).mode & 0o777;
      if ((mode & normalMode) !== normalMode) chmodSync(path, mode & normalMode);
      utimesSync(path, mtime, mtime);
      yield 0;
    }
    return skipped.size > 0 ? entries.filter((entry) => !skipped.has(entry)) : entries;
  }

  #makeLink({ name, linkTarget = '', mtime }: ArchiveEntry): boolean {
    try {
      makeLink(linkTarget, this.#prefix + name);
    } catch (error) {
      if (!hasCode(error, 'EPERM', 'ENOTSUP')) throw error;
      const reason = IS_WINDOWS ? 'making links needs Developer Mode' : 'this disk has no links';
      this.#job.warn('ENTRY_SKIPPED', name, `${quote(name)} was skipped: ${reason}.`);
      return false;
    }
    lutimesSync(this.#prefix + name, mtime, mtime);
    return true;
  }

  /** Makes the folders that lead to `name`, and returns its path. */
  #prepare(name: string): string {
    this.#job.signal?.throwIfAborted();
    const last = name.lastIndexOf('/');
    if (last > 0 && !this.#folders.has(name.slice(0, last))) {
      for (let slash = name.indexOf('/'); slash >= 0; slash = name.indexOf('/', slash + 1)) {
        this.#makeFolder(name.slice(0, slash), this.#prefix + name.slice(0, slash));
      }
    }
    return this.#prefix + name;
  }

  #makeFolder(name: string, path: string): void {
    if (this.#folders.has(name)) return;
    try {
      mkdirSync(path);
    } catch (error) {
      // A streamed archive has already written the empty file that turns out to stand for this folder.
      const marker = hasCode(error, 'EEXIST') ? lstatSync(path) : undefined;
      if (!marker?.isFile() || marker.size > 0) throw error;
      unlinkSync(path);
      mkdirSync(path);
    }
    this.#folders.add(name);
  }

  #advance(entries: number, bytes: number): void {
    const { onProgress } = this.#job.options;
    if (!onProgress) return;
    this.#progress.entries += entries;
    this.#progress.bytes += bytes;
    onProgress({ ...this.#progress });
  }
}
