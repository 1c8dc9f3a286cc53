// An lzip member is an LZMA stream between a header and a trailer. The engine knows only the LZMA.
import { crc32 } from 'node:zlib';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { type Explain, explainFailure } from '../engine/errors.js';
import { decodeWithEngine } from '../engine/run.js';
import { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, concatenated, transformed } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';
import { findNextStream } from './between-streams.js';

const MAGIC: Buffer = Buffer.from('LZIP\x01');
const HEADER_SIZE = 6;
/** The CRC and size of the data, and the size of the member. */
const TRAILER_SIZE = 20;
const LZMA_SETTINGS = 0x5d;

export function decodeLzip(input: ByteStream, context: ReadContext): ByteStream {
  const reader = new ByteReader(input, context.signal);
  const explain: Explain = (kind) => explainFailure(kind, { label: 'its lzip data' }, context);
  return concatenated(function* () {
    if (!(yield* findNextStream(reader, MAGIC, 'lzip', context))) return undefined;
    const member = new Member(reader, explain);
    let crc = 0;
    let size = 0;
    const decoding = { type: 'lzma', need: 'is compressed with lzip', input: member, explain };
    return transformed(decodeWithEngine(decoding, context), (chunk) => {
      if (chunk) [crc, size] = [crc32(chunk, crc), size + chunk.length];
      else if (member.trailer?.crc !== crc || member.trailer.size !== size) throw explain('checksum');
      return chunk ? [chunk] : [];
    });
  }, input);
}

/** One member, restated as a `.lzma` file. */
class Member implements ByteStream {
  trailer: { crc: number; size: number } | undefined;
  readonly #reader: ByteReader;
  readonly #explain: Explain;
  readonly #start: number;

  constructor(reader: ByteReader, explain: Explain) {
    this.#reader = reader;
    this.#explain = explain;
    this.#start = reader.position;
  }

  *next(): Steps<Buffer | undefined> {
    if (this.trailer) return undefined;
    const reader = this.#reader;
    const before = reader.position - this.#start;
    if (before === 0) return lzmaHeader((yield* reader.take(HEADER_SIZE))[HEADER_SIZE - 1] ?? 0);
    const bytes = yield* reader.take(BLOCK);
    const end = findEnd(bytes, before);
    if (end === undefined && bytes.length < BLOCK) throw this.#explain('cut');
    // Without an end, the last bytes could still be the start of the trailer.
    const dataEnd = (end ?? bytes.length) - TRAILER_SIZE;
    reader.putBack(bytes.subarray(end ?? dataEnd));
    if (end) this.trailer = { crc: bytes.readUInt32LE(dataEnd), size: Number(bytes.readBigUInt64LE(dataEnd + 4)) };
    return bytes.subarray(0, dataEnd);
  }

  close(): void {}
}

/** A member ends with its own length, in eight bytes of which the last two are zero. `before` bytes came earlier. */
function findEnd(bytes: Buffer, before: number): number | undefined {
  for (let at = bytes.indexOf('\0\0', TRAILER_SIZE - 2); at >= 0; at = bytes.indexOf('\0\0', at + 1)) {
    if (bytes.readUIntLE(at - 6, 6) === before + at + 2) return at + 2;
  }
  return undefined;
}

function lzmaHeader(codedDictionary: number): Buffer {
  const power = 2 ** (codedDictionary & 0x1f);
  // All ones stand for a size that is not known.
  const header = Buffer.alloc(13, 0xff);
  header.writeUInt8(LZMA_SETTINGS);
  // Rounded up, since the engine takes only the sizes that its own encoder writes.
  header.writeUInt32LE(Math.max(power, 4096), 1);
  return header;
}
