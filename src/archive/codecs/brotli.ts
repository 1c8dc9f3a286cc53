// Brotli, as the Zstandard edition of 7-Zip puts it in a 7z archive.
import { createBrotliDecompress } from 'node:zlib';
import { codeOf } from '../../base/errors.js';
import type { Steps } from '../../runtime/steps.js';
import type { Explain } from '../engine/errors.js';
import { ByteReader, decodingAll } from '../source/byte-reader.js';
import { type ByteStream, concatenated, explainingErrors } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';
import { decodeAhead } from './decode-ahead.js';

/** With several threads it writes a row of streams, each after a header that has this mark and its length. */
const PIECE_MARK = 0x184d2a50;
const PIECE_HEADER_SIZE = 16;

export function decodeBrotli(input: ByteStream, explain: Explain): ByteStream {
  const reader = new ByteReader(input);
  function* nextPiece(): Steps<ByteStream | undefined> {
    const header = yield* reader.peek(PIECE_HEADER_SIZE);
    if (header.length === 0) return undefined;
    const isMarked = header.length === PIECE_HEADER_SIZE && header.readUInt32LE() === PIECE_MARK;
    if (isMarked) yield* reader.take(PIECE_HEADER_SIZE);
    const piece = reader.until(isMarked ? reader.position + header.readUInt32LE(8) : Infinity);
    return decodingAll(piece, (bytes) => decodeAhead(createBrotliDecompress({ chunkSize: BLOCK }), bytes));
  }
  return explainingErrors(concatenated(nextPiece, input), (error) =>
    /^(Z_|ERR__?(ERROR|BROTLI))/.test(String(codeOf(error))) ? explain('invalid') : error,
  );
}
