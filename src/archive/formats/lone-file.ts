// A compressed file that holds no tar, read as an archive of one entry.

import { formatBytes } from '../../base/text.js';
import { realNow } from '../../runtime/clock.js';
import { statSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { atOnce, type ByteStream, transformed } from '../source/byte-stream.js';
import type { Source } from '../source/source.js';
import type { RawEntry, SequentialReader, Sink, Taken } from './format.js';

export class LoneFileReader implements SequentialReader {
  readonly hasIndex = false;
  readonly #source: Source;
  readonly #context: ReadContext;
  readonly #needsSizeFirst: boolean;
  #unlisted: RawEntry | undefined;

  /** Few compressions store the size, so `needsSizeFirst` decodes the file twice, and needs a source that `canRepeat`. */
  constructor(source: Source, name: string, needsSizeFirst: boolean, context: ReadContext) {
    this.#source = source;
    this.#context = context;
    this.#needsSizeFirst = needsSizeFirst;
    this.#unlisted = {
      name,
      backslashSeparates: false,
      type: 'file',
      size: 0,
      mtime: timeOf(source, context),
      mode: 0o644,
    };
  }

  *next(): Steps<RawEntry | undefined> {
    const entry = this.#unlisted;
    this.#unlisted = undefined;
    if (!entry || !this.#needsSizeFirst) return entry;
    const content = this.#measuring(entry, this.#source.stream());
    try {
      while (yield* content.next());
    } finally {
      content.close();
    }
    return entry;
  }

  deliver(item: Taken, sink: Sink<Taken>): Steps {
    return sink.stream(item, this.#measuring(item.raw, this.#source.stream()));
  }

  content(entry: RawEntry): Steps<ByteStream> {
    return atOnce(this.#measuring(entry, this.#source.stream()));
  }

  /** Sets the entry's size at the end. The last chunk waits for the checksum, so bad data never looks complete. */
  #measuring(entry: RawEntry, decoded: ByteStream): ByteStream {
    const context = this.#context;
    let size = 0;
    let held: Buffer[] = [];
    return transformed(decoded, (chunk) => {
      const released = held;
      held = chunk ? [chunk] : [];
      size += chunk?.length ?? 0;
      if (size > context.limits.maxBytes) {
        throw context.overLimit('maxBytes', `expands to at least ${formatBytes(size)}`, entry.name);
      }
      if (!chunk) entry.size = size;
      return released;
    });
  }
}

/** Only gzip stores a time. The other tools give the compressed file the time of the original. */
function timeOf({ decodedFrom }: Source, { path }: ReadContext): Date {
  const head = decodedFrom?.codec.name === 'gzip' ? decodedFrom.source.head : undefined;
  const seconds = head?.readUInt32LE(4);
  if (seconds) return new Date(seconds * 1000);
  return (path !== undefined && statSync(path, { throwIfNoEntry: false })?.mtime) || new Date(realNow());
}
