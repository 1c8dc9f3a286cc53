import type { ReadContext } from '../api/context.js';
import type { ByteStream } from '../source/byte-stream.js';
import { decodeGzip } from './gzip.js';

/** A compression that wraps a whole file. */
export interface Codec {
  /** What messages call it. */
  name: string;
  /** Tests the first bytes, as a string with one character for each. */
  magic: RegExp;
  /** Nothing marks the end of its data, so it cannot tell when that is cut short. */
  hasNoEnd?: boolean;
  /** Takes over `input`. Damage is `ERR_ARCHIVE_CORRUPT`, and an error of `input` passes unchanged. */
  decode(input: ByteStream, context: ReadContext): ByteStream;
}

const viaEngine = (): typeof import('./via-engine.js') => require('./via-engine.js');
const zstandard = (): typeof import('./zstandard.js') => require('./zstandard.js');
const lzip = (): typeof import('./lzip.js') => require('./lzip.js');

// biome-ignore-start lint/suspicious/noControlCharactersInRegex: these are binary signatures.
const CODECS: readonly Codec[] = [
  { name: 'gzip', magic: /^\x1f\x8b/, decode: decodeGzip },
  { name: 'xz', magic: /^\xfd7zXZ\0/, decode: (input, context) => viaEngine().decodeXz(input, context) },
  { name: 'bzip2', magic: /^BZh[1-9]/, decode: (input, context) => viaEngine().decodeBzip2(input, context) },
  {
    name: 'Zstandard',
    // The second form is a skippable frame, with which pzstd starts. So do parallel LZ4 tools, before an LZ4 frame.
    magic: /^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18(?!.{8}\x04\x22\x4d\x18))/s,
    decode: (input, context) => zstandard().decodeZstandard(input, context),
  },
  {
    name: 'compress (.Z)',
    magic: /^\x1f\x9d/,
    hasNoEnd: true,
    decode: (input, context) => viaEngine().decodeCompress(input, context),
  },
  { name: 'lzip', magic: /^LZIP\x01/, decode: (input, context) => lzip().decodeLzip(input, context) },
  {
    name: 'LZMA',
    // It has no signature. This is the usual settings, a dictionary size, an unknown or likely size, and a zero.
    magic: /^[\x5d\x5e\x6c]\0..{2}(\xff{8}|.{5}\0{3})\0/s,
    decode: (input, context) => viaEngine().decodeLzma(input, context),
  },
];
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: these are binary signatures.

/** How many compressions may wrap one archive. */
export const MOST_LAYERS = 3;

export function codecFor(head: Buffer): Codec | undefined {
  const start = head.toString('latin1', 0, 16);
  return CODECS.find(({ magic }) => magic.test(start));
}
