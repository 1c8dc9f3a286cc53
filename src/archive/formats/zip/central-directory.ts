import { messageOf } from '../../../base/errors.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { BLOCK, type RandomAccess } from '../../source/random-access.js';
import { CENTRAL_HEADER_SIZE, type Directory } from './locate.js';
import { ZipRecord } from './record.js';
import { recordParser } from './record-parser.js';

const LONGEST_RECORD: number = CENTRAL_HEADER_SIZE + 3 * 0xffff;
const RECORDS_BETWEEN_PAUSES = 128;
/** What may follow the last record. */
const DIGITAL_SIGNATURE = 0x05054b50;
const STRONG_ENCRYPTION = 0x41;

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
    yield* forEachRecord(bytes, directory, context, () => context.checkMaxEntries(++count));
  }

  const { partStarts, shift } = directory;
  const parse = recordParser();
  const records: ZipRecord[] = [];
  let nameBytes = 0;
  yield* forEachRecord(bytes, directory, context, (record) => {
    const nameLength = record.readUInt16LE(28);
    nameBytes += nameLength;
    context.checkEntryCount(records.length + 1, nameBytes);
    // yauzl would only call it invalid.
    if ((record.readUInt16LE(8) & STRONG_ENCRYPTION) === STRONG_ENCRYPTION) {
      const entry = record.toString('utf8', CENTRAL_HEADER_SIZE, CENTRAL_HEADER_SIZE + nameLength);
      const problem = 'uses PKWARE strong encryption, which tempscope does not read. Use AES.';
      throw context.error('ERR_ARCHIVE_UNSUPPORTED', problem, entry);
    }
    try {
      const base = partStarts ? (partStarts[record.readUInt16LE(34)] ?? Infinity) : shift;
      records.push(new ZipRecord(parse(record), base));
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

function* forEachRecord(
  bytes: RandomAccess,
  { start, end }: Directory,
  context: ReadContext,
  visit: (record: Buffer) => void,
): Steps {
  let block: Buffer = Buffer.alloc(0);
  let at = 0;
  for (let position = start, count = 1; position < end; count++) {
    if (block.length - at < Math.min(LONGEST_RECORD, end - position)) {
      block = yield* bytes.read(position, Math.min(BLOCK, end - position));
      at = 0;
    }
    if (block.length - at >= 4 && block.readUInt32LE(at) === DIGITAL_SIGNATURE) return;
    const length = recordLength(block, at);
    if (at + length > block.length) throw context.corrupt('its index is cut short');
    visit(block.subarray(at, at + length));
    at += length;
    position += length;
    if (count % RECORDS_BETWEEN_PAUSES === 0) yield 0;
  }
}

/** The fixed fields, and then the name, the extra fields and the comment. */
function recordLength(block: Buffer, at: number): number {
  if (block.length - at < CENTRAL_HEADER_SIZE) return Infinity;
  return CENTRAL_HEADER_SIZE + block.readUInt16LE(at + 28) + block.readUInt16LE(at + 30) + block.readUInt16LE(at + 32);
}
