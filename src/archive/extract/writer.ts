import { ftruncateSync, writeSync } from 'node:fs';
import { sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { setTimes } from '../../disk/attributes.js';
import { copyOneFile } from '../../disk/copy.js';
import { SMALL_IO } from '../../disk/descriptor.js';
import { lstatIfExists } from '../../disk/identity.js';
import { makeLink, targetsFirst } from '../../disk/link.js';
import { tryHardLink } from '../../disk/move.js';
import { LARGE_FILE, OpenFile } from '../../disk/open-file.js';
import { chmodSync, lstatSync, lutimesSync, mkdirSync, rmdirSync, unlinkSync, utimesSync } from '../../runtime/fs.js';
import { sliceIsOver } from '../../runtime/pace.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { ReadContext } from '../api/context.js';
import type { Located, Regions, Sink } from '../formats/format.js';
import type { Placement } from '../policy/placement.js';
import { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, waitFor } from '../source/byte-stream.js';
import type { ArchiveProgress } from '../types.js';
import { accessTime, NEW_FILE, writeNewFile } from './new-file.js';
import type { WriterThread } from './thread/writer-thread.js';

/** With fewer files for each, an extra thread does not earn its start-up. */
const FILES_FOR_THREAD = 3000;
/** Roughly, in bytes. The first is what the bound of 150 MB leaves beside Node and the buffers. */
const MEMORY_FOR_ENTRIES_AND_THREADS = 60e6;
const MEMORY_OF_ENTRY = 450;
const MEMORY_OF_THREAD = 14e6;
/** With fewer files, an order does not earn the hand-over. */
const FILES_FOR_ORDER = 16;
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
  readonly #threads: WriterThread[] = [];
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
    this.startThreadsFor(entries.length);
  }

  /** A thread takes a while to start, so call this as soon as the number of entries is known. */
  startThreadsFor(entries: number): void {
    const fitInMemory = Math.max(
      Math.floor((MEMORY_FOR_ENTRIES_AND_THREADS - entries * MEMORY_OF_ENTRY) / MEMORY_OF_THREAD),
      1,
    );
    const wanted = Math.min(Math.floor(entries / FILES_FOR_THREAD), fitInMemory) - this.#threads.length;
    if (wanted <= 0 || this.#context.isSync) return;
    const { WriterThread } = require('./thread/writer-thread.js') as typeof import('./thread/writer-thread.js');
    for (const thread of WriterThread.start(wanted, this.#prefix, this.#context.signal)) {
      this.#threads.push(thread);
      this.#context.defer(() => thread.close());
    }
  }

  /** For a folder or link. Its mode, time or target waits for `finish`. */
  reserve({ name, type }: Placement): void {
    const path = this.#prepare(name);
    if (type === 'directory') this.#makeFolder(name, path);
    this.#advance(1, 0);
  }

  /** Writes them here, until another thread has room for the rest. */
  *batch(files: Located<Placement>[], bytes: Buffer): Steps {
    for (let done = 0; done < files.length; ) {
      const thread = files.length - done >= FILES_FOR_ORDER && this.#threads.find(({ hasRoom }) => hasRoom);
      if (thread) return yield* this.#handOver(files.slice(done), bytes, thread);
      done = this.#writeForOneSlice(files, done, bytes);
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
      utimesSync(path, accessTime(), new Date(mtimeMs));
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
      lutimesSync(this.#prefix + name, accessTime(), new Date(mtimeMs));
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
      setTimes(file.fd, file.path, accessTime(), new Date(mtimeMs));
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

  /** Returns the index of the first file that is left. */
  #writeForOneSlice(files: Located<Placement>[], from: number, bytes: Buffer): number {
    const { signal, options } = this.#context;
    signal?.throwIfAborted();
    let index = from;
    do {
      const { item, start } = files[index++] as Located<Placement>;
      writeNewFile(this.#makeWayTo(item.name), item.mode, item.mtimeMs, bytes, start, start + item.size);
      if (!options.onProgress) continue;
      this.#advance(1, item.size);
      // Within a slice, only that callback can abort.
      signal?.throwIfAborted();
    } while (index < files.length && !sliceIsOver());
    return index;
  }

  *#handOver(files: Located<Placement>[], bytes: Buffer, thread: WriterThread): Steps {
    this.#context.signal?.throwIfAborted();
    const paths = files.map(({ item }) => this.#makeWayTo(item.name));
    const numbers = new Float64Array(4 * files.length);
    files.forEach(({ item, start }, index) => {
      numbers.set([item.mode, item.mtimeMs, start, start + item.size], 4 * index);
    });
    yield* waitFor(thread.write(paths, numbers, bytes));
    if (this.#context.options.onProgress) for (const { item } of files) this.#advance(1, item.size);
  }

  #prepare(name: string): string {
    this.#context.signal?.throwIfAborted();
    return this.#makeWayTo(name);
  }

  /** Makes the folders that lead to `name`, and returns its path. */
  #makeWayTo(name: string): string {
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
