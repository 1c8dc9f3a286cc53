// Zstandard's frames (RFC 8878) are told apart here, and decoded by Node where it can, or else by the engine. Node's
// decoder alone would stop after the first frame, and some versions do not notice that a frame is cut short.
import zlib from 'node:zlib';
import { codeOf } from '../../base/errors.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { type Explain, explainFailure } from '../engine/errors.js';
import { ByteReader, decodingAll } from '../source/byte-reader.js';
import { type ByteStream, concatenated, explainingErrors } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';
import { findNextStream } from './between-streams.js';
import { decodeAhead, type NodeDecoder } from './decode-ahead.js';
import { checkDictionary } from './dictionary.js';

const MAGIC: Buffer = Buffer.of(0x28, 0xb5, 0x2f, 0xfd);
const SKIPPABLE = 0x184d2a5;
const Flag = { hasChecksum: 0x04, isOneSegment: 0x20 } as const;
const RUN_BLOCK = 1;
const WINDOW_LOG_MAX = 100;
const GATHERED: number = 256 * 1024;

/** `need` and `explain` are as for the engine. The defaults suit a file that is compressed as a whole. */
export function decodeZstandard(
  input: ByteStream,
  context: ReadContext,
  need = 'is compressed with Zstandard',
  explain: Explain = (kind) => explainFailure(kind, { label: 'its Zstandard data' }, context),
): ByteStream {
  context.requireAsync(need);
  const frames = new Frames(input, context, explain);
  const { createZstdDecompress } = zlib as { createZstdDecompress?: (options: object) => NodeDecoder };
  if (!createZstdDecompress) {
    const { decodeWithEngine } = require('../engine/run.js') as typeof import('../engine/run.js');
    const all = concatenated(() => frames.next(), input);
    return decodeWithEngine({ type: 'zstd', need, input: all, explain }, context);
  }
  const start = (): NodeDecoder => createZstdDecompress({ chunkSize: BLOCK, params: { [WINDOW_LOG_MAX]: 31 } });
  const decoded = concatenated(function* () {
    const frame = yield* frames.next();
    return frame && decodingAll(frame, (bytes) => decodeAhead(start(), bytes));
  }, input);
  return explainingErrors(decoded, (error) => {
    const code = String(codeOf(error));
    if (!/^Z(STD)?_/.test(code)) return error;
    return explain(code.includes('checksum') ? 'checksum' : code.includes('memory') ? 'no-memory' : 'invalid');
  });
}

class Frames {
  readonly #reader: ByteReader;
  readonly #context: ReadContext;
  readonly #explain: Explain;
  #hasHadFrame = false;

  constructor(input: ByteStream, context: ReadContext, explain: Explain) {
    this.#reader = new ByteReader(input, context.signal);
    this.#context = context;
    this.#explain = explain;
  }

  /** The bytes of the next frame that has content. Read it to its end before asking for another. */
  *next(): Steps<ByteStream | undefined> {
    const reader = this.#reader;
    for (let start = yield* reader.peek(4); start.length === 4 && start.readUInt32LE() >>> 4 === SKIPPABLE; ) {
      const size = (yield* this.#take(8)).readUInt32LE(4);
      if (!(yield* reader.skipTo(reader.position + size))) throw this.#explain('cut');
      start = yield* reader.peek(4);
      yield 0;
    }
    if (this.#hasHadFrame && !(yield* findNextStream(reader, MAGIC, 'Zstandard', this.#context))) return undefined;
    this.#hasHadFrame = true;
    return this.#frameAfter(yield* this.#readHeader());
  }

  *#readHeader(): Steps<Buffer> {
    const start = yield* this.#take(5);
    if (!start.subarray(0, 4).equals(MAGIC)) throw this.#explain('invalid');
    const flags = start.readUInt8(4);
    const windowBytes = flags & Flag.isOneSegment ? 0 : 1;
    const idBytes = [0, 1, 2, 4][flags & 3] as number;
    const sizeBytes = [1 - windowBytes, 2, 4, 8][flags >> 6] as number;
    const fields = yield* this.#take(windowBytes + idBytes + sizeBytes);
    const numberAt = (at: number, length: number): number =>
      fields.subarray(at, at + length).reduceRight((sum, byte) => sum * 256 + byte, 0);

    if (numberAt(windowBytes, idBytes) !== 0) {
      const problem = 'is damaged, or needs a separate Zstandard dictionary. If you have one, run `zstd -d -D` first.';
      throw this.#context.error('ERR_ARCHIVE_CORRUPT', problem);
    }
    const descriptor = numberAt(0, 1);
    const window = windowBytes ? 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8) : Infinity;
    const needed = Math.min(window, sizeBytes ? numberAt(windowBytes + idBytes, sizeBytes) : Infinity);
    checkDictionary(needed, this.#context);
    return Buffer.concat([start, fields]);
  }

  #frameAfter(header: Buffer): ByteStream {
    const checksumSize = header.readUInt8(4) & Flag.hasChecksum ? 4 : 0;
    const take = (length: number): Steps<Buffer> => this.#take(length);
    const pieces = [header];
    let isOver = false;
    return {
      *next(): Steps<Buffer | undefined> {
        for (let gathered = 0; !isOver && gathered < GATHERED && pieces.length < 1000; ) {
          const blockHeader = yield* take(3);
          const fields = blockHeader.readUIntLE(0, 3);
          isOver = (fields & 1) === 1;
          const size = ((fields >> 1) & 3) === RUN_BLOCK ? 1 : fields >> 3;
          pieces.push(blockHeader, yield* take(size + (isOver ? checksumSize : 0)));
          gathered += size;
        }
        return pieces.length > 0 ? Buffer.concat(pieces.splice(0)) : undefined;
      },
      close(): void {},
    };
  }

  *#take(length: number): Steps<Buffer> {
    const bytes = yield* this.#reader.take(length);
    if (bytes.length < length) throw this.#explain('cut');
    return bytes;
  }
}
