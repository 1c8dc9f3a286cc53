import { promisify } from 'node:util';
import { crc32, gunzip, gunzipSync } from 'node:zlib';
import { hasCode } from '../../../base/errors.js';
import { SMALL_IO } from '../../../disk/descriptor.js';
import { type Steps, slowCall } from '../../../runtime/steps.js';
import { isZlibError } from '../../codecs/inflate.js';
import { inflateWithHandle } from '../../codecs/zlib-handle.js';
import { ByteReader } from '../../source/byte-reader.js';
import { blocksOf, bufferBytes, type TwoBuffers } from '../../source/random-access.js';
import type { Located, Taken } from '../format.js';
import { viewOf } from './content.js';
import type { ZipRecord } from './record.js';

/** The first four bytes of a gzip header. The other six may be anything. */
const GZIP_START = 0x1f8b0800;
const GZIP_HEADER_SIZE = 10;
const GZIP_TRAILER_SIZE = 8;

/** A small entry, and where its data starts in the buffer that holds it. */
export type Packed = Located<Taken<ZipRecord>>;

/**
 * Inflates many small entries in one call, and returns their contents end to end, with each `start` updated.
 * It overwrites `block`.
 *
 * Setting zlib up costs more than inflating a small file. But a deflate stream with a header, CRC and size around it
 * is a gzip member, and zlib reads any number of those in a row: so one call does them all, on another core.
 * Returns nothing if that fails. The caller then streams the entries one by one, to find which is damaged.
 */
export function* inflateTogether(block: Buffer, entries: Packed[], memory?: TwoBuffers): Steps<Buffer | undefined> {
  const members = block.subarray(0, wrapAsGzip(block, entries));
  const total = layEndToEnd(entries);
  try {
    const output = yield* memory ? gunzipInto(memory, members, total) : gunzipAtMost(members, total);
    return output?.length === total ? output : undefined;
  } catch (error) {
    if (!isZlibError(error) && !hasCode(error, 'ERR_BUFFER_TOO_LARGE')) throw error;
    return undefined;
  }
}

function* gunzipInto(memory: TwoBuffers, members: Buffer, total: number): Steps<Buffer | undefined> {
  const reader = new ByteReader(blocksOf(bufferBytes(members), 0, members.length, true));
  const nextOutput = (): Buffer => memory.next(total + 1);
  const content = inflateWithHandle(reader, { isGzip: true, usesPool: total > SMALL_IO, nextOutput });
  try {
    const output = (yield* content.next()) ?? Buffer.alloc(0);
    // Only reading on shows whether the last member has its end.
    return (yield* content.next()) ? undefined : output;
  } finally {
    content.close();
  }
}

function gunzipAtMost(members: Buffer, total: number): Steps<Buffer> {
  const options = { chunkSize: Math.max(total + 1, 64), maxOutputLength: total + 1 };
  return slowCall(
    () => gunzipSync(members, options),
    () => promisify(gunzip)(members, options),
  );
}

/** Works in place, since gzip's wrapping is shorter than the local header that it replaces. Returns the new length. */
function wrapAsGzip(block: Buffer, entries: Packed[]): number {
  const view = viewOf(block);
  let at = 0;
  for (const { item, start } of entries) {
    const { compressedSize, crc, size } = item.raw;
    view.setUint32(at, GZIP_START);
    block.copyWithin(at + GZIP_HEADER_SIZE, start, start + compressedSize);
    at += GZIP_HEADER_SIZE + compressedSize + GZIP_TRAILER_SIZE;
    view.setUint32(at - 8, crc, true);
    view.setUint32(at - 4, size, true);
  }
  return at;
}

function layEndToEnd(entries: Packed[]): number {
  let end = 0;
  for (const entry of entries) {
    entry.start = end;
    end += entry.item.raw.size;
  }
  return end;
}

/** Even after zlib's own check: a crafted entry could hold a trailer and header of its own, and shift the others. */
export function areIntact(entries: Packed[], { buffer, byteOffset, length }: Buffer): boolean {
  for (const { item, start } of entries) {
    const { size, crc } = item.raw;
    if (start + size > length || crc32(new Uint8Array(buffer, byteOffset + start, size)) !== crc) return false;
  }
  return true;
}
