import { availableParallelism } from 'node:os';
import { ignore } from '../base/attempt.js';
import { BoundedQueue } from '../bytes/bounded-queue.js';
import { SMALL_IO } from '../disk/descriptor.js';
import { nextSlice, sliceIsOver } from '../runtime/pace.js';
import { BLOCK_SIZE } from './deflate.js';

/** A piece's weight is the memory that it is charged in the queue. Even a tiny one needs this much of zlib's. */
const WEIGHT_OF_ANY_PIECE: number = 32 * 1024;
/** How much of the archive's start is kept, to recognise the file that it is being piped to. */
const FIRST_BYTES = 1024;
const MOST_THREADS = 16;

/** A part of the archive, which may still be in the compressor. */
interface Piece {
  body: Buffer | Promise<Buffer>;
  weight: number;
  toChunks(body: Buffer): Buffer[];
}

/** How many blocks can be compressed at once. zlib runs in Node's thread pool, which has four threads by default. */
function countThreads(): number {
  const poolSize = Math.max(Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '4', 10) || 1, 1);
  return Math.min(availableParallelism(), poolSize, MOST_THREADS);
}

/**
 * Lets a format's writer run ahead of whoever reads the archive, so that several blocks are compressed at once, and
 * hands the pieces on in their order. The writer has to wait when it is a few blocks ahead, which bounds the memory.
 */
export class Output {
  /** The length of the archive so far. In a piece's `toChunks`, that is the piece's offset. */
  position = 0;
  firstBytes: Buffer = Buffer.alloc(0);
  readonly #stop = new AbortController();
  /** Two blocks for each thread, so that it has one waiting while the main thread is busy. */
  readonly #queue = new BoundedQueue<Piece>((2 * countThreads() + 1) * BLOCK_SIZE);

  /** Fires when the call is aborted, or nobody reads the archive any more. */
  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /**
   * Resolves when there is room for another piece. `size` is that of the data before compression. `toChunks` is called
   * in the archive's order once `body` is ready, so it can make a header that needs the compressed size or the offset.
   */
  async add(body: Piece['body'], size: number, toChunks = (bytes: Buffer) => [bytes]): Promise<void> {
    // A failure is reported when the piece's turn comes, which after an abort is never.
    if ('then' in body) body.catch(ignore);
    const weight = size + WEIGHT_OF_ANY_PIECE;
    this.#queue.push({ body, weight, toChunks }, weight);
    if (sliceIsOver()) await nextSlice();
    if (this.#queue.isFull) await this.#queue.room();
    this.signal.throwIfAborted();
  }

  /** Hands on all that was added so far. Small pieces otherwise wait for more, since each chunk costs a write. */
  flush(): void {
    this.#queue.push({ body: Buffer.alloc(0), weight: BLOCK_SIZE, toChunks: () => [] }, 0);
  }

  /** Runs `write`, and yields what it adds. However this ends, `write` has ended too and closed its files. */
  async *run(write: () => Promise<void>, signal: AbortSignal): AsyncGenerator<Buffer> {
    signal.throwIfAborted();
    const stop = (): void => {
      this.#stop.abort(signal.reason);
      this.#queue.close(signal.reason);
    };
    signal.addEventListener('abort', stop);
    const writing = write().then(
      () => this.#queue.end(),
      (error) => this.#queue.fail(error),
    );
    try {
      for (let chunks = await this.#takeBlock(); chunks; chunks = await this.#takeBlock()) yield* joinSmall(chunks);
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
      await writing;
    }
  }

  /** The chunks of the next pieces, up to the weight of a block. Nothing at the end of the archive. */
  async #takeBlock(): Promise<Buffer[] | undefined> {
    const chunks: Buffer[] = [];
    for (let weight = 0; weight < BLOCK_SIZE; ) {
      const piece = await this.#queue.take();
      if (!piece) return chunks.length > 0 ? chunks : undefined;
      weight += piece.weight;
      for (const chunk of piece.toChunks(await piece.body)) {
        if (this.position < FIRST_BYTES) {
          this.firstBytes = Buffer.concat([this.firstBytes, chunk.subarray(0, FIRST_BYTES)]);
        }
        this.position += chunk.length;
        chunks.push(chunk);
      }
    }
    return chunks;
  }
}

/** Joins each run of small chunks into one. Large chunks are not copied. */
function* joinSmall(chunks: Buffer[]): Generator<Buffer> {
  let small: Buffer[] = [];
  for (const chunk of chunks) {
    if (chunk.length <= SMALL_IO) {
      if (chunk.length > 0) small.push(chunk);
      continue;
    }
    if (small.length > 0) yield Buffer.concat(small);
    small = [];
    yield chunk;
  }
  if (small.length > 0) yield Buffer.concat(small);
}
