import { createInflateRaw } from 'node:zlib';
import { codeOf } from '../../base/errors.js';
import { SMALL_IO } from '../../disk/descriptor.js';
import type { ByteReader } from '../source/byte-reader.js';
import type { ByteStream } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';
import { decodeAhead } from './decode-ahead.js';
import { inflateSync } from './inflate-sync.js';

/** After each chunk zlib waits for this thread, which may be writing files. Large chunks make that rare. */
const LARGEST_CHUNK: number = 2 * BLOCK;

export function isZlibError(error: unknown): boolean {
  return String(codeOf(error)).startsWith('Z_');
}

export interface InflateOptions {
  isSync: boolean;
  /** About how much output there will be. A wrong guess only costs time. */
  likelySize: number;
  /** How many bytes an asynchronous call may inflate ahead of the consumer. */
  mostAhead?: number | undefined;
}

/** Inflates one Deflate stream. At its end, `reader` stands just after it. Closing the result leaves `reader` open. */
export function inflate(reader: ByteReader, { isSync, likelySize, mostAhead }: InflateOptions): ByteStream {
  // With a byte to spare, zlib sees the end in the same step.
  const chunkSize = Math.min(Math.max(likelySize + 1, 4096), LARGEST_CHUNK);
  if (isSync || likelySize <= SMALL_IO) return inflateSync(reader, chunkSize);
  return decodeAhead(createInflateRaw({ chunkSize }), reader, mostAhead);
}
