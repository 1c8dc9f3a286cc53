import { crc32 } from 'node:zlib';
import { DEFLATED } from '../../archive/formats/zip/record.js';
import { BLOCK_SIZE, Deflater } from '../deflate.js';
import type { Item } from '../item.js';
import { isMimetype } from '../list/order.js';
import type { Output } from '../output.js';
import type { ReadInto } from '../read-content.js';
import { centralHeader, dataDescriptor, endRecords, localHeader, mayNeedZip64, ZipEntry } from './headers.js';

/**
 * A stream of unknown size needs a zip64 header, but some readers, such as Java 17's `ZipInputStream`, then fail if it
 * stays under 4 GiB. So this many blocks are read first, and a stream that ends within them gets a plain header.
 */
const BLOCKS_TO_LOOK_AHEAD = 8;
const SIGNATURE_LENGTH = 4;
const HEADERS_PER_CHUNK = 512;
const NOTHING: Buffer = Buffer.alloc(0);

export class ZipWriter {
  readonly #output: Output;
  readonly #level: number;
  readonly #deflater: Deflater;
  /** The central directory so far: whole chunks, and the headers that will make the next one. */
  readonly #directory: Buffer[] = [];
  #headers: Buffer[] = [];
  #count = 0;

  constructor(output: Output, level: number) {
    this.#output = output;
    this.#level = level;
    this.#deflater = new Deflater(level);
  }

  /** A file comes with `readInto`. */
  async add(item: Item, readInto?: ReadInto): Promise<void> {
    const entry = new ZipEntry(item);
    entry.isBare = this.#count++ === 0 && isMimetype(item);
    if (!readInto) return this.#writeWhole(entry, item.linkTarget ?? NOTHING, false);

    let left = item.size ?? Infinity;
    const readBlock = async (): Promise<Buffer> => {
      // One byte more than is left, because only a read that comes up short shows the end.
      const block = Buffer.allocUnsafe(Math.min(left + 1, BLOCK_SIZE));
      const count = await readInto(block);
      left -= count;
      return block.subarray(0, count);
    };
    const first = entry.isBare || left < BLOCK_SIZE ? await readBlock() : undefined;
    if (first && first.length < BLOCK_SIZE) return this.#writeWhole(entry, first, this.#level > 0 && !entry.isBare);
    return this.#writeInBlocks(entry, item.size, first ? [first] : [], readBlock);
  }

  finish(): Promise<void> {
    return this.#output.add(NOTHING, 0, (_, offset) => {
      const directory = [...this.#directory, ...this.#headers];
      const size = directory.reduce((sum, chunk) => sum + chunk.length, 0);
      return [...directory, endRecords(this.#count, offset, size)];
    });
  }

  /** For content of less than a block. Its header has its sizes, and it is stored if deflating does not make it smaller. */
  #writeWhole(entry: ZipEntry, content: Buffer, mayDeflate: boolean): Promise<void> {
    entry.crc = crc32(content);
    entry.size = content.length;
    const body = mayDeflate && content.length > 0 ? this.#deflater.deflate(content) : content;
    return this.#output.add(body, content.length, (deflated, offset) => {
      const data = deflated.length < content.length ? deflated : content;
      if (data !== content) entry.method = DEFLATED;
      entry.compressedSize = data.length;
      entry.offset = offset;
      this.#addToDirectory(entry);
      return [localHeader(entry), data];
    });
  }

  /** For a stream or a large file. Its sizes follow its data. `ahead` has the blocks that have been read already. */
  async #writeInBlocks(
    entry: ZipEntry,
    size: number | undefined,
    ahead: Buffer[],
    readBlock: () => Promise<Buffer>,
  ): Promise<void> {
    const output = this.#output;
    // Deflated even at level 0: without sizes in the header, a sequential reader cannot find the end of stored data.
    Object.assign(entry, { method: DEFLATED, hasDescriptor: true, isBare: false });
    // The signature goes at once, so that a download begins even while its source is still silent.
    await output.add(localHeader(entry).subarray(0, SIGNATURE_LENGTH), 0, (signature, offset) => {
      entry.offset = offset;
      return [signature];
    });
    output.flush();
    const mayHaveMore = (): boolean => ahead.every((block) => block.length === BLOCK_SIZE);
    while (size === undefined && mayHaveMore() && ahead.length < BLOCKS_TO_LOOK_AHEAD) ahead.push(await readBlock());
    entry.hasLocalZip64 = size === undefined ? mayHaveMore() : mayNeedZip64(size);
    await output.add(localHeader(entry).subarray(SIGNATURE_LENGTH), 0);

    for (let length = BLOCK_SIZE; length === BLOCK_SIZE; ) {
      const block = ahead.shift() ?? (await readBlock());
      length = block.length;
      // Given an empty buffer, crc32 may forget the value so far.
      if (length > 0) entry.crc = crc32(block, entry.crc);
      entry.size += length;
      await output.add(this.#deflater.deflate(block), length, (deflated) => {
        entry.compressedSize += deflated.length;
        return [deflated];
      });
    }
    await output.add(NOTHING, 0, () => {
      this.#addToDirectory(entry);
      return [dataDescriptor(entry)];
    });
  }

  /** Headers are copied into larger chunks. Node cuts small buffers from shared slabs, so each would keep a whole slab alive. */
  #addToDirectory(entry: ZipEntry): void {
    if (this.#headers.push(centralHeader(entry)) < HEADERS_PER_CHUNK) return;
    this.#directory.push(Buffer.concat(this.#headers));
    this.#headers = [];
  }
}
