// Deflates on several cores, as pigz does: the data is cut into blocks of a fixed size, and each is deflated by itself in
// Node's thread pool. The cuts depend on the data alone, so the output is the same whatever the number of threads.
import { constants, createDeflateRaw, deflateRawSync, type ZlibOptions } from 'node:zlib';

export const BLOCK_SIZE: number = 512 * 1024;
/** How far back Deflate can refer. */
const WINDOW: number = 32 * 1024;
/**
 * A smaller file is deflated on this thread. In the pool, each job allocates 256 KB for zlib, which costs more than the
 * deflating. Reusing one zlib stream would save that, but its output depends on the files before.
 */
const NOT_WORTH_A_THREAD: number = 8 * 1024;

/** Deflates the streams of one archive: one after the other, and each a block at a time. */
export class Deflater {
  readonly #level: number;
  /** The end of the previous block, which matches in the next one may refer to. */
  #dictionary: Buffer | undefined;

  constructor(level: number) {
    this.#level = level;
  }

  /** The first block that is shorter than `BLOCK_SIZE`, even an empty one, ends a stream. */
  deflate(bytes: Buffer): Buffer | Promise<Buffer> {
    const isLast = bytes.length < BLOCK_SIZE;
    // A sync flush ends on a byte boundary, so that the next block's output can simply follow.
    const flush = isLast ? constants.Z_FINISH : constants.Z_SYNC_FLUSH;
    // With room for the worst case, zlib does it in one call. Its bytes could otherwise depend on where it was paused.
    const chunkSize = bytes.length + (bytes.length >> 8) + 128;
    const options: ZlibOptions = { level: this.#level, flush, finishFlush: flush, chunkSize };
    if (this.#dictionary) options.dictionary = this.#dictionary;
    this.#dictionary = isLast ? undefined : Buffer.from(bytes.subarray(-WINDOW));
    return bytes.length <= NOT_WORTH_A_THREAD ? deflateRawSync(bytes, options) : deflateInPool(bytes, options);
  }
}

/** `options.flush` makes one write give all the output. `deflateRaw` would go to the pool again, to end the stream. */
async function deflateInPool(bytes: Buffer, options: ZlibOptions): Promise<Buffer> {
  const chunks: Buffer[] = [];
  const stream = createDeflateRaw(options).on('data', (chunk) => chunks.push(chunk));
  await new Promise<void>((resolve, reject) => {
    stream.on('error', reject).write(bytes, (error) => (error ? reject(error) : resolve()));
  });
  stream.close();
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}
