// Deflates on every core, as pigz does: the data is cut into blocks of a fixed size, and each is deflated by itself.
// The cuts depend on the data alone, so the output is the same whatever the number of threads.
import { availableParallelism } from 'node:os';
import { deflateRaw } from 'node:zlib';
import { type Block, deflateBlockSync, zlibOptionsFor } from './block.js';
import { deflateOnExtraThread } from './extra-threads.js';

export const BLOCK_SIZE: number = 512 * 1024;
/** How far back Deflate can refer. */
const WINDOW: number = 32 * 1024;
/** Up to this size, deflating on this thread costs it no more than handing the work over. */
const NOT_WORTH_A_THREAD = 2048;
/** Each takes about 18 MB with its blocks, and all must fit in the bound on memory. */
const MOST_EXTRA_THREADS = 2;
const MOST_LANES = 16;

/** Node's thread pool, in which zlib runs, has four threads unless this variable says otherwise. */
function threadPoolSize(): number {
  return Math.max(Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '4', 10) || 1, 1);
}

/** How many blocks can be deflated at once. */
export function countLanes(): number {
  return Math.min(availableParallelism(), threadPoolSize() + MOST_EXTRA_THREADS, MOST_LANES);
}

function deflateInPool(block: Block): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    deflateRaw(block.bytes, zlibOptionsFor(block), (error, output) => (error ? reject(error) : resolve(output)));
  });
}

/** Deflates the streams of one archive: one after the other, and each a block at a time. */
export class Deflater {
  readonly #level: number;
  readonly #extraThreads: number;
  #dictionary: Buffer | undefined;

  constructor(level: number) {
    this.#level = level;
    this.#extraThreads = countLanes() - threadPoolSize();
  }

  /** The first block that is shorter than `BLOCK_SIZE`, even an empty one, ends a stream. */
  deflate(bytes: Buffer): Buffer | Promise<Buffer> {
    const isLast = bytes.length < BLOCK_SIZE;
    const block = { bytes, dictionary: this.#dictionary, level: this.#level, isLast };
    this.#dictionary = isLast ? undefined : Buffer.from(bytes.subarray(-WINDOW));
    if (bytes.length <= NOT_WORTH_A_THREAD) return deflateBlockSync(block);
    const onExtraThread = deflateOnExtraThread(block, this.#extraThreads);
    return onExtraThread?.catch(() => deflateInPool(block)) ?? deflateInPool(block);
  }
}
