// What a format offers. It knows neither the policy nor the writer: extract/ joins the three.

import { quote } from '../../base/text.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import type { ByteStream } from '../source/byte-stream.js';
import type { Source } from '../source/source.js';
import type { ArchiveEntry } from '../types.js';
import type { NameDecoder } from './names/decoder.js';

/** Up to this size, a file is quicker through `Sink.batch` than through `Sink.stream`. */
export const SMALL_ENTRY: number = 512 * 1024;
/** No system stores a longer target. */
const LONGEST_LINK = 4096;

/** One row of the table of formats. */
export interface Format {
  /** Whether `source.head` looks like this format. `'likely'` counts only if it does not also look compressed. */
  bid(source: Source): 'sure' | 'likely' | undefined;
  /** The reader passes whatever it opens to `context.defer`, so it needs no closing itself. */
  open(source: Source, context: ReadContext, names: NameDecoder): Steps<Reader>;
}

/** An entry as a reader found it: decoded, but not yet trusted. Each format adds what it needs to find the content. */
export interface RawEntry {
  name: string;
  backslashSeparates: boolean;
  /** `special` is a device, FIFO or socket. */
  type: ArchiveEntry['type'] | 'hardlink' | 'special';
  size: number;
  /** Whole milliseconds since 1970. */
  mtimeMs: number;
  mode: number;
  /** For a hard link, the name of an earlier entry. */
  linkTarget?: string | undefined;
  /** A zip entry with data, but with a folder's attributes. It is a file unless other entries lie inside it. */
  mayBeFolder?: boolean;
  /** Where it lies in the archive. Reading contents in this order is quickest. */
  offset?: number;
}

/** An entry that the policy has accepted. */
export interface Taken<E extends RawEntry = RawEntry> {
  readonly raw: E;
  /** False for folders, links and files that a later entry replaces. Each entry is asked for at most once. */
  readonly needsContent: boolean;
}

/** A file whose `raw.size` bytes start at `start` in some buffer. */
export interface Located<T> {
  item: T;
  start: number;
}

/** Where a reader puts contents, once it has checked them. An asynchronous call may have several deliveries in flight. */
export interface Sink<T> {
  /** Small files in one buffer of at most `BLOCK` bytes, which the reader may reuse afterwards. */
  batch(files: Located<T>[], bytes: Buffer): Steps;
  /** Reads `content` to its end and closes it. The reader sees to it that it has `raw.size` bytes, or fails. */
  stream(item: T, content: ByteStream): Steps;
  /** The same for a file with holes, where `data` holds only the bytes of `regions`. */
  sparse(item: T, regions: Regions, data: ByteStream): Steps;
}

/** The parts of a file that are not holes, in rising order: a start and a length, then the next start, and so on. */
export type Regions = Float64Array;

/** For a format that can list every entry before any content is read, such as zip. */
export interface IndexedReader<E extends RawEntry = RawEntry> {
  readonly hasIndex: true;
  /** Calls `admit` for each entry, in the archive's order. */
  list(admit: (entry: E) => void): Steps;
  /** Throws if the index alone shows that the entry cannot be read. */
  checkReadable(entry: E): void;
  /** Gives `sink` the content of each item that needs it, in any order. When this ends, no delivery is in flight. */
  deliver(items: readonly Taken<E>[], sink: Sink<Taken<E>>): Steps;
  /** One file's content, checked. Several may be open at once. */
  content(entry: E): Steps<ByteStream>;
}

/** For a format whose entries are found one by one, such as tar. */
export interface SequentialReader<E extends RawEntry = RawEntry> {
  readonly hasIndex: false;
  /** Returns nothing at the end, once the archive has proved whole. */
  next(): Steps<E | undefined>;
  /** Gives `sink` the content of the entry that `next` returned last or, if the source `canRepeat`, of an earlier one. */
  deliver(item: Taken<E>, sink: Sink<Taken<E>>): Steps;
  /** The content of an earlier file. Call it only if the source `canRepeat`. */
  content(entry: E): Steps<ByteStream>;
}

export type Reader = IndexedReader | SequentialReader;

/** For an entry that stores no mode. */
export function usualMode(type: RawEntry['type']): number {
  return type === 'directory' ? 0o755 : 0o644;
}

export function checkLinkLength(name: string, length: number, context: ReadContext): void {
  if (length > LONGEST_LINK)
    throw context.corrupt(`the target of the link ${quote(name)} is too long for any system`, name);
}
