// Worker threads for a machine that has more cores than Node's thread pool has threads. All archives share them.
import type { Worker } from 'node:worker_threads';
import { canAffordThreads, startThread } from '../../archive/threads/start-thread.js';
import { ignore } from '../../base/attempt.js';
import { toBuffer } from '../../bytes/content.js';
import { afterDelay, type Timer } from '../../runtime/clock.js';
import type { Block } from './block.js';

/** deflate-program.ts, bundled by the build. */
declare const DEFLATE_PROGRAM: string;

/** A smaller archive is done before a thread has started. */
const BYTES_BEFORE_STARTING: number = 4 << 20;
/** One block in the works and one waiting. */
const BLOCKS_PER_THREAD = 2;
const IDLE_MS = 1000;

const threads = new Set<ExtraThread>();
let bytesWithoutThreads = 0;
let canStart = true;

/** Returns nothing if no extra thread has room. The promise rejects if the thread dies, and `block` is then still whole. */
export function deflateOnExtraThread(block: Block, most: number): Promise<Buffer> | undefined {
  if (canStart && threads.size < most) bytesWithoutThreads += block.bytes.length;
  if (bytesWithoutThreads > BYTES_BEFORE_STARTING) {
    bytesWithoutThreads = 0;
    try {
      canStart = canAffordThreads();
      while (canStart && threads.size < most) threads.add(new ExtraThread());
    } catch {
      // The permission model forbids workers, for one. The thread pool then does it all.
      canStart = false;
    }
  }
  for (const thread of threads) if (thread.hasRoom) return thread.deflate(block);
  return undefined;
}

class ExtraThread {
  readonly #worker: Worker;
  readonly #awaited: { resolve(output: Buffer): void; reject(error: unknown): void }[] = [];
  #isRunning = false;
  #idleTimer: Timer | undefined;

  constructor() {
    this.#worker = startThread(DEFLATE_PROGRAM, undefined, { maxYoungGenerationSizeMb: 2 });
    this.#worker.on('message', (output: Uint8Array | undefined) => {
      // The first message only says that the thread runs.
      this.#isRunning = true;
      if (output) this.#awaited.shift()?.resolve(toBuffer(output));
      if (this.#awaited.length === 0) this.#rest();
    });
    this.#worker.on('error', () => {
      canStart = false;
    });
    this.#worker.on('exit', () => {
      threads.delete(this);
      for (const { reject } of this.#awaited.splice(0)) reject(new Error('The thread ended early.'));
    });
    this.#worker.unref();
  }

  get hasRoom(): boolean {
    return this.#isRunning && this.#awaited.length < BLOCKS_PER_THREAD;
  }

  deflate(block: Block): Promise<Buffer> {
    this.#idleTimer?.cancel();
    this.#worker.ref();
    this.#worker.postMessage(block);
    return new Promise((resolve, reject) => this.#awaited.push({ resolve, reject }));
  }

  /** An idle thread keeps no process alive, and soon gives its memory back. */
  #rest(): void {
    this.#worker.unref();
    this.#idleTimer = afterDelay(() => {
      threads.delete(this);
      this.#worker.terminate().catch(ignore);
    }, IDLE_MS);
    this.#idleTimer.unref();
  }
}
