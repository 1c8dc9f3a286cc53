// The building blocks of a 7z header, as 7-Zip's 7zFormat.txt describes them.
import { HeaderCursor, InvalidHeader } from '../blocks/header-cursor.js';

export const START_HEADER_SIZE = 32;

/** The byte that says what follows it. */
export const Tag = {
  end: 0,
  header: 1,
  archiveProperties: 2,
  additionalStreams: 3,
  mainStreams: 4,
  files: 5,
  packInfo: 6,
  unpackInfo: 7,
  substreams: 8,
  size: 9,
  crc: 10,
  folders: 11,
  unpackSizes: 12,
  substreamCounts: 13,
  emptyStream: 14,
  emptyFile: 15,
  anti: 16,
  names: 17,
  modified: 20,
  attributes: 21,
  encodedHeader: 23,
} as const;

export class SevenZipCursor extends HeaderCursor {
  /** A number of variable length. The first byte's leading ones count the bytes that follow. Its rest is the top bits. */
  number(): number {
    const first = this.uint8();
    const extra = Math.clz32(~(first << 24));
    let value = 0;
    for (let index = 0; index < extra; index++) value += this.uint8() * 256 ** index;
    return value + (first & (0x7f >> extra)) * 256 ** extra;
  }

  /** Reads a count, and refuses one that the header has no room for, before any memory is allocated for the items. */
  count(most: number = this.remaining): number {
    const count = this.number();
    if (count > most) throw new InvalidHeader('a count in its index is too large');
    return count;
  }

  /** Steps over `tag` if it comes next. */
  accept(tag: number): boolean {
    if (this.bytes[this.position] !== tag) return false;
    this.position++;
    return true;
  }

  expect(tag: number): void {
    if (!this.accept(tag)) throw new InvalidHeader('its index is invalid');
  }

  bits(count: number): boolean[] {
    const bytes = this.take(Math.ceil(count / 8));
    return Array.from({ length: count }, (_, index) => ((bytes[index >> 3] as number) & (0x80 >> (index & 7))) !== 0);
  }

  /** Which of `count` things have a value in the list that follows. */
  defined(count: number): boolean[] {
    return this.uint8() === 0 ? this.bits(count) : new Array(count).fill(true);
  }

  checksums(count: number): (number | undefined)[] {
    return this.defined(count).map((isDefined) => (isDefined ? this.uint32() : undefined));
  }
}

/** Writes each number in the longest form, which is as valid as the shorter ones. */
export function encodeNumber(value: number): Buffer {
  const bytes = Buffer.alloc(9, 0xff);
  bytes.writeBigUInt64LE(BigInt(value), 1);
  return bytes;
}
