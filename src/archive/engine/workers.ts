// The engine's worker threads. A zip can need the engine once for each of thousands of entries, so they are reused.
import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { ignore } from '../../base/attempt.js';
import { afterDelay, type Timer } from '../../runtime/clock.js';
import {
  type EngineCode,
  INPUT_BLOCK,
  INPUT_SLOTS,
  type Report,
  type SharedMemory,
  type Task,
  UNTAKEN_CHUNKS,
} from './protocol.js';

/** engine-program.ts, bundled by the build. */
declare const ENGINE_PROGRAM: string;

/** An idle worker holds on to its dictionary, so it does not stay long. */
const IDLE_MS = 2000;
/** How many runs may start at once. */
const TURNS: number = Math.min(Math.max(availableParallelism(), 2), 4);
/** After this long, the next run starts anyway. The current one may be waiting for it, as with xz inside xz. */
const LONGEST_TURN_MS = 500;

export interface Listener {
  onReport(report: Report): void;
  onCrash(error: unknown): void;
}

const idle: EngineWorker[] = [];
const queue = new Set<() => void>();
let turnsTaken = 0;

/**
 * Calls `start` when it is this run's turn, so that a thousand short runs share a few workers. Returns a function that
 * ends the turn, or the wait for it.
 */
export function takeTurn(start: () => void): () => void {
  let timer: Timer | undefined;
  const begin = (): void => {
    queue.delete(begin);
    turnsTaken++;
    timer = afterDelay(end, LONGEST_TURN_MS);
    // Deferred, because a `start` that fails calls `end`, which has not been returned yet.
    void Promise.resolve().then(start);
  };
  const end = (): void => {
    queue.delete(begin);
    if (!timer) return;
    timer.cancel();
    timer = undefined;
    turnsTaken--;
    queue.values().next().value?.();
  };
  if (turnsTaken < TURNS) begin();
  else queue.add(begin);
  return end;
}

export class EngineWorker {
  readonly #shared: SharedMemory = {
    cells: new Int32Array(new SharedArrayBuffer(4 * (UNTAKEN_CHUNKS + 1))),
    slots: new Uint8Array(new SharedArrayBuffer(INPUT_SLOTS * INPUT_BLOCK)),
  };
  readonly #worker: Worker;
  #listener: Listener | undefined;
  #idleTimer: Timer | undefined;
  #hasCode = false;

  /** Throws where no thread can start, as under the permission model. */
  static borrow(listener: Listener): EngineWorker {
    const worker = idle.pop() ?? new EngineWorker();
    worker.#idleTimer?.cancel();
    worker.#listener = listener;
    return worker;
  }

  private constructor() {
    const { Worker } = process.getBuiltinModule('node:worker_threads');
    // It inherits no preloaded module, and does not touch the application's output.
    const isolation = { execArgv: [], env: {}, stdout: true, stderr: true };
    // The default reserves so much address space that under `ulimit -v` the whole process would die.
    const resourceLimits = { codeRangeSizeMb: 16 };
    this.#worker = new Worker(ENGINE_PROGRAM, { ...isolation, resourceLimits, eval: true, workerData: this.#shared });
    this.#worker.on('message', (report: Report) => this.#listener?.onReport(report));
    this.#worker.on('error', (error) => this.#listener?.onCrash(error));
    this.#worker.on('exit', () => {
      this.#leavePool();
      this.#listener?.onCrash(new Error('its thread ended early'));
    });
  }

  start(task: Omit<Task, 'code'>, code: EngineCode): void {
    Atomics.store(this.#shared.cells, UNTAKEN_CHUNKS, 0);
    this.#worker.postMessage({ ...task, code: this.#hasCode ? undefined : code } satisfies Task);
    this.#hasCode = true;
  }

  giveInput(slot: number, bytes: Buffer): void {
    bytes.copy(this.#shared.slots, slot * INPUT_BLOCK);
    Atomics.store(this.#shared.cells, slot, bytes.length);
    Atomics.notify(this.#shared.cells, slot);
  }

  outputWasTaken(): void {
    Atomics.sub(this.#shared.cells, UNTAKEN_CHUNKS, 1);
    Atomics.notify(this.#shared.cells, UNTAKEN_CHUNKS);
  }

  /** Only a worker that someone is waiting for may keep the process alive. */
  keepProcessAlive(isAwaited: boolean): void {
    if (isAwaited) this.#worker.ref();
    else this.#worker.unref();
  }

  /** Call only when its task has ended. */
  giveBack(): void {
    this.#listener = undefined;
    this.#worker.unref();
    this.#idleTimer = afterDelay(() => this.terminate(), IDLE_MS);
    this.#idleTimer.unref();
    idle.push(this);
  }

  /** Stops it even in the middle of decoding. It writes to no disk, so nothing has to wait for that. */
  terminate(): void {
    this.#listener = undefined;
    this.#leavePool();
    Promise.resolve(this.#worker.terminate()).catch(ignore);
  }

  #leavePool(): void {
    if (idle.includes(this)) idle.splice(idle.indexOf(this), 1);
  }
}
