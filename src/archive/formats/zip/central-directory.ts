import { messageOf } from '../../../base/errors.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { BLOCK, type RandomAccess } from '../../source/random-access.js';
import { CENTRAL_HEADER_SIZE, type Directory } from './locate.js';
import { ZipRecord } from './record.js';
import { RecordParser } from './record-parser.js';

const LONGEST_RECORD: number = CENTRAL_HEADER_SIZE + 3 * 0xffff;
const RECORDS_BETWEEN_PAUSES = 128;
const DIGITAL_SIGNATURE = 0x05054b50;

export function* readCentralDirectory(
  bytes: RandomAccess,
  directory: Directory,
  context: ReadContext,
): Steps<ZipRecord[]> {
  const size = directory.end - directory.start;
  const { maxEntries } = context.limits;
  if (directory.count > maxEntries) throw context.overLimit('maxEntries', `has ${directory.count} entries`);

  // The stated count may have wrapped at 65,536, or be a lie. So a directory with room for too many records is counted
  // before any is kept in memory.
  if (size > maxEntries * CENTRAL_HEADER_SIZE) {
    let count = 0;
    yield* forEachRecord(bytes, directory, context, () => {
      if (++count > maxEntries) throw context.overLimit('maxEntries', `has at least ${count} entries`);
    });
  }

  const parser = new RecordParser();
  const records: ZipRecord[] = [];
  yield* forEachRecord(bytes, directory, context, (block, start, end) => {
    prepareRecord(block, start, context);
    const { partStarts } = directory;
    const shift = partStarts ? (partStarts[block.readUInt16LE(start + 34)] ?? Infinity) : directory.shift;
    try {
      records.push(new ZipRecord(parser.parse(block, start, end), shift));
    } catch (error) {
      throw context.corrupt(`its index is invalid (${messageOf(error)})`, undefined, error);
    }
  });
  // Tools that know nothing of zip64 let the count wrap at 65,536, or stop it at 65,535.
  const fits = directory.isZip64 ? [records.length] : [records.length % 0x10000, Math.min(records.length, 0xffff)];
  if (!fits.includes(directory.count))
    throw context.corrupt(`its index has ${records.length} entries instead of ${directory.count}`);
  return records;
}

/** Calls `visit` for each record, which lies from `start` up to `end` in `block`. */
function* forEachRecord(
  bytes: RandomAccess,
  directory: Directory,
  context: ReadContext,
  visit: (block: Buffer, start: number, end: number) => void,
): Steps {
  const size = directory.end - directory.start;
  const scratch = Buffer.allocUnsafeSlow(Math.min(BLOCK, size));
  let [block, blockStart] = [scratch.subarray(0, 0), 0];
  for (let at = 0, count = 1; at < size; count++) {
    if (blockStart + block.length < Math.min(at + LONGEST_RECORD, size)) {
      const read = yield* bytes.read(directory.start + at, Math.min(BLOCK, size - at), scratch);
      // `prepareRecord` changes the bytes, so they must not be the caller's own buffer.
      if (read.buffer !== scratch.buffer) scratch.set(read);
      [block, blockStart] = [scratch.subarray(0, read.length), at];
    }
    const length = recordLength(block, at - blockStart, context);
    if (length === 0) break;
    visit(block, at - blockStart, at - blockStart + length);
    at += length;
    if (count % RECORDS_BETWEEN_PAUSES === 0) yield 0;
  }
}

/** Returns 0 for the digital signature that may end a directory. */
function recordLength(block: Buffer, at: number, context: ReadContext): number {
  if (block.length - at >= 4 && block.readUInt32LE(at) === DIGITAL_SIGNATURE) return 0;
  if (block.length - at < CENTRAL_HEADER_SIZE) throw context.corrupt('its index is cut short');
  const length =
    CENTRAL_HEADER_SIZE + block.readUInt16LE(at + 28) + block.readUInt16LE(at + 30) + block.readUInt16LE(at + 32);
  if (at + length > block.length) throw context.corrupt('its index is cut short');
  return length;
}

/** Handles two cases that yauzl would call invalid: strong encryption gets a clear error, and padding is zeroed. */
function prepareRecord(block: Buffer, at: number, context: ReadContext): void {
  const extraStart = at + CENTRAL_HEADER_SIZE + block.readUInt16LE(at + 28);
  const extraEnd = extraStart + block.readUInt16LE(at + 30);
  if ((block.readUInt16LE(at + 8) & 0x41) === 0x41) {
    const entry = block.toString('utf8', at + CENTRAL_HEADER_SIZE, extraStart);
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
}
