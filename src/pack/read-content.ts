// Reads an entry's content straight into the block that will be compressed, and checks it against the listed size.
import { constants, readSync } from 'node:fs';
import { attempt } from '../base/attempt.js';
import { hasCode, messageOf, setMessage, TempError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type Content, chunksOf, isSyncContent, toBuffer } from '../bytes/content.js';
import { SMALL_IO } from '../disk/descriptor.js';
import { OpenFile } from '../disk/open-file.js';
import { statSync } from '../runtime/fs.js';
import type { Item } from './item.js';
import type { Output } from './output.js';

/** Fills `target`, and returns the number of bytes. Fewer than it holds means that the content has ended. */
export type ReadInto = (target: Buffer) => Promise<number>;

const { O_NOFOLLOW = 0, O_NONBLOCK = 0, O_RDONLY } = constants;

/** Reads a file of a folder. */
export class FileReader {
  readonly #item: Item;
  readonly #path: string | Buffer;
  readonly #size: number;
  readonly #file: OpenFile;
  readonly #output: Output;
  #position = 0;

  constructor(item: Item, followsLinks: boolean, output: Output) {
    this.#item = item;
    this.#path = item.path as string | Buffer;
    this.#size = item.size as number;
    this.#output = output;
    try {
      // Since it was listed, the file may have become a link to a secret, or a FIFO whose opening would block.
      this.#file = OpenFile.open(this.#path, O_RDONLY | O_NONBLOCK | (followsLinks ? 0 : O_NOFOLLOW));
    } catch (error) {
      throw hasCode(error, 'ELOOP', 'EISDIR') ? changedError(item) : explainVanishing(error, this.#path);
    }
  }

  async readInto(target: Buffer): Promise<number> {
    const left = this.#size - this.#position;
    const expected = Math.min(left, target.length);
    // Asking for one byte more than is left shows whether the file has grown.
    const count = await this.#read(target.subarray(0, left + 1), expected);
    if (count < expected) throw changedError(this.#item);
    this.#position += expected;
    const hasEnded = expected < target.length;
    const hasChanged = count > expected || (hasEnded && this.#size > SMALL_IO && this.#sizeAtPath() !== this.#size);
    // A stream may be piped into the very folder that it packs. That file grows, and is read up to its listed size.
    if (hasChanged && !this.#output.isPipedTo(this.#file.fd)) throw changedError(this.#item);
    return expected;
  }

  close(): void {
    attempt(() => this.#file.close());
  }

  async #read(target: Buffer, expected: number): Promise<number> {
    try {
      // One direct call gets all of a small file, except on some network drives.
      const count = expected > SMALL_IO ? 0 : readSync(this.#file.fd, target, 0, target.length, this.#position);
      if (count >= expected) return count;
      return count + (await this.#file.read(target.subarray(count), this.#position + count)).length;
    } catch (error) {
      if (hasCode(error, 'EISDIR', 'ESPIPE')) throw changedError(this.#item);
      // An error from a descriptor does not say which file it is about.
      if (!(error instanceof TempError)) (error as Error).message += ` ${quote(this.#file.path)}`;
      throw error;
    }
  }

  /** An open file can still be read after it was deleted or replaced, so a long read ends with a look at its path. */
  #sizeAtPath(): number {
    try {
      return statSync(this.#path).size;
    } catch (error) {
      throw explainVanishing(error, this.#path);
    }
  }
}

/** Reads a file of a tree, whose content is in memory or a stream. */
export class ChunkReader {
  readonly #item: Item;
  readonly #chunks: AsyncGenerator<Buffer> | undefined;
  #chunk: Buffer = Buffer.alloc(0);
  #position = 0;

  constructor(item: Item, signal: AbortSignal) {
    const content = item.content as Content;
    this.#item = item;
    if (isSyncContent(content)) this.#chunk = toBuffer(content);
    else this.#chunks = chunksOf(content, signal);
  }

  async readInto(target: Buffer): Promise<number> {
    let filled = 0;
    while (filled < target.length) {
      const chunk: Buffer | undefined = this.#chunk.length > 0 ? this.#chunk : (await this.#chunks?.next())?.value;
      if (!chunk) break;
      const count = chunk.copy(target, filled);
      this.#chunk = chunk.subarray(count);
      filled += count;
    }
    this.#position += filled;
    const { size = this.#position } = this.#item;
    if (filled < target.length ? this.#position !== size : this.#position > size) throw changedError(this.#item);
    return filled;
  }

  close(): unknown {
    return this.#chunks?.return(undefined);
  }
}

function changedError({ name, path, size }: Item): TempError {
  const what = path === undefined ? `The content of ${quote(name)}` : quote(String(path));
  const message = `${what} changed while it was being packed: it is no longer a file of ${size} bytes. Pack it when nothing writes to it, or leave it out with filter.`;
  return new TempError('ERR_TEMP_CHANGED', message, { path: path?.toString(), entry: name });
}

/** Adds to the message of an ENOENT that the file was there when its folder was listed. The code stays. */
export function explainVanishing(error: unknown, path: string | Buffer): unknown {
  if (hasCode(error, 'ENOENT', 'ENOTDIR')) {
    setMessage(error as Error, `${quote(String(path))} vanished while it was being packed. ${messageOf(error)}`);
  }
  return error;
}
