import type { Readable } from 'node:stream';
import { attempt, ignore } from '../base/attempt.js';
import { disposedError } from '../base/errors.js';
import { checkCount, checkSignal, warnOfUnknownOptions } from '../base/options.js';
import { consuming } from '../bytes/capture.js';
import { type Content, checkContent, checkSize, chunksOf } from '../bytes/content.js';
import { streamOf } from '../bytes/content-stream.js';
import { SMALL_IO } from '../disk/descriptor.js';
import { LARGE_FILE, OpenFile } from '../disk/open-file.js';
import { Activities } from '../lifecycle/claims/activities.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { toFolderPath } from '../lifecycle/claims/claim-key.js';
import {
  checkNamePart,
  claimFile,
  PLACE_OPTIONS,
  type PlaceOptions,
  warnOfFailedCleanup,
} from '../lifecycle/claims/create.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { checkReadStreamOptions, notMadeWithNew, type ReadStreamOptions } from './resource.js';
import { checkEncoding } from './whole-file.js';

/** Options of {@link TempSpool.create}. */
export interface TempSpoolOptions extends PlaceOptions {
  /** The initial content. */
  content?: Content | undefined;
  /** How many bytes stay in memory before all of them move to a file. The default is 8 MiB. */
  maxMemory?: number | undefined;
  /** A write that would take the total past this many bytes fails with `ERR_TEMP_LIMIT`. */
  maxBytes?: number | undefined;
  /** Aborts the creation. Nothing is left on disk. */
  signal?: AbortSignal | undefined;
}

const SPOOL_OPTIONS: readonly string[] = [...PLACE_OPTIONS, 'content', 'maxMemory', 'maxBytes', 'signal'];

/** Closes the file of a spool that was garbage-collected. Nothing else has its descriptor, so that is always safe. */
const collector = new FinalizationRegistry<OpenFile>((file) => attempt(() => file.close()));

/**
 * A buffer for data of unknown size. It starts in memory and moves to a temporary file when it outgrows `maxMemory`.
 * Except on Windows, that file is unlinked at once, so that not even a crash leaves it behind.
 */
export class TempSpool implements Disposable, AsyncDisposable {
  readonly #place: PlaceOptions;
  readonly #maxMemory: number;
  readonly #maxBytes: number;
  readonly #activities = new Activities();
  #memory: Buffer = Buffer.alloc(0);
  #file: OpenFile | undefined;
  #claim: Claim | undefined;
  #size = 0;
  #closing = false;
  #lastWrite: Promise<unknown> | undefined;

  private constructor(options: TempSpoolOptions) {
    if (!options) throw notMadeWithNew('TempSpool');
    const { parent, prefix, maxMemory = 8 << 20, maxBytes = Infinity } = options;
    checkNamePart('prefix', prefix);
    checkCount('maxMemory', maxMemory);
    checkCount('maxBytes', maxBytes);
    this.#place = { parent: parent === undefined ? undefined : toFolderPath('parent', parent), prefix };
    this.#maxMemory = maxMemory;
    this.#maxBytes = maxBytes;
  }

  /** Creates a spool and writes `content` to it. A failure or abort leaves nothing. */
  static create(options: TempSpoolOptions = {}): Promise<TempSpool> {
    return consuming([options?.content], async () => {
      warnOfUnknownOptions('TempSpool.create', options, SPOOL_OPTIONS);
      checkSignal(options.signal);
      const spool = new TempSpool(options);
      try {
        if (options.content !== undefined) await spool.#append(options.content, options.signal);
        return spool;
      } catch (error) {
        await spool.dispose().catch(ignore);
        throw error;
      }
    });
  }

  /** How many bytes it holds. */
  get size(): number {
    return this.#size;
  }

  /** True once it has outgrown `maxMemory`. */
  get onDisk(): boolean {
    return this.#file !== undefined;
  }

  /** True once it is disposed. */
  get disposed(): boolean {
    return this.#closing && (this.#claim?.isSettled ?? true);
  }

  /** Appends `content`. Writes run in the order of their calls, and one that fails adds nothing. */
  write(content: Content): Promise<void> {
    return consuming([content], () => this.#append(content));
  }

  /** Reads all that has been written: as bytes, or with an encoding as text. */
  read(): Promise<Buffer>;
  read(encoding: BufferEncoding): Promise<string>;
  async read(encoding?: BufferEncoding): Promise<Buffer | string> {
    checkEncoding(encoding);
    await this.settled();
    const bytes = await this.readInto(Buffer.allocUnsafe(this.#size), 0);
    return encoding === undefined ? bytes : bytes.toString(encoding);
  }

  /** A stream of what has been written so far. Disposal destroys it. */
  createReadStream(options: ReadStreamOptions = {}): Readable {
    checkReadStreamOptions(options);
    const { disposeOnClose, start = 0, end = Infinity } = options;
    checkCount('start', start);
    checkCount('end', end);
    this.#assertLive();
    const stream = this.#activities.adopt(streamOf(this.#chunks(start, end, this.#lastWrite)));
    return disposeOnClose ? stream.once('close', () => this.dispose().catch(warnOfFailedCleanup)) : stream;
  }

  /** Stops its writes and streams, and frees its memory or file. Safe to repeat. */
  async dispose(): Promise<void> {
    const closing = this.#size >= LARGE_FILE ? this.#file?.closeInPool().catch(ignore) : undefined;
    this.#stop();
    await this.#activities.ended();
    await closing;
    await this.#claim?.remove();
  }

  /** The synchronous form of {@link dispose}. */
  disposeSync(): void {
    this.#stop();
    this.#claim?.removeSync();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose();
  }

  [Symbol.dispose](): void {
    this.disposeSync();
  }

  /** @internal Waits for the writes that have been started. */
  async settled(): Promise<void> {
    await this.#lastWrite;
    this.#assertLive();
  }

  /** @internal Returns the part of `buffer` that could be filled. */
  async readInto(buffer: Buffer, position: number): Promise<Buffer> {
    this.#assertLive();
    const wanted = buffer.subarray(0, Math.max(this.#size - position, 0));
    const file = this.#file;
    if (file) return this.#activities.run(() => file.read(wanted, position));
    if (wanted.length > 0) this.#memory.copy(wanted, 0, position);
    return wanted;
  }

  /** Waits only for the writes before the stream was made. A later one may be reading this very stream. */
  async *#chunks(start: number, last: number, earlierWrites: unknown): AsyncGenerator<Buffer> {
    await earlierWrites;
    this.#assertLive();
    const end = Math.min(last + 1, this.#size);
    for (let at = start; at < end; at += SMALL_IO) {
      yield await this.readInto(Buffer.allocUnsafe(Math.min(SMALL_IO, end - at)), at);
    }
  }

  async #append(content: Content, outer?: AbortSignal): Promise<void> {
    checkContent('content', content);
    this.#assertLive();
    const earlier = this.#lastWrite;
    const writing = this.#activities.run(async (signal) => {
      if (earlier) await earlier;
      let size = this.#size;
      for await (const chunk of chunksOf(content, signal)) {
        signal.throwIfAborted();
        checkSize(size + chunk.length, this.#maxBytes);
        await this.#store(chunk, size);
        size += chunk.length;
      }
      signal.throwIfAborted();
      this.#size = size;
    }, outer);
    this.#lastWrite = writing.catch(ignore);
    await writing;
  }

  async #store(chunk: Buffer, position: number): Promise<void> {
    const end = position + chunk.length;
    if (!this.#file && end > this.#maxMemory) await this.#moveToDisk(position);
    this.#assertLive();
    if (this.#file) return this.#file.write(chunk, position);
    if (end > this.#memory.length) {
      this.#memory = Buffer.concat([this.#memory], Math.min(Math.max(end, 2 * this.#memory.length), this.#maxMemory));
    }
    chunk.copy(this.#memory, position);
  }

  async #moveToDisk(size: number): Promise<void> {
    const claim = claimFile(this.#place);
    let file: OpenFile | undefined;
    try {
      file = OpenFile.open(claim.path, 'r+');
      if (!IS_WINDOWS) claim.removeSync();
      await file.write(this.#memory.subarray(0, size), 0);
      this.#assertLive();
    } catch (error) {
      attempt(() => file?.close());
      attempt(() => claim.removeSync());
      throw error;
    }
    collector.register(this, file, this);
    this.#claim = claim;
    this.#file = file;
    this.#memory = Buffer.alloc(0);
  }

  #stop(): void {
    this.#closing = true;
    this.#memory = Buffer.alloc(0);
    this.#activities.stop(() => disposedError('The spool'));
    collector.unregister(this);
    // The descriptor is freed even when close fails, and the data is no longer wanted.
    attempt(() => this.#file?.close());
  }

  #assertLive(): void {
    if (this.#closing) throw disposedError('The spool');
  }
}
