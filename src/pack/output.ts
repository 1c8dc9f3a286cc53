import { availableParallelism } from 'node:os';
import { ignore } from '../base/attempt.js';
import { SMALL_IO } from '../disk/descriptor.js';
import { nextSlice, sliceIsOver } from '../runtime/pace.js';
import { BLOCK_SIZE } from './deflate.js';

/** How many blocks can be deflated at once. zlib runs in Node's thread pool, which has four threads unless told otherwise. */
function countLanes(): number {
  const poolSize = Math.max(Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '4', 10) || 1, 1);
  return Math.min(availableParallelism(), poolSize, 16);
}

/** Each piece that is being compressed holds a few hundred kilobytes of zlib's, however small it is. */
const MOST_PIECES = 64;
/** Enough to tell this archive from another: its first header. */
const FIRST_BYTES = 1024;

/** A stretch of the archive. `toChunks` is called in the archive's order, with what `body` became. */
interface Piece {
  body: Buffer | undefined;
  failure?: { error: unknown };
  weight: number;
  toChunks(body: Buffer): Buffer[];
}

/**
 * Lets a format's writer run ahead of whoever reads the archive, so that several blocks are compressed at once, and
 * hands the pieces on in their order. The writer has to wait when it is a few blocks ahead, which bounds the memory.
 */
export class OutputQueue {
  /** How many bytes have been handed on. In a piece's `toChunks`, that is the piece's offset in the archive. */
  position = 0;
  firstBytes: Buffer = Buffer.alloc(0);
  readonly #stop = new AbortController();
  readonly #pieces: Piece[] = [];
  /** One block in the works and one waiting for each lane, so that no core idles while this thread is busy. */
  readonly #mostWeight = (2 * countLanes() + 1) * BLOCK_SIZE;
  #weight = 0;
  #wakeWriter = ignore;
  #wakeReader = ignore;

  /** Fires when the reader has gone. */
  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** `weight` is the memory that the piece holds meanwhile. Resolves when there is room for another. */
  async add(body: Buffer | Promise<Buffer>, weight: number, toChunks = (bytes: Buffer) => [bytes]): Promise<void> {
    const piece: Piece = { body: undefined, weight, toChunks };
    this.#pieces.push(piece);
    this.#weight += weight;
    const settle = (outcome: Partial<Piece>): void => {
      Object.assign(piece, outcome);
      if (piece === this.#pieces[0]) this.#wakeReader();
    };
    if ('then' in body) {
      body.then(
        (bytes) => settle({ body: bytes }),
        (error) => settle({ failure: { error } }),
      );
    } else settle({ body });

    if (sliceIsOver()) await nextSlice();
    while (!this.signal.aborted && (this.#weight >= this.#mostWeight || this.#pieces.length >= MOST_PIECES)) {
      await new Promise<void>((resolve) => {
        this.#wakeWriter = resolve;
      });
    }
    this.signal.throwIfAborted();
  }

  /** Runs `write`, and yields what it adds. However this ends, `write` has ended too and closed its files. */
  async *run(write: () => Promise<void>, signal: AbortSignal): AsyncGenerator<Buffer> {
    signal.throwIfAborted();
    const stop = (): void => {
      this.#stop.abort(signal.reason);
      this.#wakeWriter();
      this.#wakeReader();
    };
    signal.addEventListener('abort', stop);
    let hasEnded = false;
    const writing = write().finally(() => {
      hasEnded = true;
      this.#wakeReader();
    });
    const ended = writing.catch(ignore);
    try {
      while (!hasEnded || this.#pieces.length > 0) {
        signal.throwIfAborted();
        const chunks = this.#takeFinished();
        if (chunks) yield* joinSmall(chunks);
        else {
          await new Promise<void>((resolve) => {
            this.#wakeReader = resolve;
          });
        }
      }
      await writing;
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
      await ended;
    }
  }

  /** The chunks of the finished pieces at the front, up to about a block. Nothing if the first is not finished. */
  #takeFinished(): Buffer[] | undefined {
    const chunks: Buffer[] = [];
    const start = this.position;
    if (this.#pieces[0]?.failure) throw this.#pieces[0].failure.error;
    if (!this.#pieces[0]?.body) return undefined;
    for (
      let piece: Piece | undefined = this.#pieces[0];
      piece?.body && this.position - start < BLOCK_SIZE;
      piece = this.#pieces[0]
    ) {
      this.#pieces.shift();
      this.#weight -= piece.weight;
      for (const chunk of piece.toChunks(piece.body)) {
        if (this.position < FIRST_BYTES)
          this.firstBytes = Buffer.concat([this.firstBytes, chunk.subarray(0, FIRST_BYTES)]);
        this.position += chunk.length;
        chunks.push(chunk);
      }
    }
    this.#wakeWriter();
    return chunks;
  }
}

/** Headers and small files go on as one chunk, since each chunk costs a write. Large chunks are not copied. */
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
