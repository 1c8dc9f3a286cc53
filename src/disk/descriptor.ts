import { closeSync, constants, writeSync } from 'node:fs';
import { attempt } from '../base/attempt.js';

const { O_CREAT, O_NOFOLLOW = 0, O_RDONLY, O_TRUNC, O_WRONLY } = constants;

export const OPEN_TO_REPLACE: number = O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW;
export const OPEN_TO_READ: number = O_RDONLY | O_NOFOLLOW;

/** Up to this many bytes, a synchronous call costs less than handing the work to the thread pool. */
export const SMALL_IO: number = 64 * 1024;
/** Node refuses a single write of 2 GiB. */
const LARGEST_WRITE: number = 1 << 30;

/** Closes `fd` afterwards. A failure to close counts only if `use` succeeded. */
export function usingDescriptorSync<T>(fd: number, use: (fd: number) => T): T {
  let result: T;
  try {
    result = use(fd);
  } catch (error) {
    attempt(() => closeSync(fd));
    throw error;
  }
  closeSync(fd);
  return result;
}

export function writeAllSync(fd: number, bytes: Uint8Array, start = 0, end = bytes.length): void {
  for (let at = start; at < end; ) at += writeSync(fd, bytes, at, Math.min(end - at, LARGEST_WRITE));
}
