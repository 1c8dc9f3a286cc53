// A compressed file can be several streams in a row, and mail programs, signers and tapes add bytes after the last.

import { formatBytes } from '../../base/text.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import type { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, transformed } from '../source/byte-stream.js';

/** Real padding and signatures are a few kilobytes. Gigabytes would keep the result waiting. */
export const MOST_IGNORED: number = 64 << 20;

export function tooMuchAfter(codec: string, context: ReadContext): Error {
  return context.corrupt(`over ${formatBytes(MOST_IGNORED)} of other data follow its ${codec} data`);
}

export function damagedLaterStream(codec: string, context: ReadContext): Error {
  return context.corrupt(`one of its later ${codec} streams is invalid or cut short`);
}

/**
 * Call it after a whole stream. Returns true with `reader` at the next stream, or reads on to the end and returns
 * false. Bytes that nearly match `magic` are a damaged stream, and an error: ignoring them would lose data.
 */
export function* findNextStream(
  reader: ByteReader,
  magic: Buffer,
  codec: string,
  context: ReadContext,
): Steps<boolean> {
  const limit = reader.position + MOST_IGNORED;
  for (let chunk = yield* reader.next(); chunk; chunk = yield* reader.next()) {
    let at = 0;
    while (chunk[at] === 0) at++;
    reader.putBack(chunk.subarray(at));
    if (at < chunk.length) break;
    if (reader.position > limit) throw tooMuchAfter(codec, context);
  }
  const start = yield* reader.peek(magic.length);
  if (start.length === 0 || start.equals(magic)) return start.length > 0;
  const matching = start.filter((byte, at) => byte === magic[at]).length;
  const lacksFirstByte = start.subarray(0, -1).equals(magic.subarray(1));
  if (matching >= Math.min(start.length, magic.length - 1) || lacksFirstByte) throw damagedLaterStream(codec, context);
  if (yield* reader.skipTo(limit)) throw tooMuchAfter(codec, context);
  return false;
}

/** Leaves out the zeros at the very end, all but `keep` of them. `bsdtar` pads what it writes to a pipe. */
export function withoutPadding(input: ByteStream, keep: number, codec: string, context: ReadContext): ByteStream {
  let zeros = 0;
  return transformed(input, (chunk) => {
    if (!chunk) return [Buffer.alloc(Math.min(zeros, keep))];
    const end = chunk.findLastIndex((byte) => byte !== 0) + 1;
    const released = end > 0 ? [Buffer.alloc(zeros), chunk.subarray(0, end)] : [];
    zeros = (end > 0 ? 0 : zeros) + chunk.length - end;
    if (zeros > MOST_IGNORED) throw tooMuchAfter(codec, context);
    return released;
  });
}
