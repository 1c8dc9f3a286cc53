import { createInflateRaw } from 'node:zlib';
import { codeOf } from '../../base/errors.js';
import { SMALL_IO } from '../../disk/descriptor.js';
import { IS_NODE } from '../../runtime/host.js';
import type { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, oneChunkAhead } from '../source/byte-stream.js';
import { BLOCK, type TwoBuffers } from '../source/random-access.js';
import { decodeAhead } from './decode-ahead.js';
import { hasZlibHandle, inflateWithHandle } from './zlib-handle.js';

/** After each chunk zlib waits for this thread, which may be writing files. Large chunks make that rare. */
const LARGEST_CHUNK: number = 4 * BLOCK;

export function isZlibError(error: unknown): boolean {
  return String(codeOf(error)).startsWith('Z_');
}

/** Other runtimes imitate zlib's handle, but not in the thread pool. */
export function canReuseOutput(): boolean {
  return IS_NODE && hasZlibHandle();
}

export interface InflateOptions {
  isSync: boolean;
  /** About how much output there will be. A wrong guess only costs time. */
  likelySize: number;
  /** How many bytes an asynchronous call may inflate ahead of the consumer. */
  mostAhead?: number | undefined;
  /** Memory to inflate into, for a consumer that keeps no chunk. Give it only where `canReuseOutput`. */
  output?: TwoBuffers | undefined;
}

/** Inflates one Deflate stream. At its end, `reader` stands just after it. Closing the result leaves `reader` open. */
export function inflate(reader: ByteReader, { isSync, likelySize, mostAhead, output }: InflateOptions): ByteStream {
  // With a byte to spare, zlib sees the end in the same step.
  const chunkSize = Math.min(Math.max(likelySize + 1, 4096), LARGEST_CHUNK);
  const usesPool = !isSync && likelySize > SMALL_IO;
  if (usesPool && !output) return decodeAhead(createInflateRaw({ chunkSize }), reader, mostAhead);
  if (!hasZlibHandle())
    return (require('./inflate-in-js.js') as typeof import('./inflate-in-js.js')).inflateInJs(reader, 'Deflate');
  const nextOutput = (): Buffer => output?.next(chunkSize) ?? Buffer.allocUnsafe(chunkSize);
  const inflated = inflateWithHandle(reader, { usesPool, nextOutput });
  return usesPool ? oneChunkAhead(inflated) : inflated;
}
