import { closeSync, constants, futimesSync, writeSync } from 'node:fs';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { setTimes } from '../../disk/attributes.js';
import { realNow } from '../../runtime/clock.js';
import { openSync } from '../../runtime/fs.js';

/** Exclusive, so that it never opens a link or anything else that is there. */
export const NEW_FILE: number = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;

/** The access time of all that is extracted. With an old one, the system's cleaner would delete it while it is in use. */
export function accessTime(): number {
  return realNow() / 1000;
}

/**
 * Writes a small file, whose content is `bytes` from `start` up to `end`. `time` is in milliseconds since 1970.
 *
 * It calls Node directly, without the helpers of disk/. V8 would optimise each helper apart, with Node's functions
 * inlined every time, which for 10,000 files costs as much as writing them.
 */
export function writeNewFile(
  path: string,
  mode: number,
  time: number,
  bytes: Uint8Array,
  start: number,
  end: number,
): void {
  // A number is cheaper than a Date, but Node takes a negative one for "now".
  const stamp = time < 0 ? new Date(time) : time / 1000;
  const fd = openSync(path, NEW_FILE, mode);
  try {
    for (let at = start; at < end; ) at += writeSync(fd, bytes, at, end - at);
    try {
      futimesSync(fd, accessTime(), stamp);
    } catch (error) {
      if (!hasCode(error, 'ERR_ACCESS_DENIED')) throw error;
      setTimes(fd, path, accessTime(), stamp);
    }
  } catch (error) {
    attempt(() => closeSync(fd));
    throw error;
  }
  closeSync(fd);
}
