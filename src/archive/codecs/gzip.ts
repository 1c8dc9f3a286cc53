// gzip's wrapping (RFC 1952) is read here. Node's gunzip takes a byte after the last member for a damaged header, and
// drops the output of that step.
import { crc32 } from 'node:zlib';
import { hasCode, messageOf } from '../../base/errors.js';
import { SMALL_IO } from '../../disk/descriptor.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, explainingErrors } from '../source/byte-stream.js';
import { findNextStream } from './between-streams.js';
import { inflate, isZlibError } from './inflate.js';

const MAGIC: Buffer = Buffer.of(0x1f, 0x8b, 8);
const Flag = { hasHeaderCrc: 0x02, hasExtra: 0x04, hasName: 0x08, hasComment: 0x10, reserved: 0xe0 } as const;
/** A tar's small files are written more slowly than they are inflated, and its large ones faster. This evens that out. */
const MOST_AHEAD: number = 32 << 20;
const USUAL_RATIO = 4;

export function decodeGzip(input: ByteStream, context: ReadContext, inputSize = Infinity): ByteStream {
  return explainingErrors(new Members(input, context, USUAL_RATIO * inputSize), (error) => {
    if (!isZlibError(error)) return error;
    const isCut = hasCode(error, 'Z_BUF_ERROR');
    const problem = isCut ? 'it is cut short' : `its gzip data is invalid (${messageOf(error)})`;
    return context.corrupt(problem, undefined, error);
  });
}

class Members implements ByteStream {
  readonly #reader: ByteReader;
  readonly #context: ReadContext;
  /** The content of the current member, once its header has been read. */
  #content: ByteStream | undefined;
  #hasEnded = false;
  #crc = 0;
  #size = 0;
  /** Of the next member's content. Tools such as bgzip write thousands of small ones, each about as long as the last. */
  #likelySize: number;

  constructor(input: ByteStream, context: ReadContext, likelySize: number) {
    this.#likelySize = likelySize;
    this.#reader = new ByteReader(input, context.signal);
    this.#context = context;
  }

  *next(): Steps<Buffer | undefined> {
    while (!this.#hasEnded) {
      this.#content ??= yield* this.#startMember();
      const chunk = yield* this.#content.next();
      if (chunk) {
        this.#crc = crc32(chunk, this.#crc);
        this.#size += chunk.length;
        return chunk;
      }
      this.#content.close();
      this.#content = undefined;
      this.#likelySize = Math.max(this.#size, SMALL_IO);
      const trailer = yield* this.#take(8);
      if (trailer.readUInt32LE(0) !== this.#crc) throw this.#invalid('it fails its CRC checksum');
      if (trailer.readUInt32LE(4) !== this.#size % 2 ** 32) throw this.#invalid('its length is wrong');
      this.#hasEnded = !(yield* findNextStream(this.#reader, MAGIC, 'gzip', this.#context));
    }
    return undefined;
  }

  close(): void {
    this.#content?.close();
    this.#reader.close();
  }

  *#startMember(): Steps<ByteStream> {
    this.#crc = 0;
    const fixed = yield* this.#takeOfHeader(10);
    const flags = fixed.readUInt8(3);
    if (fixed[2] !== MAGIC[2] || flags & Flag.reserved) throw this.#invalid('its header has unknown settings');
    if (flags & Flag.hasExtra) yield* this.#takeOfHeader((yield* this.#takeOfHeader(2)).readUInt16LE());
    if (flags & Flag.hasName) yield* this.#skipText();
    if (flags & Flag.hasComment) yield* this.#skipText();
    if (flags & Flag.hasHeaderCrc && (yield* this.#take(2)).readUInt16LE() !== (this.#crc & 0xffff)) {
      throw this.#invalid('its header fails its CRC checksum');
    }
    this.#crc = 0;
    this.#size = 0;
    const { isSync, willReadAll } = this.#context;
    const mostAhead = willReadAll ? MOST_AHEAD : undefined;
    return inflate(this.#reader, { isSync, likelySize: this.#likelySize, mostAhead });
  }

  *#skipText(): Steps {
    for (let zero = -1; zero < 0; ) {
      const chunk = (yield* this.#reader.next()) ?? (yield* this.#take(1));
      zero = chunk.indexOf(0);
      const end = zero < 0 ? chunk.length : zero + 1;
      this.#crc = crc32(chunk.subarray(0, end), this.#crc);
      this.#reader.putBack(chunk.subarray(end));
    }
  }

  *#takeOfHeader(length: number): Steps<Buffer> {
    const bytes = yield* this.#take(length);
    if (length > 0) this.#crc = crc32(bytes, this.#crc);
    return bytes;
  }

  *#take(length: number): Steps<Buffer> {
    const bytes = yield* this.#reader.take(length);
    if (bytes.length < length) throw this.#context.corrupt('it is cut short');
    return bytes;
  }

  #invalid(problem: string): Error {
    return this.#context.corrupt(`its gzip data is invalid (${problem})`);
  }
}
