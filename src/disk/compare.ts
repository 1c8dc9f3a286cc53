import { closeSync, readSync, type Stats } from 'node:fs';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { openSync, readlinkSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { OPEN_TO_READ } from './descriptor.js';

const CHUNK = 256 << 10;

/** Shared by all comparisons, since none pauses between reading and comparing. */
let buffers: [Buffer, Buffer] | undefined;

/**
 * Compares two links, or two files of equal size. `stats` fits both. A file that we may not read counts as different.
 */
export function* haveSameContent(a: string | Buffer, b: string | Buffer, stats: Stats): Steps<boolean> {
  if (stats.isSymbolicLink()) return readlinkSync(a, 'buffer').equals(readlinkSync(b, 'buffer'));
  try {
    return stats.isFile() && (yield* haveSameBytes(a, b, stats.size));
  } catch (error) {
    if (hasCode(error, 'EACCES')) return false;
    throw error;
  }
}

/** Whether two files of `size` bytes are equal. It stops at the first difference, and its memory does not grow. */
function* haveSameBytes(a: string | Buffer, b: string | Buffer, size: number): Steps<boolean> {
  if (size === 0) return true;
  buffers ??= [Buffer.allocUnsafeSlow(CHUNK), Buffer.allocUnsafeSlow(CHUNK)];
  const [left, right] = buffers;
  const fds: number[] = [];
  try {
    for (const path of [a, b]) fds.push(openSync(path, OPEN_TO_READ));
    for (let at = 0; at < size; ) {
      if (at > 0) yield 0;
      const wanted = readSync(fds[0] as number, left, 0, Math.min(CHUNK, size - at), at);
      const length = readSync(fds[1] as number, right, 0, wanted, at);
      if (length === 0 || left.compare(right, 0, length, 0, length) !== 0) return false;
      at += length;
    }
    return true;
  } finally {
    for (const fd of fds) attempt(() => closeSync(fd));
  }
}
