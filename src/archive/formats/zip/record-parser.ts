// The only file that runs yauzl. The synchronous calls rely on something that yauzl does not document: when its reader
// calls back synchronously, so does yauzl. package.json therefore names an exact version.
import type { Entry, RandomAccessReader, ZipFile } from 'yauzl';
import { CENTRAL_HEADER_SIZE, END_LOCATOR_64, END_RECORD, END_RECORD_64 } from './locate.js';

const COMMENT_LENGTH_AT = 32;

/**
 * Makes a function that has yauzl parse one record of a central directory, and throws yauzl's error if it is invalid.
 * yauzl never sees the real file, because it trusts the entry count and refuses stray bytes around a zip. It reads a
 * made-up one, in which each record appears just where it reads next.
 */
export function recordParser(): (record: Buffer) => Entry {
  // Loaded here, so that a tar does not pay for it.
  const yauzl: typeof import('yauzl') = require('yauzl');
  // What yauzl is about to read, and where that is in the made-up file.
  let bytes = endRecords();
  let start = 0;
  const reader: RandomAccessReader = new (class extends yauzl.RandomAccessReader {})();
  reader.read = (buffer, offset, length, position, callback) => {
    // Records are so short that a loop is quicker than `copy`.
    for (let at = 0; at < length; at++) buffer[offset + at] = bytes[position - start + at] as number;
    callback(null);
  };

  let zip!: ZipFile;
  let outcome!: Entry | Error;
  const options = { decodeStrings: false, validateEntrySizes: false, autoClose: false, lazyEntries: true };
  yauzl.fromRandomAccessReader(reader, bytes.length, options, (error, opened) => {
    if (error) throw error;
    zip = opened;
  });
  const settle = (result: Entry | Error): void => {
    outcome = result;
  };
  zip.on('entry', settle).on('error', settle);

  return (record) => {
    bytes = acceptable(record);
    zip.readEntry();
    start += bytes.length;
    if (outcome instanceof yauzl.Entry) return outcome;
    throw outcome;
  };
}

/** The record, or a copy without what yauzl would stumble on. */
function acceptable(record: Buffer): Buffer {
  // yauzl waits a turn for a record with no name, extra field or comment, so such a one gets a comment of one byte.
  if (record.length === CENTRAL_HEADER_SIZE)
    return Buffer.concat([record], record.length + 1).fill(1, COMMENT_LENGTH_AT, COMMENT_LENGTH_AT + 1);
  // Aligners and some Android tools pad the extra fields with bytes that are not a field.
  const extraStart = CENTRAL_HEADER_SIZE + record.readUInt16LE(28);
  const extraEnd = extraStart + record.readUInt16LE(30);
  for (let field = extraStart; field + 4 <= extraEnd; field += 4 + record.readUInt16LE(field + 2)) {
    if (field + 4 + record.readUInt16LE(field + 2) > extraEnd) return Buffer.from(record).fill(0, field, extraEnd);
  }
  return record;
}

/** The end of a zip64 whose central directory starts at 0, and has more records than will ever be asked for. */
function endRecords(): Buffer {
  const bytes = Buffer.alloc(56 + 20 + 22);
  bytes.writeUInt32LE(END_RECORD_64, 0);
  bytes.writeUInt32LE(0xffffffff, 32);
  bytes.writeUInt32LE(END_LOCATOR_64, 56);
  bytes.writeUInt32LE(END_RECORD, 76);
  return bytes;
}
