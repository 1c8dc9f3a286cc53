import { readSync } from 'node:fs';
import type { ArchiveProgress } from '../archive/types.js';
import type { OpenFile } from '../disk/open-file.js';
import type { PackRequest } from './arguments.js';
import type { Item } from './item.js';
import type { Output } from './output.js';
import { ChunkReader, type ContentReader, FileReader } from './read-content.js';

/** What the writer of either format works with: the entries, a way to read them, and where the bytes go. */
export class PackContext {
  readonly request: PackRequest;
  readonly items: Item[];
  readonly output: Output;
  readonly #progress: ArchiveProgress;

  constructor(request: PackRequest, items: Item[], output: Output) {
    this.request = request;
    this.items = items;
    this.output = output;
    const totalBytes = items.reduce((sum, { size = Number.NaN }) => sum + size, 0);
    this.#progress = {
      entries: 0,
      totalEntries: items.length,
      bytes: 0,
      totalBytes: Number.isNaN(totalBytes) ? undefined : totalBytes,
    };
  }

  /** Opens a file's content for `work`, and closes it afterwards. */
  async reading(item: Item, work: (reader: ContentReader) => Promise<void>): Promise<void> {
    const reader =
      item.path === undefined
        ? new ChunkReader(item, this.output.signal)
        : new FileReader(item, this.request.symlinks === 'follow', this.#isThisArchive);
    try {
      await work(reader);
    } finally {
      await reader.close();
    }
  }

  /** Adds to the counts, and tells `onProgress`. */
  advance(entries: number, bytes: number): void {
    this.#progress.entries += entries;
    this.#progress.bytes += bytes;
    this.request.onProgress?.({ ...this.#progress });
  }

  /**
   * A stream may be piped to a file in the very folder that it packs. That file grows, which is not an error. It is
   * recognised by starting with the bytes that this archive started with.
   */
  readonly #isThisArchive = (file: OpenFile): boolean => {
    const { firstBytes } = this.output;
    const start = Buffer.alloc(firstBytes.length);
    const count = readSync(file.fd, start, 0, start.length, 0);
    return count > 0 && start.compare(firstBytes, 0, count, 0, count) === 0;
  };
}
