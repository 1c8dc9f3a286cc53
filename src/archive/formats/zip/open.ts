import { hasCode } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { readAll } from '../../source/byte-stream.js';
import type { RandomAccess } from '../../source/random-access.js';
import type { Source } from '../../source/source.js';
import { checkLinkLength, type IndexedReader } from '../format.js';
import type { NameDecoder } from '../names/decoder.js';
import { readCentralDirectory } from './central-directory.js';
import { checkReadable, LOCAL_HEADER_SIZE, zipContent } from './content.js';
import { deliverZip } from './deliver.js';
import { type Directory, FOUR_GIB, locateDirectory } from './locate.js';
import type { ZipRecord } from './record.js';

export function* openZip(source: Source, context: ReadContext, names: NameDecoder): Steps<IndexedReader<ZipRecord>> {
  const given = yield* source.randomAccess();
  const found = yield* locateDirectory(given, context);
  // For any part of a split zip, `bytes` are those of the whole set.
  const { bytes, directory } =
    'start' in found
      ? { bytes: given, directory: found }
      : yield* (require('./split.js') as typeof import('./split.js')).joinSplitZip(given, found, context);
  return {
    hasIndex: true,
    *list(admit): Steps {
      const records = yield* readCentralDirectory(bytes, directory, context);
      // Names are decoded first, so that every later error shows them as their author wrote them.
      yield* names.decodeNames(records.filter(({ isNameRaw }) => isNameRaw));
      if (directory.isWrapped) unwrapOffsets(records, directory, context);
      if (sliceIsOver()) yield 0;
      checkOverlaps(records, directory, context);

      for (const record of records) {
        // Only the decoded name tells: the byte of a backslash can be half of a Japanese or Chinese character.
        if (record.backslashSeparates && record.name.endsWith('\\')) record.type = 'directory';
        if (record.type === 'symlink') record.linkTarget = yield* readLinkTarget(bytes, record, context, names);
        admit(record);
        if (sliceIsOver()) yield 0;
      }
    },
    checkReadable: (record) => checkReadable(record, context),
    deliver: (items, sink) => deliverZip(bytes, context, items, sink),
    content: (record) => zipContent(bytes, record, context),
  };
}

/** Restores the top bits that 32-bit offsets lost. Entries follow each other, so a step back means 4 GiB more. */
function unwrapOffsets(records: ZipRecord[], directory: Directory, context: ReadContext): void {
  let end = 0;
  for (const record of records) {
    record.offset += Math.max(Math.ceil((end - record.offset) / FOUR_GIB), 0) * FOUR_GIB;
    end = record.offset + LOCAL_HEADER_SIZE + record.compressedSize;
  }
  if (end <= directory.start && directory.start - end < FOUR_GIB) return;
  const problem = 'is over 4 GiB without zip64, as macOS writes it, and the size of an entry has wrapped';
  throw context.error('ERR_ARCHIVE_UNSUPPORTED', `${problem}. Extract it with ditto, or zip it again with zip64.`);
}

/** Refuses entries that share their data, which is how a small zip expands to terabytes. Sets each record's `limit`. */
function checkOverlaps(records: ZipRecord[], directory: Directory, context: ReadContext): void {
  const sorted = records.toSorted((a, b) => a.offset - b.offset);
  for (let index = sorted.length - 1; index >= 0; index--) {
    const record = sorted[index] as ZipRecord;
    const next = sorted[index + 1];
    record.limit = next?.offset ?? directory.start;
    const end = record.offset + LOCAL_HEADER_SIZE + (record.type === 'directory' ? 0 : record.compressedSize);
    if (record.offset < 0 || end > directory.start)
      throw context.corrupt(`${quote(record.name)} lies outside its data`, record.name);
    if (next && end > record.limit)
      throw context.unsafe(`${quote(record.name)} and ${quote(next.name)} overlap and share data`, record.name);
  }
}

function* readLinkTarget(
  bytes: RandomAccess,
  record: ZipRecord,
  context: ReadContext,
  names: NameDecoder,
): Steps<string | undefined> {
  checkLinkLength(record.name, record.size, context);
  try {
    const content = yield* readAll(yield* zipContent(bytes, record, context));
    return names.decode(content.toString('latin1'), record.madeOnUnix);
  } catch (error) {
    // A link that cannot be read can still be listed or filtered out. Extracting it meets the same error again.
    const lacksPassword = hasCode(error, 'ERR_ARCHIVE_PASSWORD') && context.options.password === undefined;
    if (lacksPassword || hasCode(error, 'ERR_ARCHIVE_UNSUPPORTED')) return undefined;
    throw error;
  }
}
