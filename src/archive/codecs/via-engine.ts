// The compressions that the engine reads as one stream.
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { explainFailure } from '../engine/errors.js';
import { decodeWithEngine } from '../engine/run.js';
import { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, fromAsync, toAsync } from '../source/byte-stream.js';
import { damagedLaterStream, MOST_IGNORED, tooMuchAfter, withoutPadding } from './between-streams.js';
import { checkDictionary, XZ_HEAD_SIZE, xzDictionary } from './dictionary.js';

interface Compression {
  name: string;
  /** 7-Zip's name for it. */
  type: string;
  /** Whether the last bytes of a file are those of a stream. */
  endsStream?(tail: Buffer): boolean;
}

const TAIL_SIZE = 64;
const BZIP2_END = 0x177245385090n;

export function decodeXz(input: ByteStream, context: ReadContext): ByteStream {
  const endsStream = (tail: Buffer): boolean => tail.toString('latin1').endsWith('YZ');
  const reader = new ByteReader(withoutPadding(input, 0, 'xz', context));
  const checked: ByteStream = {
    *next(): Steps<Buffer | undefined> {
      if (reader.position === 0) checkDictionary(xzDictionary(yield* reader.peek(XZ_HEAD_SIZE)), context);
      return yield* reader.next();
    },
    close: () => reader.close(),
  };
  return decode({ name: 'xz', type: 'xz', endsStream }, checked, context);
}

export function decodeBzip2(input: ByteStream, context: ReadContext): ByteStream {
  // The mark of the end is followed by a CRC, and up to seven bits that fill the last byte.
  const endsStream = (tail: Buffer): boolean => {
    const bits = BigInt(`0x0${tail.toString('hex')}`);
    return [0, 1, 2, 3, 4, 5, 6, 7].some((fill) => BigInt.asUintN(48, bits >> BigInt(32 + fill)) === BZIP2_END);
  };
  return decode({ name: 'bzip2', type: 'bzip2', endsStream }, input, context);
}

export function decodeCompress(input: ByteStream, context: ReadContext): ByteStream {
  return decode({ name: 'compress (.Z)', type: 'Z' }, input, context);
}

export function decodeLzma(input: ByteStream, context: ReadContext): ByteStream {
  // It has no mark at its end, so only padding and a newline are known not to be a stream.
  const endsStream = (tail: Buffer): boolean => tail.at(-1) !== 0 && tail.at(-1) !== 0x0a;
  // Twelve zeros stay, since the data may end in some. Thirteen would look like the header of another stream.
  const trimmed = withoutPadding(input, 12, 'LZMA', context);
  return decode({ name: 'LZMA', type: 'lzma', endsStream }, trimmed, context);
}

/**
 * The engine stops at bytes that do not start a stream. Those are ignored, unless the file ends as a stream does: then
 * they are a stream whose start is damaged.
 */
function decode({ name, type, endsStream }: Compression, input: ByteStream, context: ReadContext): ByteStream {
  let tail: Buffer = Buffer.alloc(0);
  async function* keepingTail(): AsyncGenerator<Buffer> {
    for await (const chunk of toAsync(input)) {
      tail = Buffer.concat([tail, chunk.subarray(-TAIL_SIZE)]).subarray(-TAIL_SIZE);
      yield chunk;
    }
  }
  const chunks = keepingTail();
  const checkBytesAfter = async (): Promise<void> => {
    let ignored = 0;
    for await (const chunk of chunks) {
      ignored += chunk.length;
      if (ignored > MOST_IGNORED) throw tooMuchAfter(name, context);
    }
    if (endsStream?.(tail)) throw damagedLaterStream(name, context);
  };
  return decodeWithEngine(
    {
      type,
      need: `is compressed with ${name}`,
      input: fromAsync(chunks, input),
      excuses: { 'bytes-after': endsStream && checkBytesAfter },
      explain: (kind) => explainFailure(kind, { label: `its ${name} data` }, context),
    },
    context,
  );
}
