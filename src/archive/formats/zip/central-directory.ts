import type { Entry, RandomAccessReader, ZipFile } from 'yauzl';
import { messageOf } from '../../../base/errors.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { freeNow } from '../../source/free-memory.js';
import { BLOCK, type RandomAccess } from '../../source/random-access.js';
import { type Directory, END_LOCATOR_64, END_RECORD, END_RECORD_64 } from './locate.js';
import { ZipRecord } from './record.js';

const HEADER_SIZE = 46;
const LONGEST_RECORD: number = HEADER_SIZE + 3 * 0xffff;
const RECORDS_BETWEEN_PAUSES = 128;
const TRAILER_SIZE: number = 56 + 20 + 22;

/**
 * What yauzl gets to see: the central directory alone, with end records of our own after it. That spares it the
 * bytes around the zip and the entry count, which it would trust. It is served from memory, without a wait.
 */
class DirectoryView {
  block: Buffer;
  blockStart: number;

  constructor(directorySize: number) {
    this.block = Buffer.alloc(TRAILER_SIZE);
    this.blockStart = directorySize;
    this.block.writeUInt32LE(END_RECORD_64, 0);
    this.block.writeUInt32LE(0xffffffff, 32);
    this.block.writeUInt32LE(END_LOCATOR_64, 56);
    this.block.writeBigUInt64LE(BigInt(directorySize), 64);
    this.block.writeUInt32LE(END_RECORD, 76);
  }

  read(buffer: Buffer, offset: number, length: number, position: number, callback: (error: null) => void): void {
    const start = position - this.blockStart;
    const { block } = this;
    // Only the search for the end record starts before the block, and it never looks at that part.
    // Records are so short that a loop beats `copy`.
    for (let at = Math.max(-start, 0); at < length; at++) buffer[offset + at] = block[start + at] as number;
    callback(null);
  }
}

/** The view answers without a wait, so yauzl does too. */
function showToYauzl(view: DirectoryView, size: number): ZipFile {
  // Loaded here, so that a tar does not pay for it.
  const yauzl: typeof import('yauzl') = require('yauzl');
  const reader: RandomAccessReader = Reflect.construct(yauzl.RandomAccessReader, []);
  reader.read = view.read.bind(view);
  const options = { decodeStrings: false, validateEntrySizes: false, autoClose: false, lazyEntries: true };
  let opened: ZipFile | undefined;
  yauzl.fromRandomAccessReader(reader, size + TRAILER_SIZE, options, (error, zip) => {
    if (error) throw error;
    opened = zip;
  });
  return opened as ZipFile;
}

export function* readCentralDirectory(
  bytes: RandomAccess,
  directory: Directory,
  context: ReadContext,
): Steps<ZipRecord[]> {
  const size = directory.end - directory.start;
  const { maxEntries } = context.limits;
  if (directory.count > maxEntries) throw context.overLimit('maxEntries', `has ${directory.count} entries`);

  // The count may have wrapped. Counting first refuses too many entries before any memory is spent on them.
  if (size > maxEntries * HEADER_SIZE) {
    let count = 0;
    yield* forEachRecord(bytes, directory, context, () => {
      if (++count > maxEntries) throw context.overLimit('maxEntries', `has at least ${count} entries`);
    });
  }

  const view = new DirectoryView(size);
  const zip = showToYauzl(view, size);
  const records: ZipRecord[] = [];
  let failure: unknown;
  let { shift } = directory;
  zip.on('entry', (entry: Entry) => records.push(new ZipRecord(entry, shift)));
  zip.on('error', (error) => {
    failure = error;
  });
  yield* forEachRecord(bytes, directory, context, (block, blockStart, at, length) => {
    if (directory.partStarts) shift = directory.partStarts[block.readUInt16LE(at + 34)] ?? Infinity;
    // yauzl would wait a turn for a record with no name, extra field or comment, so it gets a comment of one byte.
    if (length === HEADER_SIZE) block[at + 32] = 1;
    view.block = block;
    view.blockStart = blockStart;
    const before = records.length;
    Reflect.set(zip, 'readEntryCursor', blockStart + at);
    zip.readEntry();
    if (records.length === before)
      throw context.corrupt(`its index is invalid (${messageOf(failure)})`, undefined, failure);
  });
  // Tools that know nothing of zip64 let the count wrap at 65,536, or stop it at 65,535.
  const fits = directory.isZip64 ? [records.length] : [records.length % 0x10000, Math.min(records.length, 0xffff)];
  if (!fits.includes(directory.count))
    throw context.corrupt(`its index has ${records.length} entries instead of ${directory.count}`);
  return records;
}

/** `visit` gets a block of the directory, where that starts in the directory, and the record's place in the block. */
function* forEachRecord(
  bytes: RandomAccess,
  directory: Directory,
  context: ReadContext,
  visit: (block: Buffer, blockStart: number, at: number, length: number) => void,
): Steps {
  const size = directory.end - directory.start;
  const scratch = Buffer.allocUnsafeSlow(Math.min(BLOCK, size));
  let [block, blockStart] = [scratch.subarray(0, 0), 0];
  for (let at = 0, count = 1; at < size; count++) {
    if (blockStart + block.length < Math.min(at + LONGEST_RECORD, size)) {
      const read = yield* bytes.read(directory.start + at, Math.min(BLOCK, size - at), scratch);
      // Records are mended in place, so they must not be in the caller's memory.
      if (read.buffer !== scratch.buffer) scratch.set(read);
      [block, blockStart] = [scratch.subarray(0, read.length), at];
    }
    const length = prepareRecord(block, at - blockStart, context);
    // A digital signature may close the directory.
    if (length === 0) break;
    visit(block, blockStart, at - blockStart, length);
    at += length;
    if (count % RECORDS_BETWEEN_PAUSES === 0) yield 0;
  }
  freeNow(scratch);
}

/** Returns the record's length, after seeing to the two things for which yauzl would give up without a good word. */
function prepareRecord(block: Buffer, at: number, context: ReadContext): number {
  if (block.length - at >= 4 && block.readUInt32LE(at) === 0x05054b50) return 0;
  if (block.length - at < HEADER_SIZE) throw context.corrupt('its index is cut short');
  const extraStart = at + HEADER_SIZE + block.readUInt16LE(at + 28);
  const extraEnd = extraStart + block.readUInt16LE(at + 30);
  const end = extraEnd + block.readUInt16LE(at + 32);
  if (end > block.length) throw context.corrupt('its index is cut short');

  if ((block.readUInt16LE(at + 8) & 0x41) === 0x41) {
    const entry = block.toString('utf8', at + HEADER_SIZE, extraStart);
    throw context.error(
      'ERR_ARCHIVE_UNSUPPORTED',
      'uses PKWARE strong encryption, which tempscope does not read. Use AES.',
      entry,
    );
  }
  // Aligners and some Android tools pad the extra fields with bytes that are not a field.
  for (let field = extraStart; field + 4 <= extraEnd; field += 4 + block.readUInt16LE(field + 2)) {
    if (field + 4 + block.readUInt16LE(field + 2) > extraEnd) block.fill(0, field, extraEnd);
  }
  return end - at;
}
