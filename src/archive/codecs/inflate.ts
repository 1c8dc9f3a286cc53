import { ignore } from '../../base/attempt.js';
import { codeOf } from '../../base/errors.js';
import { SMALL_IO } from '../../disk/descriptor.js';
import { runAsync, type Steps } from '../../runtime/steps.js';
import { type ByteStream, waitFor } from '../source/byte-stream.js';
import { cutShort, ZlibHandle } from './zlib-handle.js';

const NOTHING: Buffer = Buffer.alloc(0);

export function isZlibError(error: unknown): boolean {
  return String(codeOf(error)).startsWith('Z_');
}

/**
 * Inflates the one deflate stream that `input` holds, and takes `input` over. In an asynchronous call it works on
 * zlib's threads, one chunk ahead of the consumer.
 */
export class Inflation implements ByteStream {
  readonly #input: ByteStream;
  readonly #nextOutput: () => Buffer;
  readonly #isSync: boolean;
  readonly #zlib = new ZlibHandle();
  /** The chunk of input that zlib is working on, and the part of it that it has not taken yet. */
  #chunk: Buffer | undefined;
  #rest = NOTHING;
  /** zlib may hold more output, even if it has taken all the input. */
  #wasFull = false;
  #hasEnded = false;
  #ahead: Promise<Buffer | undefined> | undefined;

  /** `nextOutput` gives the memory for each chunk. Only the last two that it gave are ever in use. */
  constructor(input: ByteStream, nextOutput: () => Buffer, isSync: boolean) {
    this.#input = input;
    this.#nextOutput = nextOutput;
    this.#isSync = isSync;
  }

  *next(): Steps<Buffer | undefined> {
    const chunk = yield* this.#ahead ? waitFor(this.#ahead) : this.#inflateChunk();
    this.#ahead = chunk && !this.#isSync ? runAsync(this.#inflateChunk()) : undefined;
    // The consumer may stop before it gets to this chunk.
    this.#ahead?.catch(ignore);
    return chunk;
  }

  close(): void {
    this.#zlib.close();
    this.#input.close();
  }

  *#inflateChunk(): Steps<Buffer | undefined> {
    for (let output: Buffer | undefined; !this.#hasEnded; ) {
      const isPastInput = this.#rest.length === 0 && !this.#wasFull && !(yield* this.#readInput());
      // zlib shows that its stream is over by leaving input, so at the end it is offered a byte more.
      if (isPastInput) this.#rest = Buffer.of(0);
      output ??= this.#nextOutput();
      const { taken, written, isFull } =
        this.#isSync || isPastInput || output.length <= SMALL_IO
          ? this.#zlib.step(this.#rest, output)
          : yield* waitFor(this.#zlib.stepInPool(this.#rest, output));
      if (isPastInput && taken > 0) throw cutShort();
      this.#rest = this.#rest.subarray(taken);
      this.#wasFull = isFull;
      this.#hasEnded = !isFull && this.#rest.length > 0;
      if (written > 0) return output.subarray(0, written);
      yield 0;
    }
    // The input has to end too: a cipher checks its code after its last byte.
    while (yield* this.#readInput()) yield 0;
    return undefined;
  }

  *#readInput(): Steps<boolean> {
    if (this.#chunk) this.#input.discard?.(this.#chunk);
    this.#chunk = yield* this.#input.next();
    this.#rest = this.#chunk ?? NOTHING;
    return this.#chunk !== undefined;
  }
}
