// Undoing a `Content-Encoding` (RFC 9110, section 8.4). tempscope asks for none, but some servers send one regardless.
import { pipeline, Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { ignore } from '../base/attempt.js';
import { hasCode, messageOf } from '../base/errors.js';
import { Failure } from './failure.js';

export function decoded(chunks: AsyncIterable<Buffer>, codings: string[]): AsyncIterable<Buffer> {
  return codings.reduceRight(undo, chunks);
}

async function* undo(chunks: AsyncIterable<Buffer>, coding: string): AsyncGenerator<Buffer> {
  const rest = chunks[Symbol.asyncIterator]();
  const first = await rest.next();
  if (first.done) return;
  const decoder = decoderFor(coding, first.value);
  decoder.write(first.value);
  try {
    yield* pipeline(Readable.from({ [Symbol.asyncIterator]: () => rest }), decoder, ignore);
  } catch (cause) {
    // Errors of the download arrive here too, and pass unchanged. Only zlib's have an `errno` but no `syscall`.
    if (!('errno' in Object(cause)) || 'syscall' in Object(cause)) throw cause;
    if (hasCode(cause, 'Z_BUF_ERROR')) throw new Failure('the download was cut short', { cause, isTransient: true });
    throw new Failure(`its Content-Encoding, ${coding}, could not be undone (${messageOf(cause)})`, { cause });
  }
}

function decoderFor(coding: string, [firstByte = 0]: Buffer): Transform {
  const options = { chunkSize: 256 << 10 };
  if (coding === 'br') return zlib.createBrotliDecompress(options);
  // Node 20's types lack `createZstdDecompress`.
  if (coding === 'zstd') return Reflect.get(zlib, 'createZstdDecompress')(options);
  if (coding !== 'deflate') return zlib.createGunzip(options);
  // Some servers leave out the zlib wrapper, whose first byte names the method 8.
  return (firstByte & 0x0f) === 8 ? zlib.createInflate(options) : zlib.createInflateRaw(options);
}
