import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { attempt } from '../../../base/attempt.js';
import { BLOCK } from '../../source/random-access.js';
import { canAffordThreads, startThread } from '../../threads/start-thread.js';
import { type Order, type Reply, type Shared, STOPPED, WRITING } from './protocol.js';

/** writer-program.ts, bundled by the build. */
declare const WRITER_PROGRAM: string;

/** One order in hand and one waiting, so that it never idles while this thread is busy. */
const SLOTS = 2;
/** Only a thread that was killed in mid write makes the wait this long. */
const LONGEST_WAIT_MS = 5000;

/** For all extractions together, since each takes memory. */
const MOST_THREADS = 3;

let running = 0;

/** An extra thread for the system calls of small files. It gets work only once it has proved to run. */
export class WriterThread {
  readonly #shared: Shared;
  readonly #worker: Worker;
  readonly #signal: AbortSignal | undefined;
  readonly #freeSlots: number[] = [];
  readonly #awaited: ((reply: Reply) => void)[] = [() => this.#freeSlots.push(...this.#shared.slots.keys())];
  #hasEnded = false;

  /** Starts up to `wanted` threads, or none where they cannot start. Extractions that run at once share the cores. */
  static start(wanted: number, root: string, signal: AbortSignal | undefined): WriterThread[] {
    const count = Math.min(wanted, Math.min(availableParallelism() - 1, MOST_THREADS) - running);
    if (count <= 0 || !canAffordThreads()) return [];
    return Array.from({ length: count }).flatMap(() => attempt(() => new WriterThread(root, signal)) ?? []);
  }

  private constructor(root: string, signal: AbortSignal | undefined) {
    const slots = Array.from({ length: SLOTS }, () => new Uint8Array(new SharedArrayBuffer(BLOCK)));
    this.#shared = { root, gate: new Int32Array(new SharedArrayBuffer(8)), slots };
    this.#worker = startThread(WRITER_PROGRAM, this.#shared, { maxYoungGenerationSizeMb: 2 });
    this.#worker.on('message', (reply: Reply) => this.#awaited.shift()?.(reply));
    this.#worker.on('error', (failure) => this.#failAll(failure));
    this.#worker.on('exit', () => this.#failAll(new Error('The writer thread ended early.')));
    this.#signal = signal;
    signal?.addEventListener('abort', this.#halt);
    running++;
  }

  get hasRoom(): boolean {
    return this.#freeSlots.length > 0 && !this.#hasEnded;
  }

  /** Call only while it `hasRoom`, with at most a block of `bytes`. */
  async write(paths: string[], numbers: Float64Array, bytes: Uint8Array): Promise<void> {
    const slot = this.#freeSlots.pop() as number;
    this.#shared.slots[slot]?.set(bytes);
    this.#worker.postMessage({ slot, paths, numbers } satisfies Order);
    const { failure } = await new Promise<Reply>((resolve) => this.#awaited.push(resolve));
    if (failure) throw Object.assign(new Error(failure.message), failure);
    this.#signal?.throwIfAborted();
    this.#freeSlots.push(slot);
  }

  async close(): Promise<void> {
    this.#signal?.removeEventListener('abort', this.#halt);
    await this.#worker.terminate();
    running--;
  }

  /** The signal also fires at exit, just before the folder is removed. When this returns, nothing more is written. */
  readonly #halt = (): void => {
    const { gate } = this.#shared;
    Atomics.store(gate, STOPPED, 1);
    Atomics.wait(gate, WRITING, 1, LONGEST_WAIT_MS);
  };

  #failAll(failure: Error): void {
    for (const resolve of this.#awaited.splice(0)) resolve({ failure });
    this.#hasEnded = true;
  }
}
