// The headers of RAR 1.5 to 4.
import { crc32 } from 'node:zlib';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { sliceOf } from '../../source/joined.js';
import type { RandomAccess } from '../../source/random-access.js';
import { describeAttributes } from '../attributes.js';
import { cutShort, HeaderCursor, InvalidHeader } from '../blocks/header-cursor.js';
import { rar4Key, rarPassword } from './keys.js';
import { ANY_NAME, type FileHeader, type Generation, readHeader, type Volume } from './volume.js';

const Header = { main: 0x73, file: 0x74, service: 0x7a, end: 0x7b } as const;
/** The types of the comments, signatures and recovery records from before RAR 3. Their CRCs are not checked. */
const OLD_HEADERS = { first: 0x75, last: 0x79 } as const;
const MainFlag = {
  isVolume: 0x01,
  hasComment: 0x02,
  isSolid: 0x08,
  newNames: 0x10,
  isEncrypted: 0x80,
  isFirst: 0x100,
} as const;
const FileFlag = {
  isContinued: 0x01,
  continues: 0x02,
  isEncrypted: 0x04,
  hasComment: 0x08,
  isSolid: 0x10,
  /** Three bits for the size of the dictionary. A folder has all three set. */
  dictionary: 0xe0,
  isLarge: 0x100,
  isUnicode: 0x200,
  hasSalt: 0x400,
  hasExactTime: 0x1000,
} as const;
const HAS_DATA = 0x8000;
const BASE_SIZE = 7;
const MAIN_SIZE = 13;
const FILE_SIZE = 32;
const SALT_SIZE = 8;
const STORED = 0x30;
const UNIX_HOSTS: number[] = [3, 5];
/** RAR 3 introduced compression version 2.9 and the end-of-archive header. Older archives may lack that header. */
const VERSION_WITH_END = 29;

const SIGNATURE: Buffer = Buffer.from('Rar!\x1a\x07\0', 'latin1');

function encodeHeader(type: number, flags: number, ...fields: Buffer[]): Buffer {
  const header = Buffer.concat([Buffer.alloc(BASE_SIZE), ...fields]);
  header.writeUInt8(type, 2);
  header.writeUInt16LE(flags, 3);
  header.writeUInt16LE(header.length, 5);
  header.writeUInt16LE(crc32(header.subarray(2)) & 0xffff);
  return header;
}

export const rar4: Generation = {
  signature: SIGNATURE,
  engineType: 'rar',
  readVolume,
  lengthOf: (start) => start.readUInt16LE(5),
  checksumHolds,
  opening: (isSolid) =>
    Buffer.concat([SIGNATURE, encodeHeader(Header.main, isSolid ? MainFlag.isSolid : 0, Buffer.alloc(6))]),
  closing: () => encodeHeader(Header.end, 0),
};

function* readVolume(bytes: RandomAccess, context: ReadContext, onFile: (header: FileHeader) => void): Steps<Volume> {
  const main = yield* readHeader(rar4, bytes, SIGNATURE.length);
  if (main.header[2] !== Header.main) throw new InvalidHeader('its first header is missing');
  const mainFlags = main.header.readUInt16LE(3);
  const volume: Volume = {
    isPartOfSet: (mainFlags & MainFlag.isVolume) !== 0,
    hasOldNames: !(mainFlags & MainFlag.newNames),
    isFirst: (mainFlags & MainFlag.isFirst) !== 0 || !(mainFlags & MainFlag.newNames),
    number: undefined,
    hasNext: false,
    isSolid: (mainFlags & MainFlag.isSolid) !== 0,
  };
  let keyed: { salt: Buffer; key: Buffer; iv: Buffer } | undefined;
  let mayEndWithoutMark = false;

  for (let position = main.end; position < bytes.size; ) {
    const isUntried = position === main.end;
    if (mainFlags & MainFlag.isEncrypted) {
      const salt = yield* bytes.read(position, SALT_SIZE);
      position += SALT_SIZE;
      if (position + 16 > bytes.size) throw cutShort();
      if (!keyed?.salt.equals(salt)) keyed = { salt, ...(yield* rar4Key(rarPassword('its names', context), salt)) };
    }
    const { header, end } = yield* readHeader(rar4, bytes, position, keyed && { ...keyed, isUntried });
    if (header[2] === Header.end) return { ...volume, hasNext: (header.readUInt16LE(3) & 1) !== 0 };
    position = end + dataSizeOf(header);
    if (position > bytes.size) throw cutShort();
    if (header[2] === Header.file) {
      const file = readFile(header, sliceOf(bytes, end, position - end), volume.isSolid);
      mayEndWithoutMark = !keyed && (header[24] as number) < VERSION_WITH_END;
      file.doubtsPassword = file.isEncrypted && !keyed;
      volume.hasNext = file.continues;
      onFile(file);
    }
    yield 0;
  }
  if (!mayEndWithoutMark) throw cutShort();
  return volume;
}

function checksumHolds(header: Buffer, isEncrypted: boolean): boolean {
  if (header.length < BASE_SIZE) throw new InvalidHeader('a header is invalid');
  const type = header[2] as number;
  const flags = header.readUInt16LE(3);
  const matchesUpTo = (end: number): boolean => (crc32(header.subarray(2, end)) & 0xffff) === header.readUInt16LE(0);
  if (matchesUpTo(header.length)) return true;
  // Before RAR 3, a comment lay inside the header that it belonged to, outside that header's CRC.
  if (type === Header.main && flags & MainFlag.hasComment && matchesUpTo(MAIN_SIZE)) return true;
  const isCommentedFile = type === Header.file && flags & FileFlag.hasComment && header.length >= FILE_SIZE;
  if (isCommentedFile && matchesUpTo(FILE_SIZE + header.readUInt16LE(26))) return true;
  // A file's header with a damaged type must not pass for one of the old kinds, or the file would be left out.
  const isOldKind = !isEncrypted && type >= OLD_HEADERS.first && type <= OLD_HEADERS.last;
  const asFile = crc32(header.subarray(3), crc32(Buffer.of(Header.file))) & 0xffff;
  return isOldKind && asFile !== header.readUInt16LE(0);
}

function dataSizeOf(header: Buffer): number {
  const cursor = new HeaderCursor(header.subarray(3));
  const flags = cursor.uint16();
  const isFileLike = header[2] === Header.file || header[2] === Header.service;
  if (!isFileLike && !(flags & HAS_DATA)) return 0;
  cursor.uint16();
  const low = cursor.uint32();
  if (!isFileLike || !(flags & FileFlag.isLarge)) return low;
  cursor.take(FILE_SIZE - BASE_SIZE - 4);
  return low + cursor.uint32() * 2 ** 32;
}

function readFile(header: Buffer, data: RandomAccess, isInSolidArchive: boolean): FileHeader {
  const flags = header.readUInt16LE(3);
  const cursor = new HeaderCursor(header.subarray(BASE_SIZE));
  const fixed = Buffer.from(cursor.take(FILE_SIZE - BASE_SIZE));
  const highSizes = flags & FileFlag.isLarge ? cursor.take(8) : Buffer.alloc(8);
  const highSize = highSizes.readUInt32LE(4);
  const name = readName(cursor.take(fixed.readUInt16LE(19)), flags);
  const salt = Buffer.from(cursor.take(flags & FileFlag.hasSalt ? SALT_SIZE : 0));
  const attributes = fixed.readUInt32LE(21);
  const isUnix = UNIX_HOSTS.includes(fixed.readUInt8(8));
  const { type, mode } = describeAttributes(isUnix ? attributes : 0, isUnix ? 0 : attributes);
  // The oldest version has no flags for folders or for solid files.
  const isOldest = fixed.readUInt8(17) < 20;
  const isFolder = (flags & FileFlag.dictionary) === FileFlag.dictionary || (isOldest && type === 'directory');
  const lowSize = fixed.readUInt32LE(4);
  const sizeIsUnknown = lowSize === 0xffffffff && (highSize === 0xffffffff || !(flags & FileFlag.isLarge));

  return {
    entry: {
      ...name,
      madeOnUnix: isUnix,
      backslashSeparates: true,
      type: isFolder ? 'directory' : type === 'directory' ? 'file' : type,
      size: sizeIsUnknown ? Number.NaN : lowSize + highSize * 2 ** 32,
      mtimeMs: readTime(fixed.readUInt32LE(13), flags & FileFlag.hasExactTime ? cursor : undefined),
      mode,
    },
    data,
    isStored: fixed[18] === STORED,
    isSolid: isOldest ? isInSolidArchive : (flags & FileFlag.isSolid) !== 0,
    isEncrypted: (flags & FileFlag.isEncrypted) !== 0,
    unsupportedMethod: isOldest && flags & FileFlag.isEncrypted ? 'the cipher of RAR 1.5' : undefined,
    isContinued: (flags & FileFlag.isContinued) !== 0,
    continues: (flags & FileFlag.continues) !== 0,
    restate(wholeSize, staysSolid): Buffer {
      const fields = Buffer.concat([fixed, Buffer.alloc(8)]);
      fields.writeUInt32LE(wholeSize % 2 ** 32, 0);
      fields.writeUInt16LE(ANY_NAME.length, 19);
      // Without attributes, the engine takes a link for a file like any other.
      fields.writeUInt32LE(0, 21);
      fields.writeUInt32LE(Math.floor(wholeSize / 2 ** 32), 25);
      fields.writeUInt32LE(highSize, 29);
      const kept = flags & (FileFlag.isEncrypted | FileFlag.dictionary | FileFlag.hasSalt);
      const newFlags = kept | HAS_DATA | FileFlag.isLarge | (staysSolid ? FileFlag.isSolid : 0);
      return encodeHeader(Header.file, newFlags, fields, ANY_NAME, salt);
    },
  };
}

/**
 * The field has the name in a code page or in UTF-8. After a zero byte it may have it again, in packed UTF-16. There,
 * two bits say how each piece is stored: as one byte, a byte in the usual page, two bytes, or a run of the first name.
 */
function readName(field: Buffer, flags: number): { name: string; isNameRaw: boolean } {
  const zero = field.indexOf(0);
  if (zero < 0 || !(flags & FileFlag.isUnicode) || zero + 2 >= field.length) {
    return { name: field.toString('latin1', 0, zero < 0 ? undefined : zero), isNameRaw: true };
  }
  const cursor = new HeaderCursor(field.subarray(zero + 1));
  const usualHigh = cursor.uint8() << 8;
  let name = '';
  for (let kinds = 0, left = 0; cursor.remaining > (left === 0 ? 1 : 0); left--) {
    if (left === 0) [kinds, left] = [cursor.uint8(), 4];
    const kind = (kinds >> (2 * (left - 1))) & 3;
    if (kind === 0) name += String.fromCharCode(cursor.uint8());
    else if (kind === 1) name += String.fromCharCode(usualHigh + cursor.uint8());
    else if (kind === 2) name += String.fromCharCode(cursor.uint16());
    else {
      const run = cursor.uint8();
      const shift = run & 0x80 ? cursor.uint8() : undefined;
      for (const byte of field.subarray(name.length, Math.min(name.length + (run & 0x7f) + 2, zero))) {
        name += String.fromCharCode(shift === undefined ? byte : usualHigh + ((byte + shift) & 0xff));
      }
    }
  }
  return { name: name.replace(/\0.*/s, '').toWellFormed(), isNameRaw: false };
}

/** A DOS time has no zone, so it is read as local time. It counts in steps of two seconds, which `exact` refines. */
function readTime(dos: number, exact: HeaderCursor | undefined): number {
  const field = (shift: number, bits: number): number => (dos >>> shift) & ((1 << bits) - 1);
  const [year, month, day] = [1980 + field(25, 7), field(21, 4) - 1, field(16, 5)];
  const time = new Date(year, month, day, field(11, 5), field(5, 6), field(0, 5) * 2).getTime();
  const flags = exact && exact.remaining >= 2 ? exact.uint16() >> 12 : 0;
  if (!exact || !(flags & 8)) return time;
  // The fraction is a 3-byte count of 100 ns, of which only the highest 0 to 3 bytes are stored.
  const fraction = exact.take(flags & 3).reduce((sum, byte) => (sum >> 8) + (byte << 16), 0);
  return Math.trunc(time + (flags & 4 ? 1000 : 0) + fraction / 10_000);
}
