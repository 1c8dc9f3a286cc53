import { isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import type { Entry } from 'yauzl';
import { DOS_FOLDER, DOS_READ_ONLY, unixTypeOf } from '../attributes.js';
import type { RawEntry } from '../format.js';
import { asUtf8 } from '../names/decoder.js';

export const STORED = 0;
export const DEFLATED = 8;
export const DEFLATED_64 = 9;
const AES = 99;

export const FLAG_ENCRYPTED = 0x1;
export const FLAG_DESCRIPTOR = 0x8;
export const FLAG_UTF8 = 0x800;

/** One entry of the central directory, which is a zip's index. */
export class ZipRecord implements RawEntry {
  name: string;
  /** The stored name, one character for each byte. */
  readonly rawName: string;
  type: RawEntry['type'];
  readonly size: number;
  readonly compressedSize: number;
  /** Where its local header is. */
  offset: number;
  /** Where the next entry starts. Its data has to end by then. */
  limit = 0;
  readonly method: number;
  readonly flags: number;
  readonly mode: number;
  readonly madeOnUnix: boolean;
  readonly crc: number;
  readonly mtimeMs: number;

  // All records are in memory at once, so these exist only on the few that need them.
  declare linkTarget?: string | undefined;
  declare readonly mayBeFolder?: boolean;
  /** Set if `name` starts out as undecoded bytes. */
  declare readonly isNameRaw?: boolean;
  /** A streamed zip with ZipCrypto checks the password against this, since the CRC was not yet known. */
  declare readonly dosTime?: number;
  declare readonly aes?: { strength: number; hasCrc: boolean };

  /** `base` is the position in the file that the entry's stored offset counts from. */
  constructor(entry: Entry, base: number) {
    const flags = entry.generalPurposeBitFlag;
    const rawName = entry.fileNameRaw.toString('latin1');
    const name = (flags & FLAG_UTF8 ? asUtf8(rawName) : undefined) ?? unicodePath(entry) ?? asUtf8(rawName);
    const host = entry.versionMadeBy >> 8;
    const madeOnUnix = host === 3 || host === 19;
    const attributes = entry.externalFileAttributes;
    // Other systems may leave anything in these bits, so there they count only if they name a file, folder or link.
    const upperBits = attributes >>> 16;
    const unixType = unixTypeOf(upperBits);
    const unixMode = madeOnUnix || (unixType && unixType !== 'special') ? upperBits : 0;

    let type = (unixMode && unixType) || (attributes & DOS_FOLDER ? 'directory' : 'file');
    // `zip` stores standard input with the type of a FIFO, though it has content.
    if (type === 'special' && entry.uncompressedSize > 0) type = 'file';
    if (rawName.endsWith('/') || (attributes & DOS_FOLDER && entry.uncompressedSize === 0)) type = 'directory';
    const hasData =
      entry.uncompressedSize > 0 && entry.compressedSize > 0 && (entry.crc32 !== 0 || flags & FLAG_ENCRYPTED);
    // No checksum covers the attributes, so an entry that they call a folder stays a file if it has real data.
    const mayBeFolder = type === 'directory' && Boolean(hasData) && !/[/\\]$/.test(rawName);
    if (mayBeFolder) type = 'file';
    const plainMode = type === 'directory' ? 0o755 : attributes & DOS_READ_ONLY ? 0o444 : 0o644;
    const aesField = entry.compressionMethod === AES ? extraField(entry, 0x9901, 7) : undefined;

    this.name = name ?? rawName;
    this.rawName = rawName;
    this.type = type;
    this.size = type === 'directory' ? 0 : entry.uncompressedSize;
    this.compressedSize = entry.compressedSize;
    this.offset = entry.relativeOffsetOfLocalHeader + base;
    this.method = aesField ? aesField.readUInt16LE(5) : entry.compressionMethod;
    this.flags = flags;
    this.mode = unixMode & 0o777 || plainMode;
    this.madeOnUnix = madeOnUnix;
    this.crc = entry.crc32;
    this.mtimeMs = modificationTime(entry);
    if (mayBeFolder) this.mayBeFolder = true;
    if (name === undefined) this.isNameRaw = true;
    if (flags & FLAG_ENCRYPTED) this.dosTime = entry.lastModFileTime;
    if (aesField) this.aes = { strength: aesField.readUInt8(4), hasCrc: aesField.readUInt16LE(0) === 1 };
  }

  get backslashSeparates(): boolean {
    return !this.madeOnUnix;
  }
}

function extraField(entry: Entry, id: number, leastSize: number): Buffer | undefined {
  for (const field of entry.extraFields) if (field.id === id && field.data.length >= leastSize) return field.data;
  return undefined;
}

/** The name in Info-ZIP's Unicode Path field. Its CRC shows whether a tool has renamed the entry and left it stale. */
function unicodePath(entry: Entry): string | undefined {
  const field = extraField(entry, 0x7075, 6);
  const isCurrent = field?.[0] === 1 && field.readUInt32LE(1) === crc32(entry.fileNameRaw);
  return isCurrent && isUtf8(field.subarray(5)) ? field.toString('utf8', 5) : undefined;
}

/** UTC fields come first. The DOS time, which has no zone, is read as local time. */
function modificationTime(entry: Entry): number {
  const unix = extraField(entry, 0x5455, 5);
  if (unix && unix.readUInt8(0) & 1) {
    // The field is signed, but writers carry on past 2038, and the DOS year tells which was meant.
    const isAfter2037 = entry.lastModFileDate >> 9 >= 2038 - 1980;
    return (isAfter2037 ? unix.readUInt32LE(1) : unix.readInt32LE(1)) * 1000;
  }
  const oldUnix = extraField(entry, 0x5855, 8) ?? extraField(entry, 0x000d, 8);
  if (oldUnix) return oldUnix.readUInt32LE(4) * 1000;
  const time = entry.getLastModDate().getTime();
  // An NTFS field of zeros means that no time was known.
  return time > -1e13 ? time : entry.getLastModDate({ forceDosFormat: true }).getTime();
}
