import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import type { RandomAccess } from '../../source/random-access.js';
import { HEAD_SIZE } from '../../source/source.js';
import { notAnArchive } from '../not-an-archive.js';
import { findHeader } from '../signatures.js';

export const LOCAL_HEADER = 0x04034b50;
export const CENTRAL_HEADER = 0x02014b50;
export const END_RECORD = 0x06054b50;
export const END_RECORD_64 = 0x06064b50;
export const END_LOCATOR_64 = 0x07064b50;
export const DATA_DESCRIPTOR = 0x08074b50;
export const CENTRAL_HEADER_SIZE = 46;
export const FOUR_GIB: number = 2 ** 32;

const END_SIZE = 22;
const LONGEST_END: number = END_SIZE + 0xffff;
/** How far back from the end to search, in turn. A comment takes up to 64 KiB, and a later signature or padding more. */
const TAIL_SIZES: number[] = [1024, 66_000, 16 << 20];
const MOST_CANDIDATES = 64;

/** Where the central directory is in the file, which is not always where the end record says. */
export interface Directory {
  start: number;
  end: number;
  count: number;
  isZip64: boolean;
  /** What to add to the offsets in the archive: the length of whatever was put before it. */
  shift: number;
  /** The archive is over 4 GiB but has 32-bit offsets, as macOS writes it. */
  isWrapped: boolean;
  /** Where each part of a split zip starts. An entry's offset counts from the start of its part. */
  partStarts?: number[];
}

/** What is found in place of a directory if the file is one part of a split zip. */
export interface SplitMark {
  /** The number of the last part, counted from 0. Only that part stores it. */
  lastPart: number | undefined;
}

/** `partStarts` is for the parts of a split zip, once they have been joined. */
export function* locateDirectory(
  bytes: RandomAccess,
  context: ReadContext,
  partStarts?: number[],
): Steps<Directory | SplitMark> {
  const head = yield* bytes.read(0, HEAD_SIZE);
  const startsWith = head.length >= 4 ? head.readUInt32LE(0) : 0;
  let candidates = 0;
  let searchedFrom = bytes.size;
  for (const tailSize of TAIL_SIZES) {
    const from = Math.max(bytes.size - tailSize, 0);
    const tail = yield* bytes.read(from, Math.min(searchedFrom + END_SIZE - 1, bytes.size) - from);
    for (let at = tail.length - END_SIZE; at >= 0 && candidates < MOST_CANDIDATES; at--) {
      at = tail.lastIndexOf('PK\x05\x06', at, 'latin1');
      if (at < 0) break;
      candidates++;
      const record = tail.subarray(at, at + END_SIZE);
      const found = yield* readEndRecord(bytes, record, from + at, partStarts);
      if (found && !('start' in found)) return found;
      if (!found || (yield* isNested(bytes, found, startsWith))) continue;
      // An entry follows the end record. So this zip is inside or before another one, whose own index was cut off.
      if ((yield* signatureAt(bytes, from + at + END_SIZE + record.readUInt16LE(20))) === LOCAL_HEADER)
        throw noIndex(context);
      return found;
    }
    if (from === 0) break;
    searchedFrom = from;
  }
  // The first part of a split zip starts with this signature. Those in the middle are known only by their names.
  if (startsWith === DATA_DESCRIPTOR || isNamedAsPart(context)) return { lastPart: undefined };
  const looksLikeZip =
    startsWith === LOCAL_HEADER || startsWith === END_RECORD || 'PK\x03'.startsWith(head.toString('latin1', 0, 4));
  if (looksLikeZip || candidates > 0 || findLocalHeader(head) < Infinity) throw noIndex(context);
  throw notAnArchive(head, context);
}

export function isNamedAsPart({ path = '' }: ReadContext): boolean {
  return /\.zx?\d{2,}$/i.test(path);
}

function noIndex(context: ReadContext): Error {
  return context.corrupt('its index is missing or does not match, so it is probably cut short (truncated)');
}

/** Whether the last bytes are the end record of a zip, with its comment. */
export function* endsAsZip(bytes: RandomAccess): Steps<boolean> {
  const tail = yield* bytes.read(Math.max(bytes.size - LONGEST_END, 0), LONGEST_END);
  const at = lastEndRecordIn(tail);
  return at >= 0 && at + END_SIZE + tail.readUInt16LE(at + 20) === tail.length;
}

function lastEndRecordIn(block: Buffer): number {
  return block.length < END_SIZE ? -1 : block.lastIndexOf('PK\x05\x06', block.length - END_SIZE, 'latin1');
}

function* signatureAt(bytes: RandomAccess, position: number): Steps<number> {
  const four = position >= 0 && position + 4 <= bytes.size ? yield* bytes.read(position, 4) : undefined;
  return four?.length === 4 ? four.readUInt32LE(0) : 0;
}

/** Returns nothing if the record does not describe a directory that is there. */
function* readEndRecord(
  bytes: RandomAccess,
  record: Buffer,
  position: number,
  partStarts?: number[],
): Steps<Directory | SplitMark | undefined> {
  let disk = record.readUInt16LE(4);
  let directoryDisk = record.readUInt16LE(6);
  let count = record.readUInt16LE(10);
  let size = record.readUInt32LE(12);
  let declaredStart = record.readUInt32LE(16);
  let end = position;
  const isLast = position + END_SIZE + record.readUInt16LE(20) === bytes.size;

  const position64 = yield* findEndRecord64(bytes, position);
  if (position64 !== undefined) {
    const record64 = yield* bytes.read(position64, 56);
    disk = record64.readUInt32LE(16);
    directoryDisk = record64.readUInt32LE(20);
    count = Number(record64.readBigUInt64LE(32));
    size = Number(record64.readBigUInt64LE(40));
    declaredStart = Number(record64.readBigUInt64LE(48));
    end = position64;
  }
  const isZip64 = position64 !== undefined;
  if (partStarts) {
    const start = (partStarts[directoryDisk] ?? Infinity) + declaredStart;
    if (start + size > end || (yield* signatureAt(bytes, start)) !== CENTRAL_HEADER) return undefined;
    return { start, end: start + size, count, isZip64, shift: 0, isWrapped: false, partStarts };
  }
  // Some tools count disks from 1, and then a whole zip looks like the last part of a split one.
  if (disk !== 0 && isLast && size > 0 && !(yield* holdsFirstEntry(bytes, end - size, declaredStart)))
    return { lastPart: disk };
  if (size === 0) {
    // An all-zero end record occurs by chance and in damaged files, so it must be at the file's very start or end.
    const isEmptyZip = count === 0 && (end === 0 || (isLast && declaredStart === 0));
    return isEmptyZip ? { start: end, end, count, isZip64, shift: end, isWrapped: false } : undefined;
  }
  // The declared start is wrong if bytes were put before the zip, and the other if some follow its directory.
  for (const start of [end - size, declaredStart]) {
    if (start + size > end || (yield* signatureAt(bytes, start)) !== CENTRAL_HEADER) continue;
    const gap = start - declaredStart;
    const isWrapped = !isZip64 && gap >= FOUR_GIB;
    return { start, end: start + size, count, isZip64, shift: isWrapped ? gap % FOUR_GIB : gap, isWrapped };
  }
  return undefined;
}

/** Whether the first record of the directory at `start` leads to an entry of its name in these same bytes. */
function* holdsFirstEntry(bytes: RandomAccess, start: number, declaredStart: number): Steps<boolean> {
  if ((yield* signatureAt(bytes, start)) !== CENTRAL_HEADER) return false;
  const record = yield* bytes.read(start, CENTRAL_HEADER_SIZE);
  if (record.length < CENTRAL_HEADER_SIZE) return false;
  const name = yield* bytes.read(start + CENTRAL_HEADER_SIZE, record.readUInt16LE(28));
  const entry = record.readUInt32LE(42) + start - declaredStart;
  return (yield* signatureAt(bytes, entry)) === LOCAL_HEADER && name.equals(yield* bytes.read(entry + 30, name.length));
}

function* findEndRecord64(bytes: RandomAccess, endPosition: number): Steps<number | undefined> {
  const locator = endPosition - 20;
  if ((yield* signatureAt(bytes, locator)) !== END_LOCATOR_64) return undefined;
  const declared = Number((yield* bytes.read(locator + 8, 8)).readBigUInt64LE());
  // The declared place is wrong when bytes were put before the zip.
  for (const position of [locator - 56, declared]) {
    if (position <= locator - 56 && (yield* signatureAt(bytes, position)) === END_RECORD_64) return position;
  }
  return undefined;
}

/**
 * Whether `directory` belongs to a zip that is stored inside another. When the outer zip is cut short, the inner index
 * may be the last one left, and must not pass for the whole. The sign is a local header before the inner zip. Zips that
 * are merely concatenated have only other whole zips before them.
 */
function* isNested(bytes: RandomAccess, directory: Directory, startsWith: number): Steps<boolean> {
  for (let { shift } = directory; shift > 0; ) {
    const from = Math.max(shift - 2 * LONGEST_END, 0);
    const before = yield* bytes.read(from, shift - from);
    const at = lastEndRecordIn(before);
    const isEndToEnd = at >= 0 && !before.includes('PK\x03\x04', at);
    const earlier = isEndToEnd ? yield* readEndRecord(bytes, before.subarray(at, at + END_SIZE), from + at) : undefined;
    if (!earlier || !('start' in earlier)) return startsWith === LOCAL_HEADER || findLocalHeader(before) < Infinity;
    const isInItsComment = at + END_SIZE + before.readUInt16LE(at + 20) > before.length;
    if (isInItsComment) return true;
    shift = earlier.shift;
  }
  return false;
}

/** Where the first zip entry starts, or Infinity. Programs hold the signature too, so the fields must make sense. */
export function findLocalHeader(block: Buffer): number {
  return findHeader(block, 'PK\x03\x04', (header) => {
    if (header.length <= 30) return false;
    const version = header.readUInt8(4);
    const method = header.readUInt16LE(8);
    const nameLength = header.readUInt16LE(26);
    const isPlausible =
      version >= 10 && version <= 63 && (method === 0 || method === 8) && nameLength > 0 && nameLength < 1024;
    return isPlausible && header.subarray(30, 30 + nameLength).every((byte) => byte >= 0x20);
  });
}
