import { ignore } from '../../base/attempt.js';
import { runAsync, type Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import type { ByteReader } from '../source/byte-reader.js';
import { waitFor } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';
import { type HeadStart, takeHeadStart } from './head-start.js';
import { cutShort, type InflateStep, ZlibHandle } from './zlib-handle.js';

/** What one step takes in. Steps of even length let the consumer finish with one result while the next is made. */
const PIECE: number = 1 << 20;
const SLAB: number = 8 << 20;
/** The first step is this short and runs on this thread, so a small stream never waits for another. */
const FIRST_OUTPUT: number = 128 * 1024;
/** Small files are written more slowly than they are inflated, and large ones faster. This lead evens that out. */
const MOST_AHEAD: number = 36 << 20;
/** Takes the place of both `SLAB` and `MOST_AHEAD` where memory is short. Buffers that die young are freed sooner. */
const FRUGAL: number = 2 << 20;
const NOTHING: Buffer = Buffer.alloc(0);

/**
 * Inflates deflate streams that lie between other bytes, and leaves `reader` just after each. In an asynchronous call
 * it works on zlib's threads, ahead of the consumer.
 */
export class Inflater {
  readonly #reader: ByteReader;
  #zlib = new ZlibHandle();
  #headStart: HeadStart | undefined;
  readonly #isSync: boolean;
  readonly #slab: number;
  readonly #mostAhead: number;
  readonly #ready: Buffer[] = [];
  #readyBytes = 0;
  #state: 'fresh' | 'inside' | 'ended' = 'fresh';
  #input = NOTHING;
  /** The piece after `#input`, which is read while zlib works. */
  #nextInput: Promise<Buffer | undefined> | undefined;
  /** zlib may hold more output, even if it has taken all the input. */
  #wasFull = false;
  #room = NOTHING;
  readonly #slabs = new WeakMap<ArrayBufferLike, Buffer>();
  #lastDiscarded: Buffer | undefined;
  readonly #spareSlabs: Buffer[] = [];
  /** Known of an extraction, and of a consumer that discards. The stream of one entry may be left at any moment. */
  #isReadToEnd = false;
  #working: Promise<void> | undefined;

  constructor(reader: ByteReader, { isSync, isShortOfMemory, path }: ReadContext) {
    this.#reader = reader;
    this.#isSync = isSync;
    this.#headStart = isSync ? undefined : takeHeadStart(path);
    this.#slab = isShortOfMemory ? FRUGAL : SLAB;
    this.#mostAhead = isShortOfMemory ? FRUGAL : MOST_AHEAD;
  }

  /** Returns nothing at the end of a stream. The call after that starts the next stream. */
  *next(): Steps<Buffer | undefined> {
    if (this.#headStart) yield* this.#takeOver(this.#headStart);
    while (this.#ready.length === 0) {
      if (this.#working) yield* waitFor(this.#working);
      else if (this.#state === 'ended') return yield* this.#finish();
      else if (this.#state === 'fresh' || this.#isSync) yield* this.#stepHere();
      else this.#workAhead();
    }
    const chunk = this.#ready.shift() as Buffer;
    this.#readyBytes -= chunk.length;
    this.#workAhead();
    return chunk;
  }

  /** Chunks share slabs, so a slab is free when a chunk of the next one is. A fresh slab would cost page faults. */
  discard({ buffer }: Buffer): void {
    this.#isReadToEnd = true;
    const slab = this.#slabs.get(buffer);
    if (!slab || slab === this.#lastDiscarded) return;
    if (this.#lastDiscarded) this.#spareSlabs.push(this.#lastDiscarded);
    this.#lastDiscarded = slab;
  }

  close(): void {
    this.#zlib.close();
    this.#headStart?.zlib.close();
  }

  get #needsInput(): boolean {
    return this.#input.length === 0 && !this.#wasFull;
  }

  *#takeOver({ zlib, input, output, step }: HeadStart): Steps {
    const own = yield* this.#reader.take(input.length);
    const outcome = own.equals(input) ? yield* waitFor(step) : undefined;
    this.#headStart = undefined;
    (outcome ? this.#zlib : zlib).close();
    if (!outcome) return this.#reader.putBack(own);
    [this.#zlib, this.#input, this.#room] = [zlib, own, output];
    this.#isReadToEnd = true;
    this.#collect(outcome);
  }

  *#stepHere(): Steps {
    if (this.#needsInput) this.#accept(yield* this.#reader.next(PIECE));
    const output = this.#findRoom(this.#state === 'fresh' ? FIRST_OUTPUT : this.#slab);
    this.#collect(this.#zlib.step(this.#input, output));
  }

  /** After a failure `#working` stays, and so the consumer meets the error when it has had what came before. */
  #workAhead(): void {
    const mostAhead = this.#isReadToEnd ? this.#mostAhead : FRUGAL;
    if (this.#isSync || this.#working || this.#state !== 'inside' || this.#readyBytes >= mostAhead) return;
    this.#working = this.#stepInPool().then(() => {
      this.#working = undefined;
      this.#workAhead();
    });
    this.#working.catch(ignore);
  }

  async #stepInPool(): Promise<void> {
    if (this.#needsInput) {
      this.#accept(await this.#readAhead());
      this.#nextInput = undefined;
    }
    const step = this.#zlib.stepInPool(this.#input, this.#findRoom(this.#slab));
    this.#readAhead().catch(ignore);
    this.#collect(await step);
  }

  #readAhead(): Promise<Buffer | undefined> {
    this.#nextInput ??= runAsync(this.#reader.next(PIECE));
    return this.#nextInput;
  }

  #accept(piece: Buffer | undefined): void {
    if (!piece) throw cutShort();
    this.#input = piece;
  }

  /** A step that runs out of room is a short one, so a slab is given up when the usual result would not fit. */
  #findRoom(most: number): Buffer {
    const wanted = Math.min(Math.max(6 * this.#input.length, FIRST_OUTPUT / 2), most);
    if (this.#room.length < wanted) {
      this.#room = this.#spareSlabs.pop() ?? Buffer.allocUnsafeSlow(most);
      if (this.#room.length === this.#slab) this.#slabs.set(this.#room.buffer, this.#room);
    }
    return this.#room.subarray(0, most);
  }

  #collect({ taken, written, isFull }: InflateStep): void {
    this.#input = this.#input.subarray(taken);
    for (let at = 0; at < written; at += BLOCK)
      this.#ready.push(this.#room.subarray(at, Math.min(at + BLOCK, written)));
    this.#readyBytes += written;
    this.#room = this.#room.subarray(written);
    this.#wasFull = isFull;
    // zlib leaves both input and room only when its stream is over.
    this.#state = !isFull && this.#input.length > 0 ? 'ended' : 'inside';
  }

  *#finish(): Steps<undefined> {
    if (this.#nextInput) this.#reader.putBack((yield* waitFor(this.#nextInput)) ?? NOTHING);
    this.#reader.putBack(this.#input);
    this.#input = NOTHING;
    this.#nextInput = undefined;
    this.#zlib.reset();
    this.#state = 'fresh';
  }
}
