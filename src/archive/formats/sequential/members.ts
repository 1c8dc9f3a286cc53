// tar, ar and cpio are all a row of members, each a header and then its content. They differ only in their headers.
import { formatBytes, quote } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { Source } from '../../source/source.js';
import type { RawEntry, Regions } from '../format.js';

/** How much may follow an archive's end. Real padding is a few kilobytes, but compressed it could be gigabytes. */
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
export abstract class Members {
  readonly bytes: ByteReader;
  /** No member takes fewer bytes of the archive than this. */
  abstract readonly leastSize: number;
  /** Set at the end, if what follows from this position on may be another archive. */
  unreadFrom: number | undefined;
  readonly context: ReadContext;

  constructor(source: Pick<Source, 'stream'>, context: ReadContext) {
    this.bytes = new ByteReader(source.stream(), context.signal);
    this.context = context;
  }

  /** Returns nothing at the end, once the archive has proved whole. */
  abstract next(): Steps<Member | undefined>;

  /** Exactly `length` bytes. `entry` is whose they are, for the error. */
  *take(length: number, entry?: string): Steps<Buffer> {
    const taken = this.bytes.takeIfReady(length) ?? (yield* this.bytes.take(length));
    if (taken.length < length) throw cutShort(this.context, entry);
    return taken;
  }

  /** Skips to `position`, and on to the next multiple of `alignment`, which it returns. */
  protected *skipTo(position: number, alignment = 1): Steps<number> {
    const aligned = Math.ceil(position / alignment) * alignment;
    if (!this.bytes.skipIfReady(aligned) && !(yield* this.bytes.skipTo(aligned))) throw cutShort(this.context);
    return aligned;
  }

  /** Passes over zeros and newlines. Returns whether the bytes end there. */
  protected *skipPadding(): Steps<boolean> {
    const { bytes, context } = this;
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
}

export function cutShort(context: ReadContext, entry?: string): Error {
  return context.corrupt(entry === undefined ? 'it is cut short' : `it is cut short in ${quote(entry)}`, entry);
}

export function invalidHeader(position: number, context: ReadContext): Error {
  return context.corrupt(`the header at byte ${position} is invalid`);
}
