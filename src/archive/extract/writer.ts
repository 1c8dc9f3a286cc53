import { constants, ftruncateSync, writeSync } from 'node:fs';
import { sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { setTimes } from '../../disk/attributes.js';
import { copyOneFile } from '../../disk/copy.js';
import { SMALL_IO, usingDescriptorSync, writeAllSync } from '../../disk/descriptor.js';
import { lstatIfExists } from '../../disk/identity.js';
import { makeLink, targetsFirst, tryHardLink } from '../../disk/link.js';
import { LARGE_FILE, OpenFile } from '../../disk/open-file.js';
import { realNow } from '../../runtime/clock.js';
import {
  chmodSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  openSync,
  rmdirSync,
  unlinkSync,
  utimesSync,
} from '../../runtime/fs.js';
import { sliceIsOver } from '../../runtime/pace.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { ReadContext } from '../api/context.js';
import type { Located, Regions, Sink } from '../formats/format.js';
import type { Placement } from '../policy/placement.js';
import { ByteReader } from '../source/byte-reader.js';
import type { ByteStream } from '../source/byte-stream.js';
import type { ArchiveProgress } from '../types.js';

/** Exclusive, so that it never opens a link or anything else that is there. */
const NEW_FILE: number = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;
/** How FAT, exFAT and network disks refuse what they cannot store. */
const NOT_ON_THIS_DISK: string[] = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS'];

/**
 * Writes the entries that the policy has accepted into a new, private folder.
 *
 * Links are made last and every file is opened exclusively, so nothing is written through a link. The thread pool
 * never creates a path, and the root is never created, so nothing can appear after an exit hook has removed the folder.
 */
export class Writer implements Sink<Placement> {
  readonly #prefix: string;
  readonly #context: ReadContext;
  readonly #folders = new Set<string>();
  readonly #progress: ArchiveProgress = { entries: 0, totalEntries: undefined, bytes: 0, totalBytes: undefined };

  constructor(root: string, context: ReadContext) {
    this.#prefix = root + sep;
    this.#context = context;
  }

  /** For a format whose index tells beforehand what is coming. */
  expect(entries: readonly Placement[]): void {
    this.#progress.totalEntries = entries.length;
    this.#progress.totalBytes = entries.reduce((sum, entry) => sum + entry.size, 0);
    this.#advance(0, 0);
  }

  /** For a folder or link. Its mode, time or target waits for `finish`. */
  reserve({ name, type }: Placement): void {
    const path = this.#prepare(name);
    if (type === 'directory') this.#makeFolder(name, path);
    this.#advance(1, 0);
  }

  *batch(files: Located<Placement>[], bytes: Buffer): Steps {
    for (const { item, start } of files) {
      this.#writeSmallFile(item, bytes, start);
      if (sliceIsOver()) yield 0;
    }
  }

  stream(item: Placement, content: ByteStream): Steps {
    return this.#fillFile(item, content, (file) => this.#append(file, content));
  }

  sparse(item: Placement, regions: Regions, data: ByteStream): Steps {
    return this.#fillFile(item, data, (file) => this.#scatter(file, item.size, regions, new ByteReader(data)));
  }

  /** It becomes a copy where the disk has no hard links, or where it is to have another mode than `original`. */
  *writeHardLink({ name, size, exactMode }: Placement, original: Placement): Steps {
    const source = this.#prefix + original.name;
    const path = this.#prepare(name);
    if (exactMode !== original.exactMode || !tryHardLink(source, path))
      yield* copyOneFile(source, path, lstatSync(source));
    this.#advance(1, size);
  }

  /** Makes room for a later entry of the same name. A folder is always empty then, and a link not yet made. */
  clear({ name, type }: Placement): void {
    if (type === 'file') unlinkSync(this.#prefix + name);
    else if (type === 'directory' && this.#folders.delete(name)) rmdirSync(this.#prefix + name);
  }

  /** Makes the links, which must have been checked, then gives folders their modes and times, and sets exact modes. */
  *finish(placements: readonly Placement[]): Steps {
    const all = (wanted: Placement['type']): Placement[] =>
      placements.filter(({ type, isLeftOut }) => type === wanted && !isLeftOut);
    for (const link of targetsFirst(all('symlink'), ({ name, linkTarget = '' }) => [linkTarget, this.#prefix + name])) {
      this.#makeLink(link);
      yield 0;
    }
    let normalMode: number | undefined;
    for (const { name, mode, mtimeMs } of all('directory')) {
      const path = this.#prefix + name;
      // Reading the umask means setting it, so it is taken from the mode that mkdir gave.
      normalMode ??= lstatSync(path).mode & 0o777;
      if ((mode & normalMode) !== normalMode) setModeIfDiskHasModes(path, mode & normalMode);
      utimesSync(path, accessTime(), toFileTime(mtimeMs));
      yield 0;
    }
    // Last, and what is inside a folder before the folder, since such a mode may forbid reading or entering.
    const exact = placements.filter(({ exactMode, isLeftOut }) => exactMode !== undefined && !isLeftOut);
    for (const { name, exactMode } of exact.sort((a, b) => b.name.length - a.name.length)) {
      setModeIfDiskHasModes(this.#prefix + name, exactMode as number);
      yield 0;
    }
  }

  #makeLink(link: Placement): void {
    const { name, linkTarget = '', mtimeMs } = link;
    try {
      makeLink(linkTarget, this.#prefix + name);
      lutimesSync(this.#prefix + name, accessTime(), toFileTime(mtimeMs));
    } catch (error) {
      const reason = whyNoLink(error);
      if (!reason) throw error;
      // Some disks make the link but cannot give it a time.
      if (lstatIfExists(this.#prefix + name)) return;
      link.isLeftOut = true;
      this.#context.warn('ENTRY_SKIPPED', name, `${quote(name)} was skipped: ${reason}.`);
    }
  }

  *#fillFile({ name, mode, mtimeMs }: Placement, content: ByteStream, fill: (file: OpenFile) => Steps): Steps {
    let file: OpenFile | undefined;
    try {
      file = OpenFile.open(this.#prepare(name), NEW_FILE, mode);
      yield* fill(file);
      setTimes(file.fd, file.path, accessTime(), toFileTime(mtimeMs));
    } catch (error) {
      attempt(() => file?.close());
      throw error;
    } finally {
      content.close();
    }
    file.close();
    this.#advance(1, 0);
  }

  *#append(file: OpenFile, content: ByteStream): Steps {
    let size = 0;
    for (let chunk = yield* content.next(); chunk; chunk = yield* content.next()) {
      // In a large file even a small write can block, while the system flushes, so it goes to the thread pool.
      yield* this.#write(file, chunk, undefined, size >= LARGE_FILE);
      size += chunk.length;
    }
  }

  *#scatter(file: OpenFile, size: number, regions: Regions, data: ByteReader): Steps {
    let at = 0;
    for (let index = 0; index < regions.length; index += 2) {
      const start = regions[index] as number;
      const end = start + (regions[index + 1] as number);
      this.#advance(0, start - at);
      for (at = start; at < end; ) {
        const chunk = (yield* data.next(end - at)) as Buffer;
        yield* this.#write(file, chunk, at);
        at += chunk.length;
      }
    }
    ftruncateSync(file.fd, size);
    this.#advance(0, size - at);
  }

  *#write(file: OpenFile, bytes: Buffer, position?: number, mayWait = false): Steps {
    this.#context.signal?.throwIfAborted();
    const writeNow = (): void => {
      for (let at = 0; at < bytes.length; ) {
        const length = Math.min(bytes.length - at, 1 << 30);
        at += writeSync(file.fd, bytes, at, length, position === undefined ? null : position + at);
      }
    };
    if (mayWait || bytes.length > SMALL_IO) yield* slowCall(writeNow, () => file.write(bytes, position));
    else {
      writeNow();
      if (sliceIsOver()) yield 0;
    }
    this.#advance(0, bytes.length);
  }

  #writeSmallFile({ name, size, mode, mtimeMs }: Placement, bytes: Buffer, start: number): void {
    const path = this.#prepare(name);
    usingDescriptorSync(openSync(path, NEW_FILE, mode), (fd) => {
      writeAllSync(fd, bytes, start, start + size);
      setTimes(fd, path, accessTime(), toFileTime(mtimeMs));
    });
    this.#advance(1, size);
  }

  /** Makes the folders that lead to `name`, and returns its path. */
  #prepare(name: string): string {
    this.#context.signal?.throwIfAborted();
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
      // Some tools write the folder of `docs/a.txt` as an empty file `docs`. In a tar, that has been written by now.
      const marker = hasCode(error, 'EEXIST') ? lstatSync(path) : undefined;
      if (!marker?.isFile() || marker.size > 0) throw error;
      unlinkSync(path);
      mkdirSync(path);
    }
    this.#folders.add(name);
  }

  #advance(entries: number, bytes: number): void {
    const { onProgress } = this.#context.options;
    if (!onProgress) return;
    this.#progress.entries += entries;
    this.#progress.bytes += bytes;
    onProgress({ ...this.#progress });
  }
}

/** The access time of all that is extracted. With an old one, the system's cleaner would delete it while it is in use. */
function accessTime(): number {
  return realNow() / 1000;
}

/** Seconds are cheaper than a `Date`, but Node takes a negative number for "now". */
function toFileTime(milliseconds: number): number | Date {
  return milliseconds < 0 ? new Date(milliseconds) : milliseconds / 1000;
}

function whyNoLink(error: unknown): string | undefined {
  if (hasCode(error, 'ERR_ACCESS_DENIED')) return "Node's permission model does not allow this link";
  if (IS_WINDOWS && hasCode(error, 'EPERM')) return 'making links needs Developer Mode';
  return hasCode(error, ...NOT_ON_THIS_DISK) ? 'this disk has no links' : undefined;
}

function setModeIfDiskHasModes(path: string, mode: number): void {
  try {
    chmodSync(path, mode);
  } catch (error) {
    if (!hasCode(error, ...NOT_ON_THIS_DISK)) throw error;
  }
}
