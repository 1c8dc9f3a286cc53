import { isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import { DEFLATED, STORED } from '../../archive/formats/zip/record.js';
import { badOption } from '../../base/options.js';
import type { PackContext } from '../context.js';
import { BLOCK_SIZE, Deflater } from '../deflate.js';
import { type Item, storedName } from '../item.js';
import { isMimetype } from '../list/order.js';
import type { ContentReader } from '../read-content.js';
import { attributesOf } from './attributes.js';
import { centralHeader, dataDescriptor, endRecords, localHeader, mayNeedZip64, type ZipEntry } from './headers.js';

/**
 * A stream of unknown size needs a zip64 header, but some readers, such as Java 17's `ZipInputStream`, then fail if it
 * stays under 4 GiB. So this many blocks are read first, and a stream that ends within them gets a plain header.
 */
const BLOCKS_TO_LOOK_AHEAD = 8;
const SIGNATURE_LENGTH = 4;
const HEADERS_PER_CHUNK = 512;
const NOTHING: Buffer = Buffer.alloc(0);

export function writeZip(context: PackContext): Promise<void> {
  return new ZipWriter(context).write();
}

class ZipWriter {
  readonly #context: PackContext;
  readonly #deflater: Deflater;
  /** The central directory so far: whole chunks, and the headers that will make the next one. */
  readonly #directory: Buffer[] = [];
  #headers: Buffer[] = [];

  constructor(context: PackContext) {
    this.#context = context;
    this.#deflater = new Deflater(context.request.level);
  }

  async write(): Promise<void> {
    const { items, output } = this.#context;
    for (const item of items) {
      const entry = this.#newEntry(item);
      if (item.type !== 'file') await this.#writeWhole(entry, item.linkTarget ?? NOTHING, false);
      else await this.#context.reading(item, (reader) => this.#writeFile(entry, item.size, reader));
      this.#context.advance(1, 0);
    }
    await output.add(NOTHING, 0, () => {
      const directory = [...this.#directory, ...this.#headers];
      const size = directory.reduce((sum, chunk) => sum + chunk.length, 0);
      return [...directory, endRecords(items.length, output.position, size)];
    });
  }

  #newEntry(item: Item): ZipEntry {
    const name = storedName(item);
    if (name.length > 0xffff) throw badOption('A name in a zip', 'at most 65,535 bytes long', item.name);
    return {
      name,
      isUtf8: isUtf8(name),
      attributes: attributesOf(item),
      mtimeMs: item.mtimeMs,
      inUtc: item.hasFixedTime,
      isBare: item === this.#context.items[0] && isMimetype(item),
      method: STORED,
      hasDescriptor: false,
      hasLocalZip64: false,
      crc: 0,
      size: 0,
      compressedSize: 0,
      offset: 0,
    };
  }

  async #writeFile(entry: ZipEntry, size: number | undefined, reader: ContentReader): Promise<void> {
    let sizeRead = 0;
    const readBlock = async (): Promise<Buffer> => {
      // One byte more than is left, because only a read that comes up short shows the end.
      const block = Buffer.allocUnsafe(Math.min((size ?? Infinity) - sizeRead + 1, BLOCK_SIZE));
      const count = await reader.readInto(block);
      sizeRead += count;
      if (count > 0) this.#context.advance(0, count);
      return block.subarray(0, count);
    };
    // What fits in one block gets a header with its sizes. Anything longer has them after the data.
    const ahead = entry.isBare || (size ?? Infinity) < BLOCK_SIZE ? [await readBlock()] : [];
    if (ahead[0] && ahead[0].length < BLOCK_SIZE) {
      return this.#writeWhole(entry, ahead[0], this.#context.request.level > 0 && !entry.isBare);
    }

    const { output } = this.#context;
    // Deflated even at level 0: without sizes in the header, a sequential reader cannot find the end of stored data.
    Object.assign(entry, { method: DEFLATED, hasDescriptor: true, isBare: false });
    // The signature goes at once, so that a download begins even while its source is still silent.
    await output.add(localHeader(entry).subarray(0, SIGNATURE_LENGTH), 0, (signature) => {
      entry.offset = output.position;
      return [signature];
    });
    output.flush();
    if (ahead.length === 0) ahead.push(await readBlock());
    const hasMore = (): boolean => ahead.at(-1)?.length === BLOCK_SIZE;
    while (size === undefined && hasMore() && ahead.length < BLOCKS_TO_LOOK_AHEAD) ahead.push(await readBlock());
    entry.hasLocalZip64 = size === undefined ? hasMore() : mayNeedZip64(size);
    await output.add(localHeader(entry).subarray(SIGNATURE_LENGTH), 0);
    return this.#writeBlocks(entry, async () => ahead.shift() ?? readBlock());
  }

  /** Content of less than a block is stored if deflating does not make it smaller, and its header has its sizes. */
  #writeWhole(entry: ZipEntry, content: Buffer, mayDeflate: boolean): Promise<void> {
    const { output } = this.#context;
    entry.crc = crc32(content);
    entry.size = content.length;
    const body = mayDeflate && content.length > 0 ? this.#deflater.deflate(content) : content;
    return output.add(body, content.length, (deflated) => {
      const data = deflated.length < content.length ? deflated : content;
      entry.method = data === content ? STORED : DEFLATED;
      entry.compressedSize = data.length;
      entry.offset = output.position;
      this.#addToDirectory(entry);
      return [localHeader(entry), data];
    });
  }

  async #writeBlocks(entry: ZipEntry, nextBlock: () => Promise<Buffer>): Promise<void> {
    const { output } = this.#context;
    for (let length = BLOCK_SIZE; length === BLOCK_SIZE; ) {
      const block = await nextBlock();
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
