// The compressions of a tar. Each takes the tar in blocks, and the first one that is shorter than `BLOCK_SIZE` ends it.
import type { Transform } from 'node:stream';
import zlib, { type Zlib } from 'node:zlib';
import { TempError } from '../../base/errors.js';
import type { PackRequest } from '../arguments.js';
import { BLOCK_SIZE, Deflater } from '../deflate.js';

/** Compresses the next block. It may be called again before the previous result is ready. */
export type Compress = (block: Buffer) => Promise<Buffer>;

/** Without a file name or time, and with Unix as the system, so that the bytes are the same everywhere. */
const GZIP_HEADER: readonly number[] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];
const NOTHING: Buffer = Buffer.alloc(0);

const { createZstdCompress } = zlib as { createZstdCompress?: (options: object) => Transform & Zlib };
/** The numbers of two parameters in zstd.h. Node 20's types lack their names. */
const ZSTD_LEVEL = 100;
const ZSTD_CHECKSUM = 201;
/** Stands in for `level: 0`, which to Zstandard means its default. At this level it hardly compresses. */
const ZSTD_LOWEST_LEVEL = -131_072;

export function compressorOf({ format, level }: PackRequest): Compress {
  if (format === 'tgz') return gzip(level);
  return format === 'tar.zst' ? zstandard(level) : async (block) => block;
}

function gzip(level: number): Compress {
  const deflater = new Deflater(level);
  let crc = 0;
  let length = 0;
  return async (block) => {
    const header = Buffer.from(length === 0 ? GZIP_HEADER : []);
    // Given an empty buffer, crc32 may forget the value so far.
    if (block.length > 0) crc = zlib.crc32(block, crc);
    length += block.length;
    const isLast = block.length < BLOCK_SIZE;
    const trailer = Buffer.alloc(isLast ? 8 : 0);
    if (isLast) {
      trailer.writeUInt32LE(crc, 0);
      trailer.writeUInt32LE(length % 2 ** 32, 4);
    }
    const deflated = await deflater.deflate(block);
    return header.length > 0 || isLast ? Buffer.concat([header, deflated, trailer]) : deflated;
  };
}

/** One frame, on one core. A frame for each block could use more, but Node's own decoder may stop after the first. */
function zstandard(level: number): Compress {
  if (!createZstdCompress) {
    const message = `Packing a tar.zst needs Node 22.15 or later, and this is ${process.version}. Use a newer Node, or pack a tgz.`;
    throw new TempError('ERR_ARCHIVE_UNSUPPORTED', message);
  }
  const params = { [ZSTD_LEVEL]: level || ZSTD_LOWEST_LEVEL, [ZSTD_CHECKSUM]: 1 };
  const stream = createZstdCompress({ params, chunkSize: BLOCK_SIZE });
  const ready: Buffer[] = [];
  const waiting = new Set<(error: unknown) => void>();
  stream.on('data', (chunk) => ready.push(chunk));
  stream.on('error', (error) => {
    for (const reject of waiting) reject(error);
  });
  return (block) =>
    new Promise((resolve, reject) => {
      waiting.add(reject);
      const done = (error?: Error | null): void => {
        waiting.delete(reject);
        if (error) reject(error);
        else resolve(Buffer.concat(ready.splice(0)));
      };
      if (block.length === BLOCK_SIZE) stream.write(block, done);
      else stream.once('end', done).write(NOTHING, () => endWith(stream, block));
    });
}

/**
 * Call it when `stream` is idle. Node compresses the last block to other bytes if that has to wait behind another write,
 * so this must not be left to timing: an empty write makes it wait, unless it is the only block.
 */
function endWith(stream: Transform & Zlib, block: Buffer): void {
  if (stream.bytesWritten > 0) stream.write(NOTHING);
  stream.end(block);
}
