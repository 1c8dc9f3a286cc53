// The only file that runs yauzl. The synchronous calls rely on something that yauzl does not document: when its reader
// calls back synchronously, so does yauzl. package.json therefore names an exact version.
import type { Entry, RandomAccessReader, ZipFile } from 'yauzl';
import { CENTRAL_HEADER_SIZE, END_LOCATOR_64, END_RECORD, END_RECORD_64 } from './locate.js';

const COMMENT_LENGTH_AT = 32;

/**
 * Has yauzl parse the records of a central directory, one at a time. yauzl never sees the real file, because it trusts
 * the entry count and refuses stray bytes around a zip. It reads a made-up one, in which each record appears just
 * where it reads next.
 */
export class RecordParser {
  readonly #zip: ZipFile;
  /** The bytes that yauzl is about to read. Those from `#start` up to `#end` are at `#position` in the made-up file. */
  #bytes = endRecords();
  #start = 0;
  #end: number = this.#bytes.length;
  #position = 0;
  #entry: Entry | undefined;
  #failure: unknown;

  constructor() {
    // Loaded here, so that a tar does not pay for it.
    const yauzl: typeof import('yauzl') = require('yauzl');
    const reader: RandomAccessReader = new (class extends yauzl.RandomAccessReader {})();
    reader.read = (buffer, offset, length, position, callback) => {
      const bytes = this.#bytes;
      const from = this.#start + position - this.#position;
      // Records are so short that a loop is quicker than `copy`.
      for (let at = 0; at < length; at++) buffer[offset + at] = bytes[from + at] as number;
      callback(null);
    };
    const options = { decodeStrings: false, validateEntrySizes: false, autoClose: false, lazyEntries: true };
    let opened: ZipFile | undefined;
    yauzl.fromRandomAccessReader(reader, this.#end, options, (error, zip) => {
      if (error) throw error;
      opened = zip;
    });
    this.#end = 0;
    this.#zip = opened as ZipFile;
    this.#zip.on('entry', (entry: Entry) => {
      this.#entry = entry;
    });
    this.#zip.on('error', (error) => {
      this.#failure = error;
    });
  }

  /** Parses the record that lies from `start` up to `end` in `block`. Throws yauzl's error if it is invalid. */
  parse(block: Buffer, start: number, end: number): Entry {
    if (end - start === CENTRAL_HEADER_SIZE) {
      // yauzl waits a turn for a record with no name, extra field or comment, so this one gets a comment of one byte.
      const padded = Buffer.concat([block.subarray(start, end)], CENTRAL_HEADER_SIZE + 1);
      padded[COMMENT_LENGTH_AT] = 1;
      return this.parse(padded, 0, padded.length);
    }
    this.#position += this.#end - this.#start;
    this.#bytes = block;
    this.#start = start;
    this.#end = end;
    this.#zip.readEntry();
    if (this.#failure) throw this.#failure;
    return this.#entry as Entry;
  }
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
