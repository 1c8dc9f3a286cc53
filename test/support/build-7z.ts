// Writes 7z archives without compression, with what 7-Zip on this system would not put into one.
import { crc32 } from 'node:zlib';
import { pack } from './build-archive.js';

const join = (...pieces) =>
  Buffer.concat(pieces.flat().map((piece) => (piece.length === undefined ? Buffer.of(piece) : piece)));
const number = (value) => pack([1, 0xff], [8, value]);
const property = (tag, body) => join(tag, number(body.length), body);

export const unixAttributes = (mode) => mode * 0x10000 + 0x8000;

/** `packed` is all the compressed data. */
export function sevenZipOf(packed, index) {
  const start = pack([8, packed.length], [8, index.length], [4, crc32(index)]);
  return join(Buffer.from('377abcaf271c0004', 'hex'), pack([4, crc32(start)]), start, packed, index);
}

/** An entry has `name` and `data`, which is not empty, and may have `attributes`. Each gets a block of its own. */
export function raw7z(entries) {
  const contents = entries.map(({ data }) => Buffer.from(data));
  const count = number(entries.length);
  const sizes = join(contents.map(({ length }) => number(length)));
  const checksums = join(contents.map((content) => pack([4, crc32(content)])));
  // One coder, whose id has one byte: Copy.
  const folders = Buffer.alloc(3 * entries.length, Buffer.of(1, 1, 0));
  const names = Buffer.from(entries.map(({ name }) => `${name}\0`).join(''), 'utf16le');
  const attributes = join(entries.map((entry) => pack([4, entry.attributes ?? unixAttributes(0o100644)])));
  const streams = join([6, 0, count, 9, sizes, 0], [7, 11, count, 0, folders, 12, sizes, 10, 1, checksums, 0], 0);
  const files = join(count, property(17, join(0, names)), property(21, join(1, 0, attributes)), 0);
  return sevenZipOf(join(contents), join(1, 4, streams, 5, files, 0));
}
