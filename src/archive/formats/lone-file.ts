// A compressed file that holds no tar, read as an archive of one entry.

import { formatBytes } from '../../base/text.js';
import { realNow } from '../../runtime/clock.js';
import { statSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { atOnce, type ByteStream, transformed } from '../source/byte-stream.js';
import type { Source } from '../source/source.js';
import type { RawEntry, SequentialReader } from './format.js';

/** Few compressions store the size, so `needsSizeFirst` decodes the file twice, and needs a source that `canRepeat`. */
export function loneFileReader(
  source: Source,
  name: string,
  needsSizeFirst: boolean,
  context: ReadContext,
): SequentialReader {
  const mtimeMs = timeOf(source, context);
  const entry: RawEntry = { name, backslashSeparates: false, type: 'file', size: 0, mtimeMs, mode: 0o644 };
  const open = (): ByteStream => measuring(entry, source.stream(), context);
  let isListed = false;
  return {
    hasIndex: false,
    *next(): Steps<RawEntry | undefined> {
      if (isListed) return undefined;
      isListed = true;
      if (!needsSizeFirst) return entry;
      const content = open();
      try {
        while (yield* content.next());
      } finally {
        content.close();
      }
      return entry;
    },
    deliver: (item, sink) => sink.stream(item, open()),
    content: () => atOnce(open()),
  };
}

/** Sets the entry's size at the end. The last chunk waits for the checksum, so bad data never looks complete. */
function measuring(entry: RawEntry, decoded: ByteStream, context: ReadContext): ByteStream {
  let size = 0;
  let held: Buffer[] = [];
  return transformed(decoded, (chunk) => {
    const released = held;
    held = chunk ? [chunk] : [];
    size += chunk?.length ?? 0;
    if (size > context.limits.maxBytes)
      throw context.overLimit('maxBytes', `expands to at least ${formatBytes(size)}`, entry.name);
    if (!chunk) entry.size = size;
    return released;
  });
}

/** Only gzip stores a time. The other tools give the compressed file the time of the original. */
function timeOf({ decodedFrom }: Source, { path }: ReadContext): number {
  const head = decodedFrom?.codec.name === 'gzip' ? decodedFrom.source.head : undefined;
  const seconds = head?.readUInt32LE(4);
  if (seconds) return seconds * 1000;
  const stats = path === undefined ? undefined : statSync(path, { throwIfNoEntry: false });
  return stats?.mtime.getTime() ?? realNow();
}
