// The part of a 7z header that names the files.
import { parse } from 'node:path';
import { realNow } from '../../../runtime/clock.js';
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { describeAttributes } from '../attributes.js';
import { InvalidHeader } from '../blocks/header-cursor.js';
import type { BlockEntry } from '../blocks/types.js';
import { SevenZipCursor, Tag } from './encoding.js';
import { checkCount, type Substream } from './streams.js';

/** If this attribute is set, the upper 16 bits of the attributes are a Unix mode. */
const HAS_UNIX_MODE = 0x8000;
const REPARSE_POINT = 0x400;
/** Reparse data holds a link's target twice, in UTF-16. This is room for the longest target that is accepted. */
const LONGEST_REPARSE_DATA: number = 16 * 1024;

export function* readFiles(cursor: SevenZipCursor, substreams: Substream[], context: ReadContext): Steps<BlockEntry[]> {
  // A file without data may take just one bit.
  const count = cursor.count(substreams.length + 8 * cursor.remaining);
  const properties = new Map<number, SevenZipCursor>();
  for (let tag = cursor.number(); tag !== Tag.end; tag = cursor.number()) {
    const property = new SevenZipCursor(cursor.take(cursor.number()));
    if (tag <= Tag.attributes) properties.set(tag, property);
  }
  checkCount(count, context, (properties.get(Tag.names)?.remaining ?? 0) / 2);
  const hasNoStream = properties.get(Tag.emptyStream)?.bits(count) ?? [];
  const emptyCount = hasNoStream.filter(Boolean).length;
  if (count - emptyCount !== substreams.length) throw new InvalidHeader('its index has files without data');
  const isEmptyFile = properties.get(Tag.emptyFile)?.bits(emptyCount) ?? [];
  const isDeletion = properties.get(Tag.anti)?.bits(emptyCount) ?? [];
  const nextName = namesIn(properties.get(Tag.names));
  const nextTime = valuesIn(properties.get(Tag.modified), count, (values) => values.fileTime());
  const nextAttributes = valuesIn(properties.get(Tag.attributes), count, (values) => values.uint32());

  // A file that was read from a pipe has no name, and gets the archive's.
  const unnamed = parse(context.fileName?.replace(/\.\d{3}$/, '') ?? 'data').name;
  const now = realNow();
  const entries: BlockEntry[] = [];
  for (let index = 0, empties = 0; index < count; index++) {
    const stream = hasNoStream[index] ? undefined : (substreams[index - empties] as Substream);
    const emptyIndex = stream ? -1 : empties++;
    const attributes = nextAttributes() ?? 0;
    const isUnix = (attributes & HAS_UNIX_MODE) !== 0;
    const described = describeAttributes(isUnix ? attributes >>> 16 : 0, attributes);
    const size = stream?.size ?? 0;
    let type: BlockEntry['type'] =
      described.type === 'directory' || (described.type === 'special' && size > 0) ? 'file' : described.type;
    const hasReparseData = !isUnix && (attributes & REPARSE_POINT) !== 0 && size > 0 && size <= LONGEST_REPARSE_DATA;
    if (hasReparseData) type = 'symlink';
    if (!stream && (!isEmptyFile[emptyIndex] || described.type === 'directory')) type = 'directory';
    const entry: BlockEntry = {
      name: nextName() || unnamed,
      isNameRaw: false,
      madeOnUnix: isUnix,
      backslashSeparates: !isUnix,
      type,
      size,
      mtimeMs: nextTime() ?? now,
      mode: described.mode,
      hasReparseData,
      content: stream && size > 0 ? { block: stream.folder, offset: stream.offset, crc: stream.crc } : undefined,
    };
    // An update archive marks the files that are to be deleted.
    if (!isDeletion[emptyIndex]) entries.push(entry);
    if (sliceIsOver()) yield 0;
  }
  return entries;
}

/** UTF-16, each name ended by a zero. */
function namesIn(property: SevenZipCursor | undefined): () => string {
  if (!property) return () => '';
  property.expect(0);
  return () => {
    const start = property.position;
    while (property.uint16() !== 0);
    return property.bytes.toString('utf16le', start, property.position - 2).toWellFormed();
  };
}

function valuesIn<T>(
  property: SevenZipCursor | undefined,
  count: number,
  read: (values: SevenZipCursor) => T,
): () => T | undefined {
  if (!property) return () => undefined;
  const isDefined = property.defined(count).values();
  property.expect(0);
  return () => (isDefined.next().value ? read(property) : undefined);
}
