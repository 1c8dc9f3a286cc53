import { TempError } from '../../base/errors.js';
import { formatBytes } from '../../base/text.js';
import { TempSpool } from '../../resources/temp-spool.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { spoolLimit } from '../api/limits.js';
import { ByteReader } from './byte-reader.js';
import { type ByteStream, toAsync, waitFor } from './byte-stream.js';
import { blocksOf, type RandomAccess, spoolBytes } from './random-access.js';

/** A tar's header, which is the most that any format needs to be recognised. */
export const HEAD_SIZE = 512;

/** A compressed source, and the codec that decodes it. */
export interface Compressed {
  source: Source;
  codec: {
    name: string;
    hasNoEnd?: boolean;
    /** `inputSize` is given where it is known. */
    decode(input: ByteStream, context: ReadContext, inputSize?: number): ByteStream;
  };
}

/** The bytes that a codec or format reads: what the caller passed, or what a codec made of that. */
export class Source {
  /** The first `HEAD_SIZE` bytes, to tell the format by. */
  readonly head: Buffer;
  /** Set if a codec made these bytes. */
  readonly decodedFrom: Compressed | undefined;
  readonly #context: ReadContext;
  #stored: RandomAccess | undefined;
  /** The stream that `head` was peeked from. The first call of `stream` returns it. */
  #unread: ByteStream | undefined;

  private constructor(context: ReadContext, head: Buffer, decodedFrom?: Compressed) {
    this.#context = context;
    this.head = head;
    this.decodedFrom = decodedFrom;
  }

  static *ofStored(bytes: RandomAccess, context: ReadContext): Steps<Source> {
    const source = new Source(context, yield* bytes.read(0, HEAD_SIZE));
    source.#stored = bytes;
    return source;
  }

  static *ofStream(stream: ByteStream, context: ReadContext, decodedFrom?: Compressed): Steps<Source> {
    const reader = new ByteReader(stream, context.signal);
    context.defer(() => reader.close());
    const head = yield* reader.peek(HEAD_SIZE);
    // A copy, so that it does not keep a whole chunk alive.
    const source = new Source(context, Buffer.from(head), decodedFrom);
    source.#unread = reader;
    return source;
  }

  /** The bytes, if they can be read at any position without spooling them first. */
  get stored(): RandomAccess | undefined {
    return this.#stored;
  }

  /** Whether `stream` may be called more than once. */
  get canRepeat(): boolean {
    return this.#stored !== undefined || this.decodedFrom?.source.canRepeat === true;
  }

  /** The bytes from the start. The caller closes the stream. */
  stream(): ByteStream {
    const unread = this.#unread;
    this.#unread = undefined;
    if (unread) return unread;
    if (this.#stored) return blocksOf(this.#stored, 0, this.#stored.size, this.#context.isSync);
    if (!this.decodedFrom) throw new Error('A stream cannot be read twice.');
    return this.decodedFrom.source.#decode(this.decodedFrom.codec);
  }

  decodedBy(codec: Compressed['codec']): Steps<Source> {
    return Source.ofStream(this.#decode(codec), this.#context, { codec, source: this });
  }

  /** The bytes, to be read at any position. A stream is copied to a spool first. */
  *randomAccess(): Steps<RandomAccess> {
    if (!this.#stored) this.#context.requireAsync('is compressed as a whole around a format with an index');
    this.#stored ??= yield* waitFor(this.#spool());
    return this.#stored;
  }

  #decode(codec: Compressed['codec']): ByteStream {
    return codec.decode(this.stream(), this.#context, this.#stored?.size);
  }

  async #spool(): Promise<RandomAccess> {
    const context = this.#context;
    const maxBytes = spoolLimit(context.limits);
    const { parent } = context.options;
    try {
      const spool = await TempSpool.create({
        content: toAsync(this.stream()),
        maxBytes,
        parent,
        signal: context.signal,
      });
      context.defer(() => spool.dispose());
      return spoolBytes(spool);
    } catch (error) {
      if (!(error instanceof TempError && error.code === 'ERR_TEMP_LIMIT')) throw error;
      throw context.overLimit('maxBytes', `is a stream of more than ${formatBytes(maxBytes)}`);
    }
  }
}
