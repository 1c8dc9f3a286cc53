// The main thread's side of the engine: it hands the worker its input and takes its output.

import { ignore } from '../../base/attempt.js';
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

type Outcome = { error: unknown } | 'done';

export interface Decoding {
  /** 7-Zip's name for the format. */
  type: string;
  /** Completes "The archive …" in the error that says the engine is missing, such as "is compressed with xz". */
  need: string;
  /** A stream is taken over. */
  input: RandomAccess | ByteStream;
  password?: string | undefined;
  /** Failures that come after all the output and that the caller judges itself, by rejecting or not. */
  excuses?: { [kind in Failure['kind']]?: (() => Promise<void>) | undefined };
  explain: Explain;
}

/** The engine starts with the first read. A failure always comes before the last byte of what it concerns. */
export function decodeWithEngine(decoding: Decoding, context: ReadContext): ByteStream {
  return new EngineRun(decoding, context);
}

class EngineRun implements ByteStream, Listener {
  readonly #decoding: Decoding;
  readonly #context: ReadContext;
  readonly #input: RandomAccess | ByteReader;
  readonly #ready: Buffer[] = [];
  #worker: EngineWorker | undefined;
  #endTurn: (() => void) | undefined;
  #outcome: Outcome | undefined;
  #lastRead: Promise<void> = Promise.resolve();
  #wake: (() => void) | undefined;

  constructor(decoding: Decoding, context: ReadContext) {
    this.#decoding = decoding;
    this.#context = context;
    this.#input = 'size' in decoding.input ? decoding.input : new ByteReader(decoding.input);
  }

  *next(): Steps<Buffer | undefined> {
    if (!this.#outcome && !this.#endTurn) this.#begin();
    while (this.#ready.length === 0 && !this.#outcome) {
      this.#worker?.keepProcessAlive(true);
      yield* waitFor(
        new Promise<void>((resolve) => {
          this.#wake = resolve;
        }),
      );
    }
    const chunk = this.#ready.shift();
    if (chunk) this.#worker?.outputWasTaken();
    else if (typeof this.#outcome === 'object') throw this.#outcome.error;
    return chunk;
  }

  close(): void {
    this.#ready.length = 0;
    this.#end({ error: new Error('The stream has been closed.') });
  }

  onReport(report: Report): void {
    if (report.kind === 'read') {
      const { block, slot } = report;
      this.#lastRead = this.#lastRead.then(() => this.#serve(block, slot)).catch((error) => this.#end({ error }));
      return;
    }
    const bytes = Buffer.from(report.bytes.buffer, report.bytes.byteOffset, report.bytes.length);
    if (report.kind === 'output') {
      this.#ready.push(bytes);
      this.#wakeConsumer();
      return;
    }
    const { failure } = report;
    const { excuses, explain } = this.#decoding;
    const excuse = failure && excuses?.[failure.kind];
    this.#worker?.giveBack();
    this.#worker = undefined;
    if (!failure) this.#endWith(bytes, 'done');
    else if (failure.kind === 'start') this.onCrash(failure.reason);
    else if (excuse) {
      excuse().then(
        () => this.#endWith(bytes, 'done'),
        (error) => this.#end({ error }),
      );
    } else {
      // In an archive, the members before a damaged one are good. Of a single stream nothing can be trusted.
      this.#endWith(bytes.subarray(0, 'size' in this.#input ? -1 : 0), { error: explain(failure.kind) });
    }
  }

  onCrash(error: unknown): void {
    this.#end({ error: cannotStart(this.#decoding.need, this.#context, error) });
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
    if (this.#outcome) return;
    // The thread starts while the engine compiles.
    this.#worker = EngineWorker.borrow(this);
    this.#worker.keepProcessAlive(this.#wake !== undefined);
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
    // If the run has ended meanwhile, the worker may be another's by now.
    this.#worker?.giveInput(slot, bytes);
  }

  readonly #onAbort = (): void => {
    this.#ready.length = 0;
    this.#end({ error: this.#context.signal?.reason });
  };

  #endWith(lastChunk: Buffer, outcome: Outcome): void {
    if (lastChunk.length > 0 && !this.#outcome) this.#ready.push(lastChunk);
    this.#end(outcome);
  }

  #end(outcome: Outcome): void {
    this.#outcome ??= outcome;
    this.#worker?.terminate();
    this.#worker = undefined;
    this.#endTurn?.();
    this.#context.signal?.removeEventListener('abort', this.#onAbort);
    if ('close' in this.#input) this.#input.close();
    this.#wakeConsumer();
  }

  #wakeConsumer(): void {
    this.#worker?.keepProcessAlive(false);
    (this.#wake ?? ignore)();
    this.#wake = undefined;
  }
}
