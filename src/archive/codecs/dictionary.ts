// The engine's memory has a bound, which catches every format. Where a header gives the size of the dictionary it is
// checked first, since that is exact, and since the engine takes a size near 4 GiB for damage.
import { crc32 } from 'node:zlib';
import { formatBytes } from '../../base/text.js';
import type { ReadContext } from '../api/context.js';

const XZ_BLOCK_START = 12;
/** The stream's header and the longest header of a block. */
export const XZ_HEAD_SIZE: number = XZ_BLOCK_START + 1024;
const LZMA2_FILTER: Buffer = Buffer.of(0x21, 1);

export function checkDictionary(size: number, context: ReadContext): void {
  if (size > context.limits.maxDictionary)
    throw context.overLimit('maxDictionary', `needs a dictionary of ${formatBytes(size)}`);
}

/** LZMA2 gives the size in one byte. An invalid one is left for the decoder to report. */
export function lzma2Dictionary(code: number): number {
  return code > 40 ? 0 : (2 + (code & 1)) * 2 ** ((code >> 1) + 11);
}

/** That of the first block, where LZMA2 is always the last filter. */
export function xzDictionary(head: Buffer): number {
  const end = XZ_BLOCK_START + 4 * (head[XZ_BLOCK_START] ?? 0);
  const header = head.subarray(XZ_BLOCK_START, end);
  if (header.length === 0 || end + 4 > head.length || crc32(header) !== head.readUInt32LE(end)) return 0;
  const filter = header.lastIndexOf(LZMA2_FILTER);
  return filter < 0 ? 0 : lzma2Dictionary(header[filter + LZMA2_FILTER.length] ?? 0);
}
