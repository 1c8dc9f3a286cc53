import { isUtf8 } from 'node:buffer';
import {
  CENTRAL_HEADER,
  DATA_DESCRIPTOR,
  END_LOCATOR_64,
  END_RECORD,
  END_RECORD_64,
  LOCAL_HEADER,
} from '../../archive/formats/zip/locate.js';
import { FLAG_DESCRIPTOR, FLAG_UTF8, STORED } from '../../archive/formats/zip/record.js';
import { badOption } from '../../base/options.js';
import { type Item, storedName } from '../item.js';
import { attributesOf, MADE_ON_UNIX } from './attributes.js';

/** What the headers say about one item. The writer fills it in as it learns more. */
export class ZipEntry {
  readonly item: Item;
  readonly name: Buffer;
  /** For the `mimetype` of an EPUB: stored and without extra fields, so that its content comes right after the name. */
  isBare = false;
  method: number = STORED;
  /** Whether the CRC and sizes follow the data, because they are not known before it has been written. */
  hasDescriptor = false;
  /** Whether the local header has the zip64 field, which tells a reader of streams that those sizes take 8 bytes. */
  hasLocalZip64 = false;
  crc = 0;
  size = 0;
  compressedSize = 0;
  offset = 0;

  constructor(item: Item) {
    this.item = item;
    this.name = storedName(item);
    if (this.name.length > 0xffff) throw badOption('A name in a zip', 'at most 65,535 bytes long', item.name);
  }
}

/** In a 32-bit field, this says that the value is in the zip64 field. */
const MOST_32 = 0xffffffff;
const ZIP64_FIELD = 1;
const UNIX_TIME_FIELD = 0x5455;
const FIRST_DOS_TIME: number = Date.UTC(1980, 0);
const LAST_DOS_TIME: number = Date.UTC(2107, 11, 31);

type Field = [bytes: 2 | 4 | 8, value: number] | Buffer;

/** Little-endian numbers and plain bytes, end to end. It is too slow for the headers that every entry has. */
function encode(fields: Field[]): Buffer {
  let length = 0;
  for (const field of fields) length += Array.isArray(field) ? field[0] : field.length;
  const buffer = Buffer.allocUnsafe(length);
  let at = 0;
  for (const field of fields) {
    if (!Array.isArray(field)) at += field.copy(buffer, at);
    else if (field[0] === 8) at = buffer.writeBigUInt64LE(BigInt(field[1]), at);
    else at = buffer.writeUIntLE(field[1], at, field[0]);
  }
  return buffer;
}

/** Allows for data that deflating makes larger, which it does by well under a thousandth. */
export function mayNeedZip64(size: number): boolean {
  return size * 1.001 >= MOST_32;
}

/** The DOS time has no zone, and is usually local. A time that the caller chose is in UTC, to be the same everywhere. */
function dosDateAndTime({ mtimeMs, hasFixedTime }: Item): number {
  const shifted = mtimeMs - (hasFixedTime ? 0 : new Date(mtimeMs).getTimezoneOffset() * 60_000);
  const time = new Date(Math.min(Math.max(shifted, FIRST_DOS_TIME), LAST_DOS_TIME));
  const date = ((time.getUTCFullYear() - 1980) << 9) | ((time.getUTCMonth() + 1) << 5) | time.getUTCDate();
  return date * 0x10000 + ((time.getUTCHours() << 11) | (time.getUTCMinutes() << 5) | (time.getUTCSeconds() >> 1));
}

/** The zip64 field if there are values for one, then the Unix time, since the DOS time has no zone and only even seconds. */
function extraFields({ item, isBare }: ZipEntry, zip64Values: number[] | undefined): Buffer {
  if (isBare) return Buffer.alloc(0);
  const seconds = Math.min(Math.max(Math.floor(item.mtimeMs / 1000), -(2 ** 31)), MOST_32);
  // The field's tag, its length, a flag that says "only the modification time", and that time.
  const time = Buffer.allocUnsafe(9);
  time.writeUInt16LE(UNIX_TIME_FIELD, 0);
  time.writeUInt16LE(5, 2);
  time.writeUInt8(1, 4);
  time.writeUInt32LE(seconds >>> 0, 5);
  if (!zip64Values) return time;
  const values = zip64Values.map((value): Field => [8, value]);
  return encode([[2, ZIP64_FIELD], [2, 8 * values.length], ...values, time]);
}

/** The local and the central header have these fields in common, from the offset `at` on. The name goes at `nameAt`. */
function newHeader(entry: ZipEntry, at: number, nameAt: number, zip64Values: number[] | undefined): Buffer {
  const extra = extraFields(entry, zip64Values);
  const header = Buffer.allocUnsafe(nameAt + entry.name.length + extra.length).fill(0);
  header.writeUInt16LE(zip64Values ? 45 : 20, at);
  header.writeUInt16LE((isUtf8(entry.name) ? FLAG_UTF8 : 0) | (entry.hasDescriptor ? FLAG_DESCRIPTOR : 0), at + 2);
  header.writeUInt16LE(entry.method, at + 4);
  header.writeUInt32LE(dosDateAndTime(entry.item), at + 6);
  header.writeUInt32LE(entry.crc, at + 10);
  header.writeUInt32LE(zip64Values ? MOST_32 : entry.compressedSize, at + 14);
  header.writeUInt32LE(zip64Values ? MOST_32 : entry.size, at + 18);
  header.writeUInt16LE(entry.name.length, at + 22);
  header.writeUInt16LE(extra.length, at + 24);
  header.set(entry.name, nameAt);
  header.set(extra, nameAt + entry.name.length);
  return header;
}

export function localHeader(entry: ZipEntry): Buffer {
  const header = newHeader(entry, 4, 30, entry.hasLocalZip64 ? [entry.size, entry.compressedSize] : undefined);
  header.writeUInt32LE(LOCAL_HEADER, 0);
  return header;
}

export function dataDescriptor(entry: ZipEntry): Buffer {
  const width = entry.hasLocalZip64 ? 8 : 4;
  return encode([
    [4, DATA_DESCRIPTOR],
    [4, entry.crc],
    [width, entry.compressedSize],
    [width, entry.size],
  ]);
}

export function centralHeader(entry: ZipEntry): Buffer {
  const isZip64 = entry.hasLocalZip64 || entry.offset >= MOST_32;
  const header = newHeader(entry, 6, 46, isZip64 ? [entry.size, entry.compressedSize, entry.offset] : undefined);
  header.writeUInt32LE(CENTRAL_HEADER, 0);
  header.writeUInt16LE(MADE_ON_UNIX, 4);
  header.writeUInt32LE(attributesOf(entry.item), 38);
  header.writeUInt32LE(isZip64 ? MOST_32 : entry.offset, 42);
  return header;
}

export function endRecords(count: number, start: number, size: number): Buffer {
  const count16 = Math.min(count, 0xffff);
  const end = encode([
    [4, END_RECORD],
    [4, 0],
    [2, count16],
    [2, count16],
    [4, Math.min(size, MOST_32)],
    [4, Math.min(start, MOST_32)],
    [2, 0],
  ]);
  if (count < 0xffff && start < MOST_32 && size < MOST_32) return end;
  const end64 = encode([
    [4, END_RECORD_64],
    [8, 44],
    [2, MADE_ON_UNIX],
    [2, 45],
    [8, 0],
    [8, count],
    [8, count],
    [8, size],
    [8, start],
  ]);
  return encode([end64, [4, END_LOCATOR_64], [4, 0], [8, start + size], [4, 1], end]);
}
