// tar, ar and cpio are all a row of members, each a header and then its content. They differ only in their headers.
import { formatBytes, quote } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import type { ByteReader } from '../../source/byte-reader.js';
import type { RawEntry, Regions } from '../format.js';

/** Real padding is a few kilobytes. Gigabytes of it would keep a refusal waiting. */
export const MOST_PADDING: number = 64 << 20;

/** Text fields hold one character for each byte, since their encoding is not known yet. */
export interface Member {
  name: string;
  linkName: string;
  type: RawEntry['type'];
  mode: number;
  /** The bytes that the archive stores for it. */
  size: number;
  /** Seconds since 1970. */
  mtime: number;
  /** For a file with holes: its whole size, and where the stored bytes belong. */
  sparse?: { size: number; regions: Regions } | undefined;
  /** The sum of the content's bytes, where the format stores it. */
  byteSum?: number | undefined;
}

/** One pass over the headers. After each, the member's content is next in `bytes`, and may be left unread. */
export interface Members {
  readonly bytes: ByteReader;
  /** No member takes fewer bytes of the archive than this. */
  readonly leastSize: number;
  /** Set at the end, if what follows from this position on may be another archive. */
  readonly unreadFrom?: number | undefined;
  /** Returns nothing at the end, once the archive has proved whole. */
  next(): Steps<Member | undefined>;
}

export function cutShort(context: ReadContext, entry?: string): Error {
  return context.corrupt(entry === undefined ? 'it is cut short' : `it is cut short in ${quote(entry)}`, entry);
}

export function invalidHeader(position: number, context: ReadContext): Error {
  return context.corrupt(`the header at byte ${position} is invalid`);
}

export function* takeExactly(bytes: ByteReader, length: number, context: ReadContext): Steps<Buffer> {
  const taken = bytes.takeIfReady(length) ?? (yield* bytes.take(length));
  if (taken.length < length) throw cutShort(context);
  return taken;
}

/** The text before the first zero byte. */
export function textOf(field: Buffer): string {
  const end = field.indexOf(0);
  return field.toString('latin1', 0, end < 0 ? field.length : end);
}

/** Passes over zeros and newlines. Returns whether the bytes end there. */
export function* skipPadding(bytes: ByteReader, context: ReadContext): Steps<boolean> {
  const limit = bytes.position + MOST_PADDING;
  for (let chunk = yield* bytes.next(); chunk; chunk = yield* bytes.next()) {
    const end = chunk.findIndex((byte) => byte !== 0 && byte !== 0x0a);
    if (end >= 0) {
      bytes.putBack(chunk.subarray(end));
      return false;
    }
    if (bytes.position > limit) throw context.corrupt(`over ${formatBytes(MOST_PADDING)} of padding follow its end`);
  }
  return true;
}
