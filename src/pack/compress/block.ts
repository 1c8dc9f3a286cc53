import { constants, deflateRawSync, type ZlibOptions } from 'node:zlib';

/** A stretch of data that can be deflated by itself, on any thread. */
export interface Block {
  bytes: Uint8Array;
  /** The data just before it, which matches may refer to. */
  dictionary: Uint8Array | undefined;
  level: number;
  /** Any other block ends on a byte boundary, so that the next one's output can simply follow. */
  isLast: boolean;
}

export function zlibOptionsFor({ bytes, dictionary, level, isLast }: Block): ZlibOptions {
  const flush = isLast ? constants.Z_FINISH : constants.Z_SYNC_FLUSH;
  // With room for the worst case, zlib does it in one call. Its bytes could otherwise depend on where it was paused.
  const chunkSize = bytes.length + (bytes.length >> 8) + 128;
  return { level, flush, finishFlush: flush, chunkSize, ...(dictionary && { dictionary }) };
}

export function deflateBlockSync(block: Block): Buffer {
  return deflateRawSync(block.bytes, zlibOptionsFor(block));
}
