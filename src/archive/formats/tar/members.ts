import { formatBytes } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import type { Source } from '../../source/source.js';
import { asUtf8 } from '../names/decoder.js';
import { cutShort, type Member, Members, MOST_PADDING } from '../sequential/members.js';
import { checksumHolds, isBlank, parseHeader, parsePax, readText, TAR_BLOCK, type TarHeader } from './header.js';
import { readOldMap, readPaxMap, toRegions } from './sparse.js';

/** Long names and pax records are held in memory, so what one entry may claim for them is bounded. */
const MOST_METADATA: number = 4 << 20;
/** What a long name or pax header has beyond this size counts against `maxBytes`, or a bomb could be made of them. */
const USUAL_METADATA = 4096;
/** More than the end marker and the padding that any usual tar writes. */
const USUAL_PADDING: number = 64 << 10;
/** Members that describe another one: pax records, GNU long names, a volume label, and Solaris ACLs and attributes. */
const METADATA_FLAGS = 'xXgLKVAE';
/** A `Date` holds no more seconds than about this. */
const LATEST_TIME = 8e12;
const BLANK_BLOCK: Buffer = Buffer.alloc(TAR_BLOCK);

type PaxRecords = Map<string, string>;

/** POSIX has every other flag read as an ordinary file. */
const TYPES: Record<string, Member['type']> = {
  1: 'hardlink',
  2: 'symlink',
  3: 'special',
  4: 'special',
  5: 'directory',
  6: 'special',
  D: 'directory',
};

export class TarMembers extends Members {
  readonly leastSize: number = TAR_BLOCK;
  readonly #codecProvesEnd: boolean;
  readonly #global = new Map<string, string>();
  #contentEnd = 0;
  #unusualMetadata = 0;
  #isPax = false;

  constructor(source: Source, context: ReadContext) {
    super(source, context);
    this.#codecProvesEnd = source.decodedFrom !== undefined && !source.decodedFrom.codec.hasNoEnd;
  }

  *next(): Steps<TarHeader | undefined> {
    const { bytes, context } = this;
    const start = this.#contentEnd;
    let extended: PaxRecords | undefined;
    for (;;) {
      const headerStart = yield* this.skipTo(this.#contentEnd, TAR_BLOCK);
      const block = bytes.takeIfReady(TAR_BLOCK) ?? (yield* bytes.take(TAR_BLOCK));
      if (!extended && this.#isEnd(block)) return yield* headerStart === 0 ? this.#checkEmpty() : this.#checkEnd();
      if (block.length === 0 && !extended)
        throw context.corrupt('it has no end marker, so it may be cut short between two entries');
      if (block.length < TAR_BLOCK) throw cutShort(context);
      const header = parseHeader(block);
      if (!header) {
        const problem = checksumHolds(block) ? 'has an invalid size' : 'fails its checksum';
        throw context.corrupt(`the header at byte ${headerStart} ${problem}`);
      }
      if (!METADATA_FLAGS.includes(header.flag)) return yield* this.#complete(header, block, extended);
      this.#contentEnd = bytes.position + header.size;
      if (this.#contentEnd - start > MOST_METADATA)
        throw context.corrupt(`an entry claims over ${formatBytes(MOST_METADATA)} of headers`);
      extended = yield* this.#readMetadata(header, extended);
    }
  }

  /** Settles an entry's name, size and type, from its header and the records before it. */
  *#complete(header: TarHeader, block: Buffer, extended: PaxRecords | undefined): Steps<TarHeader> {
    if (extended || this.#global.size > 0) this.#applyRecords(header, extended);
    if (header.flag === 'M') {
      const problem = 'is one volume of a split tar, which tempscope does not read. Use GNU tar.';
      throw this.context.error('ERR_ARCHIVE_UNSUPPORTED', problem, asUtf8(header.name) ?? header.name);
    }
    if (header.flag === '1' && header.size > 0 && (yield* this.#hasContent(extended))) header.flag = '0';
    const isUnmarkedFolder = header.flag === '0' && header.name.endsWith('/');
    if (isUnmarkedFolder && header.size > 0 && !(yield* this.#hasContent(extended))) header.size = 0;
    // Links, devices and folders have no content, whatever size they claim.
    if (header.flag >= '1' && header.flag <= '6') header.size = 0;
    else if (header.flag === 'S' || extended?.has('GNU.sparse.size') || extended?.has('GNU.sparse.realsize'))
      yield* this.#readSparseMap(header, block, extended);
    header.type = TYPES[header.flag] ?? (header.name.endsWith('/') ? 'directory' : 'file');
    if (!(Math.abs(header.mtime) < LATEST_TIME)) header.mtime = 0;
    this.#contentEnd = this.bytes.position + header.size;
    return header;
  }

  /** Returns the records for the next entry, with those of this member added. */
  *#readMetadata({ flag, size }: TarHeader, extended: PaxRecords | undefined): Steps<PaxRecords | undefined> {
    const { context } = this;
    this.#unusualMetadata += Math.max(size - USUAL_METADATA, 0);
    if (this.#unusualMetadata > context.limits.maxBytes + MOST_METADATA)
      throw context.overLimit('maxBytes', `has at least ${formatBytes(this.#unusualMetadata)} of headers`);
    const body = yield* this.take(size);
    // The pax records before a Solaris extended attribute describe that attribute, not the next file.
    if (flag === 'E') return undefined;
    if (flag === 'V' || flag === 'A') return extended;
    const records = flag === 'g' ? this.#global : (extended ?? new Map());
    if (flag === 'L' || flag === 'K') return records.set(flag === 'L' ? 'path' : 'linkpath', readText(body));
    this.#isPax = true;
    if (!parsePax(body, records)) throw context.corrupt('a pax header is malformed');
    return flag === 'g' ? extended : records;
  }

  /** Most compressions mark their own end, which shows that nothing is missing. There a tar may lack its end marker. */
  #isEnd(block: Buffer): boolean {
    if (block.length === TAR_BLOCK) return isBlank(block);
    return this.#codecProvesEnd && this.#contentEnd > 0 && (block.length === 0 || isBlank(block));
  }

  #applyRecords(header: TarHeader, extended: PaxRecords | undefined): void {
    header.name = extended?.get('GNU.sparse.name') || extended?.get('path') || header.name;
    header.linkName = extended?.get('linkpath') || header.linkName;
    header.size = Number(extended?.get('size') || header.size);
    const mtime = Number(extended?.get('mtime') || this.#global.get('mtime') || header.mtime);
    if (!Number.isNaN(mtime)) header.mtime = mtime;
    if (!Number.isSafeInteger(header.size) || header.size < 0)
      throw this.context.corrupt('a pax header has an invalid size');
  }

  /** Whether content follows a link or folder that has a size. pax allows that, but old tars give a size and no bytes. */
  *#hasContent(extended: PaxRecords | undefined): Steps<boolean> {
    const next = yield* this.bytes.peek(TAR_BLOCK);
    if (next.length < TAR_BLOCK) return next.length > 0 && !isBlank(next);
    if (!isBlank(next)) return !checksumHolds(next) || extended?.has('size') === true;
    // Either the archive ends here, or the content starts with zeros.
    const rest = yield* this.bytes.peek(USUAL_PADDING);
    return rest.length < USUAL_PADDING ? !isBlank(rest.subarray(0, rest.length & -TAR_BLOCK)) : this.#isPax;
  }

  *#readSparseMap(header: TarHeader, block: Buffer, extended: PaxRecords | undefined): Steps {
    const { bytes } = this;
    const end = bytes.position + header.size;
    const isOld = header.flag === 'S' || !extended;
    const map = yield* isOld ? readOldMap(Buffer.from(block), bytes) : readPaxMap(extended, bytes, end);
    if (!isOld) header.size = end - bytes.position;
    const regions = map && toRegions(map, header.size);
    if (!map || !regions) throw this.context.corrupt(`the map of holes before byte ${bytes.position} is invalid`);
    header.sparse = { size: map.size, regions };
  }

  /** Disk images start with zeros too, and must not pass for a tar without entries. */
  *#checkEmpty(): Steps<undefined> {
    const { bytes } = this;
    for (let block = yield* bytes.take(TAR_BLOCK); block.length === TAR_BLOCK; block = yield* bytes.take(TAR_BLOCK)) {
      if (isBlank(block) && bytes.position < MOST_PADDING) continue;
      if (checksumHolds(block)) throw this.context.corrupt('a header has been zeroed');
      const problem = 'starts with zeros, as a disk image does, and is not a tar. Pass an archive.';
      throw this.context.error('ERR_ARCHIVE_FORMAT', problem);
    }
  }

  /** Reads on to the very end, which is where gzip keeps its checksum. */
  *#checkEnd(): Steps<undefined> {
    const second = yield* this.bytes.take(TAR_BLOCK);
    // Less than a block cannot be a lost entry: it is something like a newline that was added later.
    // Plexus Archiver's files can have that newline in place of the very last zero.
    const endsInNewline = second.at(-1) === 0x0a && isBlank(second.subarray(0, -1)) && !(yield* this.bytes.next());
    if (second.length === TAR_BLOCK && !isBlank(second) && !endsInNewline)
      throw this.context.corrupt('a header has been zeroed');
    const limit = this.bytes.position + MOST_PADDING;
    this.unreadFrom = yield* this.#findNextTar(limit);
    if (yield* this.bytes.skipTo(limit))
      throw this.context.corrupt(`over ${formatBytes(MOST_PADDING)} follow its end marker`);
  }

  /** Where a second tar starts, if one comes right after the padding, as it does after `cat a.tar b.tar`. */
  *#findNextTar(limit: number): Steps<number | undefined> {
    const { bytes } = this;
    while (bytes.position < limit) {
      const block = bytes.takeIfReady(TAR_BLOCK) ?? (yield* bytes.take(TAR_BLOCK));
      // Over megabytes of padding, `isBlank` would be slow.
      if (block.equals(BLANK_BLOCK)) continue;
      return block.length === TAR_BLOCK && parseHeader(block) ? bytes.position - TAR_BLOCK : undefined;
    }
    return undefined;
  }
}
