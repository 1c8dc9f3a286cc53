import { TAR_BLOCK } from '../../archive/formats/tar/header.js';
import type { PackRequest } from '../arguments.js';
import { BLOCK_SIZE } from '../deflate.js';
import type { Item } from '../item.js';
import type { Output } from '../output.js';
import type { ReadInto } from '../read-content.js';
import { type Compress, compressorOf } from './compress.js';
import { headersOf, paddingAfter } from './headers.js';

/** POSIX pads a tar to a multiple of this size. */
const RECORD: number = 20 * TAR_BLOCK;
const ZEROS: Buffer = Buffer.alloc(TAR_BLOCK);

/** Lays headers and contents end to end in blocks, and passes each full block on to be compressed. */
export class TarWriter {
  readonly #output: Output;
  readonly #compress: Compress;
  #block = Buffer.allocUnsafeSlow(BLOCK_SIZE);
  #filled = 0;
  /** The total size of the blocks that have been passed on. */
  #length = 0;

  constructor(output: Output, request: PackRequest) {
    this.#output = output;
    this.#compress = compressorOf(request);
  }

  /** A file comes with `readInto`, and its size must be known. */
  async add(item: Item, readInto?: ReadInto): Promise<void> {
    await this.#append(headersOf(item));
    while (readInto) {
      this.#filled += await readInto(this.#block.subarray(this.#filled));
      if (this.#filled < BLOCK_SIZE) break;
      await this.#passBlockOn();
    }
    await this.#append(ZEROS.subarray(0, paddingAfter(this.#filled)));
  }

  async finish(): Promise<void> {
    const endMark = 2 * TAR_BLOCK;
    await this.#append(Buffer.alloc(endMark + paddingAfter(this.#length + this.#filled + endMark, RECORD)));
    await this.#passBlockOn();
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
    return this.#output.add(this.#compress(bytes), bytes.length);
  }
}
