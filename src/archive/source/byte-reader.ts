import { sliceIsOver } from '../../runtime/pace.js';
import type { Steps } from '../../runtime/steps.js';
import { atOnce, type ByteStream } from './byte-stream.js';

const NOTHING: Buffer = Buffer.alloc(0);

/** Reads exact amounts from a stream whose chunks have any size. */
export class ByteReader implements ByteStream {
  /** How many bytes have been taken. */
  position = 0;
  readonly #input: ByteStream;
  readonly #signal: AbortSignal | undefined;
  #chunk = NOTHING;
  #offset = 0;

  constructor(input: ByteStream, signal?: AbortSignal) {
    this.#input = input;
    this.#signal = signal;
  }

  /** The next `length` bytes, if the current chunk holds them all. Most reads end here, without the cost of `Steps`. */
  takeIfReady(length: number): Buffer | undefined {
    return this.#chunk.length - this.#offset >= length ? this.#cut(length) : undefined;
  }

  /** The same shortcut for `skipTo`. Returns whether it got there. */
  skipIfReady(position: number): boolean {
    this.#advance(Math.max(position - this.position, 0));
    return this.position >= position;
  }

  /** Returns fewer bytes only at the end. They are copied only if they span chunks. */
  *take(length: number): Steps<Buffer> {
    if (length > 0) yield* this.#refill();
    const ready = this.takeIfReady(length);
    if (ready) return ready;
    const whole = Buffer.allocUnsafe(length);
    let filled = 0;
    while (filled < length && (yield* this.#refill())) filled += this.#cut(length - filled).copy(whole, filled);
    return whole.subarray(0, filled);
  }

  /** Like `take`, but the bytes stay to be read again. */
  *peek(length: number): Steps<Buffer> {
    const bytes = yield* this.take(length);
    this.putBack(bytes);
    return bytes;
  }

  /** Makes `bytes` the next to be read. If they were the last that were read, nothing is copied. */
  putBack(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.position -= bytes.length;
    const chunk = this.#chunk;
    const start = this.#offset - bytes.length;
    if (start >= 0 && bytes.buffer === chunk.buffer && bytes.byteOffset === chunk.byteOffset + start)
      this.#offset = start;
    else {
      this.#chunk = Buffer.concat([bytes, chunk.subarray(this.#offset)]);
      this.#offset = 0;
    }
  }

  /** The bytes up to the position `end`. Closing the result leaves this reader open. */
  until(end: number): ByteStream {
    return { next: () => (this.position < end ? this.next(end - this.position) : atOnce(undefined)), close() {} };
  }

  /** Up to `most` bytes, without copying. */
  *next(most = Infinity): Steps<Buffer | undefined> {
    return (yield* this.#refill()) ? this.#cut(most) : undefined;
  }

  /** Returns false if the bytes end first. */
  *skipTo(position: number): Steps<boolean> {
    while (this.position < position) {
      if (this.#offset === this.#chunk.length && !(yield* this.#refill())) return false;
      this.#advance(position - this.position);
    }
    return true;
  }

  close(): void {
    this.#input.close();
  }

  *#refill(): Steps<boolean> {
    while (this.#offset === this.#chunk.length) {
      if (sliceIsOver()) yield 0;
      const chunk = yield* this.#input.next();
      this.#signal?.throwIfAborted();
      if (!chunk) return false;
      this.#chunk = chunk;
      this.#offset = 0;
    }
    return true;
  }

  #advance(most: number): void {
    const length = Math.min(most, this.#chunk.length - this.#offset);
    this.#offset += length;
    this.position += length;
  }

  #cut(most: number): Buffer {
    const start = this.#offset;
    this.#advance(most);
    return this.#chunk.subarray(start, this.#offset);
  }
}

/**
 * Decodes the one compressed stream in `input`, and takes `input` over. Any bytes after that stream are read and
 * ignored, since `input` may check itself at its end, as a cipher does.
 */
export function decodingAll(input: ByteStream, decode: (reader: ByteReader) => ByteStream): ByteStream {
  const reader = new ByteReader(input);
  const output = decode(reader);
  return {
    *next(): Steps<Buffer | undefined> {
      const chunk = yield* output.next();
      if (!chunk) yield* reader.skipTo(Infinity);
      return chunk;
    },
    close(): void {
      output.close();
      reader.close();
    },
  };
}
