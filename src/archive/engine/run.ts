// The main thread's side of the engine: it hands the worker its input and takes its output.

import { BoundedQueue } from '../../bytes/bounded-queue.js';
import { runAsync, type Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, waitFor } from '../source/byte-stream.js';
import type { RandomAccess } from '../source/random-access.js';
import { cannotStart, type Explain, notInstalled } from './errors.js';
import { type EngineFiles, findPackage, loadEngine } from './package.js';
import { type Failure, INPUT_BLOCK, type Report } from './protocol.js';
import { EngineWorker, type Listener, takeTurn } from './workers.js';

/** What the engine needs besides a dictionary: its stack, its buffers, and the headers of the members. */
const WORKING_MEMORY: number = 64 << 20;

export interface Decoding {
  /** 7-Zip's name for the format. */
  type: string;
  /** Completes "The archive …" in the error that says the engine is missing, such as "is compressed with xz". */
  need: string;
  /** Closing the result closes a stream that is given here. */
  input: RandomAccess | ByteStream;
  password?: string | undefined;
  /** For a failure that comes after all the output and may be harmless: it counts only if this function rejects. */
  excuses?: { [kind in Failure['kind']]?: (() => Promise<void>) | undefined };
  explain: Explain;
}

/** The engine starts at the first read. Damaged data fails before its last byte arrives, so it never looks complete. */
export function decodeWithEngine(decoding: Decoding, context: ReadContext): ByteStream {
  return new EngineRun(decoding, context);
}

class EngineRun implements ByteStream, Listener {
  readonly #decoding: Decoding;
  readonly #context: ReadContext;
  readonly #input: RandomAccess | ByteReader;
  /** The worker bounds this itself: it waits while too many of its chunks have not been taken. */
  readonly #output = new BoundedQueue<Buffer>(Infinity);
  #worker: EngineWorker | undefined;
  #endTurn: (() => void) | undefined;
  #lastRead: Promise<void> = Promise.resolve();
  #isAwaited = false;

  constructor(decoding: Decoding, context: ReadContext) {
    this.#decoding = decoding;
    this.#context = context;
    this.#input = 'size' in decoding.input ? decoding.input : new ByteReader(decoding.input);
  }

  *next(): Steps<Buffer | undefined> {
    if (this.#output.isOpen && !this.#endTurn) this.#begin();
    this.#setAwaited(true);
    const chunk = yield* waitFor(this.#output.take().finally(() => this.#setAwaited(false)));
    if (chunk) this.#worker?.outputWasTaken();
    return chunk;
  }

  close(): void {
    this.#output.close();
    this.#release();
  }

  onReport(report: Report): void {
    if (report.kind === 'read') {
      const { block, slot } = report;
      this.#lastRead = this.#lastRead.then(() => this.#serve(block, slot)).catch((error) => this.#fail(error));
      return;
    }
    const bytes = Buffer.from(report.bytes.buffer, report.bytes.byteOffset, report.bytes.length);
    if (report.kind === 'output') {
      this.#output.push(bytes);
      return;
    }
    const { failure } = report;
    const { excuses, explain } = this.#decoding;
    const excuse = failure && excuses?.[failure.kind];
    this.#worker?.giveBack();
    this.#worker = undefined;
    if (!failure) this.#succeed(bytes);
    else if (failure.kind === 'start') this.onCrash(failure.reason);
    else if (excuse) {
      excuse().then(
        () => this.#succeed(bytes),
        (error) => this.#fail(error),
      );
    } else {
      // In an archive, the members before a damaged one are good. The last byte is kept back, so that one is never whole.
      if ('size' in this.#input && bytes.length > 1) this.#output.push(bytes.subarray(0, -1));
      this.#fail(explain(failure.kind));
    }
  }

  onCrash(error: unknown): void {
    this.#fail(cannotStart(this.#decoding.need, this.#context, error));
  }

  #begin(): void {
    const { need } = this.#decoding;
    this.#context.requireAsync(need);
    this.#context.signal?.throwIfAborted();
    let files: EngineFiles;
    try {
      files = findPackage();
    } catch (error) {
      throw notInstalled(need, this.#context, error);
    }
    this.#context.signal?.addEventListener('abort', this.#onAbort);
    this.#endTurn = takeTurn(() => this.#start(files).catch((error) => this.onCrash(error)));
  }

  async #start(files: EngineFiles): Promise<void> {
    if (!this.#output.isOpen) return;
    // The thread starts while the engine compiles.
    this.#worker = EngineWorker.borrow(this);
    this.#worker.keepProcessAlive(this.#isAwaited);
    const code = await loadEngine(files);
    const { type, password } = this.#decoding;
    const size = 'size' in this.#input ? this.#input.size : undefined;
    const maxMemory = this.#context.limits.maxDictionary + WORKING_MEMORY;
    this.#worker?.start({ type, size, password, maxMemory }, code);
  }

  async #serve(block: number, slot: number): Promise<void> {
    if (!this.#worker) return;
    const input = this.#input;
    const bytes = await runAsync(
      'size' in input ? input.read(block * INPUT_BLOCK, INPUT_BLOCK) : input.take(INPUT_BLOCK),
    );
    // The run may have ended meanwhile, and then it has no worker.
    this.#worker?.giveInput(slot, bytes);
  }

  #setAwaited(isAwaited: boolean): void {
    this.#isAwaited = isAwaited;
    this.#worker?.keepProcessAlive(isAwaited);
  }

  readonly #onAbort = (): void => {
    this.#output.close(this.#context.signal?.reason);
    this.#release();
  };

  #succeed(lastChunk: Buffer): void {
    if (lastChunk.length > 0) this.#output.push(lastChunk);
    this.#output.end();
    this.#release();
  }

  #fail(error: unknown): void {
    this.#output.fail(error);
    this.#release();
  }

  #release(): void {
    this.#worker?.terminate();
    this.#worker = undefined;
    this.#endTurn?.();
    this.#context.signal?.removeEventListener('abort', this.#onAbort);
    if ('close' in this.#input) this.#input.close();
  }
}
