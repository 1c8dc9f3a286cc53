import { readSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { ignore } from '../base/attempt.js';
import { BoundedQueue } from '../bytes/bounded-queue.js';
import { whenAborted } from '../runtime/abort.js';
import { nextSlice, sliceIsOver } from '../runtime/pace.js';
import { BLOCK_SIZE } from './deflate.js';

/** A piece weighs what it holds in memory: its size, plus this much for the state of zlib. */
const WEIGHT_OF_ANY_PIECE: number = 32 * 1024;
/** How much of the archive's start is kept, to recognise the file that it is being piped to. */
const FIRST_BYTES = 1024;
const MOST_THREADS = 16;

/** A part of the archive, which may still be in the compressor. */
interface Piece {
  body: Buffer | Promise<Buffer>;
  weight: number;
  toChunks(body: Buffer, offset: number): Buffer[];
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
  #length = 0;
  #firstBytes: Buffer = Buffer.alloc(0);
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
  async add(body: Piece['body'], size: number, toChunks: Piece['toChunks'] = (bytes) => [bytes]): Promise<void> {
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
    const stopListening = whenAborted(signal, stop);
    const writing = write().then(
      () => this.#queue.end(),
      (error) => this.#queue.fail(error),
    );
    try {
      for (let bytes = await this.#take(); bytes; bytes = await this.#take()) {
        if (this.#firstBytes.length < FIRST_BYTES) {
          this.#firstBytes = Buffer.concat([this.#firstBytes, bytes.subarray(0, FIRST_BYTES)]);
        }
        if (bytes.length > 0) yield bytes;
      }
    } finally {
      stopListening();
      stop();
      await writing;
    }
  }

  /** Whether the open file is the one that this archive is being piped to, going by its first bytes. */
  isPipedTo(fd: number): boolean {
    const start = Buffer.alloc(this.#firstBytes.length);
    const count = readSync(fd, start, 0, start.length, 0);
    return count > 0 && start.compare(this.#firstBytes, 0, count, 0, count) === 0;
  }

  /** The next pieces joined together, up to the weight of a block. Nothing at the end of the archive. */
  async #take(): Promise<Buffer | undefined> {
    const chunks: Buffer[] = [];
    for (let weight = 0; weight < BLOCK_SIZE; ) {
      const piece = await this.#queue.take();
      if (!piece && weight === 0) return undefined;
      if (!piece) break;
      weight += piece.weight;
      for (const chunk of piece.toChunks(await piece.body, this.#length)) {
        this.#length += chunk.length;
        chunks.push(chunk);
      }
    }
    return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
  }
}
