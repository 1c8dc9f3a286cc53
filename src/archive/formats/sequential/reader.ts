import { ignore } from '../../../base/attempt.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { blocksOf } from '../../source/random-access.js';
import type { Source } from '../../source/source.js';
import type { StreamRanges } from '../../source/stream-ranges.js';
import { type RawEntry, type Regions, type SequentialReader, type Sink, SMALL_ENTRY, type Taken } from '../format.js';
import { asUtf8, type NameDecoder } from '../names/decoder.js';
import { TAR_BLOCK } from '../tar/header.js';
import { cutShort, TarMembers } from '../tar/members.js';
import { withHolesFilled } from '../tar/sparse.js';
import { CHEAP_ENTRY, checkEntryCount, legacyNames } from './look-ahead.js';

export interface TarEntry extends RawEntry {
  /** Where its content starts in the uncompressed tar. */
  offset: number;
  /** Less than `size` for a file with holes. */
  storedSize: number;
  regions: Regions | undefined;
}

/** POSIX has every other flag read as an ordinary file. */
const TYPES: Record<string, RawEntry['type']> = {
  1: 'hardlink',
  2: 'symlink',
  3: 'special',
  4: 'special',
  5: 'directory',
  6: 'special',
  D: 'directory',
};
/** Up to here, a refusal comes quickly enough without counting the entries first. */
const ENTRIES_BEFORE_COUNTING = 20_000;

export class TarReader implements SequentialReader<TarEntry> {
  readonly hasIndex = false;
  readonly #source: Source;
  readonly #context: ReadContext;
  readonly #names: NameDecoder;
  readonly #members: TarMembers;
  #ranges: StreamRanges | undefined;
  #current: TarEntry | undefined;
  #count = 0;
  #nextCountAt = ENTRIES_BEFORE_COUNTING;

  constructor(source: Source, context: ReadContext, names: NameDecoder) {
    this.#source = source;
    this.#context = context;
    this.#names = names;
    this.#members = new TarMembers(source, context);
    context.defer(() => this.#members.bytes.close());
  }

  *next(): Steps<TarEntry | undefined> {
    this.#current = undefined;
    const header = yield* this.#members.next();
    if (!header) return undefined;
    if (++this.#count === this.#nextCountAt) yield* this.#countAhead();
    const name = asUtf8(header.name) ?? (yield* this.#decodeLegacy(header.name));
    const linkTarget = asUtf8(header.linkName) ?? (yield* this.#decodeLegacy(header.linkName));
    if (header.flag === 'M') {
      const problem = 'is one volume of a split tar, which tempscope does not read. Use GNU tar.';
      throw this.#context.error('ERR_ARCHIVE_UNSUPPORTED', problem, name);
    }
    const type = TYPES[header.flag] ?? (name.endsWith('/') ? 'directory' : 'file');
    this.#current = {
      name,
      backslashSeparates: false,
      type,
      size: type === 'file' ? (header.sparse?.size ?? header.size) : 0,
      mtime: new Date(header.mtime * 1000),
      mode: header.mode || (type === 'directory' ? 0o755 : 0o644),
      linkTarget,
      offset: this.#members.bytes.position,
      storedSize: header.size,
      regions: header.sparse?.regions,
    };
    return this.#current;
  }

  *deliver(item: Taken<TarEntry>, sink: Sink<Taken<TarEntry>>): Steps {
    const { bytes } = this.#members;
    const { name, size, regions } = item.raw;
    if (item.raw !== this.#current) {
      const stored = yield* this.#storedEarlier(item.raw);
      return yield* regions ? sink.sparse(item, regions, stored) : sink.stream(item, stored);
    }
    if (regions) return yield* sink.sparse(item, regions, this.#storedIn(bytes, item.raw, ignore));
    if (size > SMALL_ENTRY) return yield* sink.stream(item, this.#storedIn(bytes, item.raw, ignore));
    const content = bytes.takeIfReady(size) ?? (yield* bytes.take(size));
    if (content.length < size) throw cutShort(this.#context, name);
    yield* sink.batch([{ item, start: 0 }], content);
  }

  *content(entry: TarEntry): Steps<ByteStream> {
    const stored = yield* this.#storedEarlier(entry);
    return entry.regions ? withHolesFilled(new ByteReader(stored), entry.regions, entry.size) : stored;
  }

  /** The stored bytes of an entry that the main pass has left behind. */
  *#storedEarlier(entry: TarEntry): Steps<ByteStream> {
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

  /** Tries again at twice as many entries if counting is not cheap now. */
  *#countAhead(): Steps {
    const { canRepeat, stored } = this.#source;
    const { maxEntries } = this.#context.limits;
    if (!canRepeat || (stored?.size ?? Infinity) / TAR_BLOCK <= maxEntries) return;
    const isCheap = this.#members.bytes.position <= this.#count * CHEAP_ENTRY;
    if (!(isCheap && (yield* checkEntryCount(this.#source, this.#context, this.#count)))) this.#nextCountAt *= 2;
  }

  /** `bytes` stands at the start of the content. */
  #storedIn(bytes: ByteReader, { name, storedSize }: TarEntry, close: () => void): ByteStream {
    const context = this.#context;
    const end = bytes.position + storedSize;
    return {
      *next(): Steps<Buffer | undefined> {
        if (bytes.position === end) return undefined;
        const chunk = yield* bytes.next(end - bytes.position);
        if (!chunk) throw cutShort(context, name);
        return chunk;
      },
      close,
    };
  }

  *#decodeLegacy(raw: string): Steps<string> {
    if (this.#names.needsGuess) {
      // A stream cannot be read twice, so there the first such name has to do.
      const others = this.#source.canRepeat ? yield* legacyNames(this.#source, this.#context) : [];
      this.#names.guessFrom([raw, ...others], true);
    }
    return this.#names.decode(raw);
  }
}
