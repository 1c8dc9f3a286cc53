import { crc32 } from 'node:zlib';
import { TempSpool } from '../../resources/temp-spool.js';
import { nextSlice, sliceIsOver } from '../../runtime/pace.js';
import type { PackContext } from '../context.js';
import { BLOCK_SIZE, Deflater } from '../deflate.js';
import type { Item } from '../item.js';
import type { ContentReader } from '../read-content.js';
import { headersOf, paddingAfter, TAR_BLOCK } from './headers.js';

/** POSIX makes a tar a whole number of these. */
const RECORD: number = 20 * TAR_BLOCK;
/** It has no name and no time, and says Unix on every system, so that it is always the same. */
const GZIP_HEADER: readonly number[] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];

export function writeTar(context: PackContext): Promise<void> {
  return new TarWriter(context).write();
}

/** Lays headers and contents end to end in blocks, and passes each full block on, through gzip for a tgz. */
class TarWriter {
  readonly #context: PackContext;
  readonly #deflater: Deflater | undefined;
  #block = Buffer.allocUnsafeSlow(BLOCK_SIZE);
  #filled = 0;
  /** The length and CRC of the blocks that have been passed on. */
  #length = 0;
  #crc = 0;

  constructor(context: PackContext) {
    this.#context = context;
    if (context.request.format === 'tgz') this.#deflater = new Deflater(context.request.level);
  }

  async write(): Promise<void> {
    const { items, output } = this.#context;
    for (const item of items) {
      await (item.size === undefined ? this.#writeStream(item) : this.#writeEntry(item, item.size));
      this.#context.advance(1, 0);
      if (sliceIsOver()) await nextSlice();
      output.signal.throwIfAborted();
    }
    const endMark = 2 * TAR_BLOCK;
    await this.#append(Buffer.alloc(endMark + paddingAfter(this.#length + this.#filled + endMark, RECORD)));
    await this.#passBlockOn();
    if (!this.#deflater) return;
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32LE(this.#crc, 0);
    trailer.writeUInt32LE(this.#length % 2 ** 32, 4);
    await output.add(trailer, 0);
  }

  /** A header comes first and holds the size, so a stream has to be read to its end beforehand. */
  async #writeStream(item: Item): Promise<void> {
    const spool = await TempSpool.create({ content: item.content, signal: this.#context.output.signal });
    try {
      await this.#writeEntry({ ...item, content: spool.createReadStream(), size: spool.size }, spool.size);
    } finally {
      await spool.dispose();
    }
  }

  async #writeEntry(item: Item, size: number): Promise<void> {
    await this.#append(headersOf(item, size));
    if (item.type !== 'file') return;
    await this.#context.reading(item, (reader) => this.#copyContent(reader));
    // A block is a whole number of tar's own, so the padding always fits.
    const end = this.#filled + paddingAfter(size);
    this.#block.fill(0, this.#filled, end);
    this.#filled = end;
    if (end === BLOCK_SIZE) await this.#passBlockOn();
  }

  async #copyContent(reader: ContentReader): Promise<void> {
    for (;;) {
      const count = await reader.readInto(this.#block.subarray(this.#filled));
      this.#filled += count;
      if (count > 0) this.#context.advance(0, count);
      if (this.#filled < BLOCK_SIZE) return;
      await this.#passBlockOn();
    }
  }

  async #append(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length; ) {
      const count = bytes.copy(this.#block, this.#filled, at);
      at += count;
      this.#filled += count;
      if (this.#filled === BLOCK_SIZE) await this.#passBlockOn();
    }
  }

  #passBlockOn(): Promise<void> {
    const bytes = this.#block.subarray(0, this.#filled);
    const start = Buffer.from(this.#length === 0 ? GZIP_HEADER : []);
    this.#block = Buffer.allocUnsafeSlow(BLOCK_SIZE);
    this.#filled = 0;
    this.#length += bytes.length;
    const { output } = this.#context;
    if (!this.#deflater) return output.add(bytes, bytes.length);
    if (bytes.length > 0) this.#crc = crc32(bytes, this.#crc);
    return output.add(this.#deflater.deflate(bytes), bytes.length, (deflated) => [start, deflated]);
  }
}
