// Inflates the start of a gzip file on another thread, while this one loads the archive code. It is only a guess at
// what will be wanted: the inflater takes it over if its own input proves to be the same bytes.
import { closeSync, readSync } from 'node:fs';
import { attempt } from '../../base/attempt.js';
import { openSync, statSync } from '../../runtime/fs.js';
import { type InflateStep, ZlibHandle } from './zlib-handle.js';

/** About as much as is inflated in the time that the loading takes. */
const INPUT_SIZE: number = 2 << 20;
const OUTPUT_SIZE: number = 8 << 20;
const HEADER_SIZE = 10;
const HAS_NAME = 0x08;

export interface HeadStart {
  zlib: ZlibHandle;
  input: Buffer;
  output: Buffer;
  /** Resolves to nothing if the data is invalid. */
  step: Promise<InflateStep | undefined>;
}

const untaken = new Map<string | undefined, HeadStart>();

/** Any failure is left for the real reading to report. */
export function beginHeadStart(path: string): void {
  const start = attempt(() => readStart(path));
  if (start?.[0] !== 0x1f || start[1] !== 0x8b || (start[3] !== 0 && start[3] !== HAS_NAME)) return;
  const input = start.subarray(start[3] === HAS_NAME ? start.indexOf(0, HEADER_SIZE) + 1 : HEADER_SIZE);
  const zlib = new ZlibHandle();
  const output = Buffer.allocUnsafeSlow(OUTPUT_SIZE);
  untaken.set(path, { zlib, input, output, step: zlib.stepInPool(input, output).catch(() => undefined) });
}

/** The caller has to close its `zlib`. */
export function takeHeadStart(path: string | undefined): HeadStart | undefined {
  const start = untaken.get(path);
  untaken.delete(path);
  return start;
}

function readStart(path: string): Buffer | undefined {
  // A pipe has no size, and must not be opened twice.
  if (statSync(path).size < INPUT_SIZE) return undefined;
  const fd = openSync(path, 'r');
  try {
    const bytes = Buffer.allocUnsafeSlow(INPUT_SIZE);
    return bytes.subarray(0, readSync(fd, bytes));
  } finally {
    closeSync(fd);
  }
}
