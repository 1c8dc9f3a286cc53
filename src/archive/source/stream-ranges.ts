import { disposedError } from '../../base/errors.js';
import { TempSpool } from '../../resources/temp-spool.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { spoolLimit } from '../api/limits.js';
import { ByteReader } from './byte-reader.js';
import { atOnce, type ByteStream, toAsync, waitFor } from './byte-stream.js';
import { blocksOf, spoolBytes } from './random-access.js';

/** Reading only a file or two is quicker than spooling the whole stream. */
const STARTS_BEFORE_SPOOLING = 3;

/** Where a stream lies in the one spool that all share. */
interface Spooled {
  spool: TempSpool;
  start: number;
  end: number;
}

/**
 * Reads ranges of streams that can only be decoded from their start, in linear time however many are read. Each read
 * goes on from where the last one stopped if it can. A stream that has had to start over a few times is decoded once
 * more, into a spool. For asynchronous calls only.
 */
export class StreamRanges {
  readonly #context: ReadContext;
  readonly #starts = new Map<unknown, number>();
  readonly #spooled = new Map<unknown, Promise<Spooled | undefined>>();
  #spool: TempSpool | undefined;
  #lastSpooling: Promise<Spooled | undefined> = Promise.resolve(undefined);
  #paused: { key: unknown; reader: ByteReader } | undefined;
  #isClosed = false;

  constructor(context: ReadContext) {
    this.#context = context;
    context.defer(() => {
      this.#isClosed = true;
      this.#pause(undefined);
      return this.#spool?.dispose();
    });
  }

  /** `key` tells one stream from another. The result is shorter than `length` only if the stream ends first. */
  *read(key: unknown, open: () => ByteStream, start: number, length: number): Steps<ByteStream> {
    if (length === 0) return { next: () => atOnce(undefined), close(): void {} };
    const paused = this.#paused;
    if (paused && paused.key === key && paused.reader.position <= start) {
      this.#paused = undefined;
      return this.#rangeOf(key, paused.reader, start, start + length);
    }
    const starts = (this.#starts.get(key) ?? 0) + 1;
    this.#starts.set(key, starts);
    if (starts > STARTS_BEFORE_SPOOLING && !this.#spooled.has(key)) this.#spooled.set(key, this.#addToSpool(open));
    const spooling = this.#spooled.get(key);
    const place = spooling && (yield* waitFor(spooling));
    if (this.#isClosed) throw disposedError('The archive');
    if (!place) return this.#rangeOf(key, new ByteReader(open(), this.#context.signal), start, start + length);
    const from = place.start + start;
    return blocksOf(spoolBytes(place.spool), from, Math.min(from + length, place.end), false);
  }

  /** Decodes the stream into the spool now. Returns a way to read it from there, unless that failed. */
  *keep(key: unknown, open: () => ByteStream): Steps<(() => ByteStream) | undefined> {
    const spooling = this.#spooled.get(key) ?? this.#addToSpool(open);
    this.#spooled.set(key, spooling);
    const place = yield* waitFor(spooling);
    return place && (() => blocksOf(spoolBytes(place.spool), place.start, place.end, false));
  }

  #rangeOf(key: unknown, reader: ByteReader, start: number, end: number): ByteStream {
    let isOurs = true;
    const pause = (): void => this.#pause({ key, reader });
    return {
      *next(): Steps<Buffer | undefined> {
        if (!isOurs || !(yield* reader.skipTo(start))) return undefined;
        const chunk = reader.position < end ? yield* reader.next(end - reader.position) : undefined;
        if (isOurs && reader.position === end) {
          isOurs = false;
          pause();
        }
        return chunk;
      },
      close(): void {
        if (isOurs) reader.close();
        isOurs = false;
      },
    };
  }

  /** Only one stream is kept waiting, since each holds a decoder. */
  #pause(paused: { key: unknown; reader: ByteReader } | undefined): void {
    this.#paused?.reader.close();
    this.#paused = paused;
    if (this.#isClosed) paused?.reader.close();
  }

  /**
   * Resolves to nothing if the disk is full, the stream is over `maxBytes` or some of it is damaged. Each read then
   * starts over, which is slow, but finds the ranges that are good.
   */
  #addToSpool(open: () => ByteStream): Promise<Spooled | undefined> {
    const add = async (): Promise<Spooled | undefined> => {
      const { parent } = this.#context.options;
      this.#spool ??= await TempSpool.create({ maxBytes: spoolLimit(this.#context.limits), parent });
      const spool = this.#spool;
      if (this.#isClosed) return void spool.disposeSync();
      const start = spool.size;
      const stream = open();
      await spool.write(toAsync(stream)).finally(() => stream.close());
      return { spool, start, end: spool.size };
    };
    this.#lastSpooling = this.#lastSpooling.then(add).catch(() => undefined);
    return this.#lastSpooling;
  }
}
