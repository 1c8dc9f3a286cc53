import { ignore } from '../../../base/attempt.js';
import { quote } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { blocksOf } from '../../source/random-access.js';
import type { Source } from '../../source/source.js';
import type { StreamRanges } from '../../source/stream-ranges.js';
import {
  type RawEntry,
  type Regions,
  type SequentialReader,
  type Sink,
  SMALL_ENTRY,
  type Taken,
  usualMode,
} from '../format.js';
import { asUtf8, type NameDecoder } from '../names/decoder.js';
import { withHolesFilled } from '../tar/sparse.js';
import { CHEAP_ENTRY, countAhead, legacyNames } from './look-ahead.js';
import { cutShort, type Members } from './members.js';

interface StoredEntry extends RawEntry {
  /** Where its content starts in the uncompressed archive. */
  offset: number;
  /** Less than `size` for a file with holes. */
  storedSize: number;
  regions: Regions | undefined;
  byteSum: number | undefined;
}

/** After this many entries, a second pass counts the rest, so that `maxEntries` refuses a flood of them early. */
const ENTRIES_BEFORE_COUNTING = 20_000;

/** The reader for tar, ar and cpio. */
export class MemberReader implements SequentialReader<StoredEntry> {
  readonly hasIndex = false;
  readonly #source: Source;
  readonly #context: ReadContext;
  readonly #names: NameDecoder;
  readonly #startPass: () => Members;
  readonly #members: Members;
  #ranges: StreamRanges | undefined;
  #current: StoredEntry | undefined;
  #count = 0;
  #nextCountAt = ENTRIES_BEFORE_COUNTING;

  /** `startPass` reads the headers from the start. It is called again only if the source `canRepeat`. */
  constructor(source: Source, startPass: () => Members, context: ReadContext, names: NameDecoder) {
    this.#source = source;
    this.#context = context;
    this.#names = names;
    this.#startPass = startPass;
    this.#members = startPass();
    context.defer(() => this.#members.bytes.close());
  }

  *next(): Steps<StoredEntry | undefined> {
    this.#current = undefined;
    const header = yield* this.#members.next();
    if (!header) return this.#warnOfUnreadRest();
    if (++this.#count === this.#nextCountAt) yield* this.#countAhead();
    const name = asUtf8(header.name) ?? (yield* this.#decodeLegacy(header.name));
    const linkTarget = asUtf8(header.linkName) ?? (yield* this.#decodeLegacy(header.linkName));
    const { type } = header;
    this.#current = {
      name,
      backslashSeparates: false,
      type,
      size: type === 'file' ? (header.sparse?.size ?? header.size) : 0,
      mtimeMs: Math.trunc(header.mtime * 1000),
      mode: header.mode || usualMode(type),
      linkTarget,
      offset: this.#members.bytes.position,
      storedSize: header.size,
      regions: header.sparse?.regions,
      byteSum: header.byteSum,
    };
    return this.#current;
  }

  *deliver(item: Taken<StoredEntry>, sink: Sink<Taken<StoredEntry>>): Steps {
    const { bytes } = this.#members;
    const { name, size, regions, byteSum } = item.raw;
    if (item.raw !== this.#current) {
      const stored = yield* this.#storedEarlier(item.raw);
      return yield* regions ? sink.sparse(item, regions, stored) : sink.stream(item, stored);
    }
    if (regions) return yield* sink.sparse(item, regions, this.#storedIn(bytes, item.raw));
    if (size > SMALL_ENTRY || byteSum !== undefined) return yield* sink.stream(item, this.#storedIn(bytes, item.raw));
    yield* sink.batch([{ item, start: 0 }], yield* this.#members.take(size, name));
  }

  *content(entry: StoredEntry): Steps<ByteStream> {
    const stored = yield* this.#storedEarlier(entry);
    return entry.regions ? withHolesFilled(new ByteReader(stored), entry.regions, entry.size) : stored;
  }

  #warnOfUnreadRest(): undefined {
    const { unreadFrom } = this.#members;
    if (unreadFrom === undefined) return;
    const message = `What follows the archive's end, from byte ${unreadFrom} on, was skipped.`;
    this.#context.warn('ENTRY_SKIPPED', '', `${message} It may be another archive.`);
  }

  /** The stored bytes of an entry that the main pass has left behind. */
  *#storedEarlier(entry: StoredEntry): Steps<ByteStream> {
    const { offset, storedSize } = entry;
    const source = this.#source;
    const { isSync, signal } = this.#context;
    const range = source.stored
      ? blocksOf(source.stored, offset, offset + storedSize, isSync)
      : yield* this.#decodedRanges().read(source, () => source.stream(), offset, storedSize);
    return this.#storedIn(new ByteReader(range, signal), entry, () => range.close());
  }

  #decodedRanges(): StreamRanges {
    const loaded = require('../../source/stream-ranges.js') as typeof import('../../source/stream-ranges.js');
    this.#ranges ??= new loaded.StreamRanges(this.#context);
    return this.#ranges;
  }

  /** Counts the entries in a second pass. If they are too large for that to be quick, it tries again at twice as many. */
  *#countAhead(): Steps {
    const { canRepeat, stored } = this.#source;
    const { maxEntries } = this.#context.limits;
    if (!canRepeat || (stored?.size ?? Infinity) / this.#members.leastSize <= maxEntries) return;
    const isCheap = this.#members.bytes.position <= this.#count * CHEAP_ENTRY;
    if (!(isCheap && (yield* countAhead(this.#startPass(), this.#count)))) this.#nextCountAt *= 2;
  }

  /** The entry's stored bytes, which are next in `bytes`. A wrong checksum fails before the last chunk. */
  #storedIn(bytes: ByteReader, { name, storedSize, byteSum }: StoredEntry, close: () => void = ignore): ByteStream {
    const context = this.#context;
    const end = bytes.position + storedSize;
    let sum = 0;
    return {
      *next(): Steps<Buffer | undefined> {
        if (bytes.position === end) return undefined;
        const chunk = yield* bytes.next(end - bytes.position);
        if (!chunk) throw cutShort(context, name);
        if (byteSum === undefined) return chunk;
        for (let at = 0; at < chunk.length; at++) sum = (sum + (chunk[at] as number)) | 0;
        if (bytes.position === end && sum >>> 0 !== byteSum)
          throw context.corrupt(`${quote(name)} fails its checksum`, name);
        return chunk;
      },
      close,
    };
  }

  *#decodeLegacy(raw: string): Steps<string> {
    if (this.#names.needsGuess) {
      // A stream cannot be read twice, so there the first such name has to do.
      const others = this.#source.canRepeat ? yield* legacyNames(this.#startPass()) : [];
      this.#names.guessFrom([raw, ...others], true);
    }
    return this.#names.decode(raw, true);
  }
}
