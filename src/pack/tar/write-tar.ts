import { TAR_BLOCK } from '../../archive/formats/tar/header.js';
import { TempSpool } from '../../resources/temp-spool.js';
import { nextSlice, sliceIsOver } from '../../runtime/pace.js';
import type { PackContext } from '../context.js';
import { BLOCK_SIZE } from '../deflate.js';
import type { Item } from '../item.js';
import type { ContentReader } from '../read-content.js';
import { type Compress, compressorOf } from './compress.js';
import { headersOf, paddingAfter } from './headers.js';

/** POSIX pads a tar to a multiple of this size. */
const RECORD: number = 20 * TAR_BLOCK;

export function writeTar(context: PackContext): Promise<void> {
  return new TarWriter(context).write();
}

/** Lays headers and contents end to end in blocks, and passes each full block on to be compressed. */
class TarWriter {
  readonly #context: PackContext;
  readonly #compress: Compress;
  #block = Buffer.allocUnsafeSlow(BLOCK_SIZE);
  #filled = 0;
  /** The total size of the blocks that have been passed on. */
  #length = 0;

  constructor(context: PackContext) {
    this.#context = context;
    this.#compress = compressorOf(context.request);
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
    // `BLOCK_SIZE` is a multiple of `TAR_BLOCK`, so the padding always fits.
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
    this.#block = Buffer.allocUnsafeSlow(BLOCK_SIZE);
    this.#filled = 0;
    this.#length += bytes.length;
    return this.#context.output.add(this.#compress(bytes), bytes.length);
  }
}
