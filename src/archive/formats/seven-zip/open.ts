import { crc32 } from 'node:zlib';
import { formatBytes } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { explainFailure } from '../../engine/errors.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { sliceOf } from '../../source/joined.js';
import type { RandomAccess } from '../../source/random-access.js';
import type { Source } from '../../source/source.js';
import { cutShort, HeaderCursor, InvalidHeader } from '../blocks/header-cursor.js';
import { BlockReader } from '../blocks/reader.js';
import { type BlockEntry, DecodingFailed } from '../blocks/types.js';
import type { Reader } from '../format.js';
import type { NameDecoder } from '../names/decoder.js';
import { decodeFolders } from './decode.js';
import { SevenZipCursor, START_HEADER_SIZE, Tag } from './encoding.js';
import { readFiles } from './files.js';
import { type Folder, readStreams, type Substream } from './streams.js';

/** The index is held in memory. This is room for a million entries with long names. */
const LARGEST_INDEX: number = 256 << 20;

export function* openSevenZip(source: Source, context: ReadContext, names: NameDecoder): Steps<Reader> {
  context.requireAsync('is a 7z archive');
  const bytes = yield* source.randomAccess();
  // Positions in the index count from the end of the start header.
  const packed = sliceOf(bytes, START_HEADER_SIZE, bytes.size - START_HEADER_SIZE);
  const decode = (folders: Folder[]): ByteStream => decodeFolders(packed, folders, context);
  const subject = { label: 'its index', doubtsPassword: false };
  try {
    let index = new SevenZipCursor(yield* readStoredIndex(source.head, packed, context));
    // Usually that says only where the real index is, compressed or encrypted.
    const encoded = index.accept(Tag.encodedHeader) ? yield* locateIndex(index, packed, context) : undefined;
    if (encoded) {
      subject.doubtsPassword = encoded.folder.isEncrypted;
      index = new SevenZipCursor(yield* readChecked(decode([encoded.folder]), encoded));
      subject.doubtsPassword &&= encoded.crc === undefined;
    }
    const entries = !encoded && index.remaining === 0 ? [] : yield* readEntries(index, packed, context);
    // The index parsed, so the password is right, and a later failure means damage.
    if (encoded?.folder.isEncrypted)
      for (const { content } of entries) if (content) content.block.doubtsPassword = false;
    return new BlockReader({ entries, decode }, context, names);
  } catch (error) {
    if (error instanceof DecodingFailed) throw explainFailure(error.kind, subject, context);
    if (!(error instanceof InvalidHeader)) throw error;
    throw subject.doubtsPassword ? explainFailure('invalid', subject, context) : context.corrupt(error.message);
  }
}

function* readStoredIndex(head: Buffer, packed: RandomAccess, context: ReadContext): Steps<Buffer> {
  if (head.length < START_HEADER_SIZE) throw cutShort();
  const fields = new HeaderCursor(head.subarray(8));
  if (fields.uint32() !== crc32(head.subarray(12, START_HEADER_SIZE)))
    throw new InvalidHeader('its first header fails its checksum');
  const [position, size, crc] = [fields.uint64(), fields.uint64(), fields.uint32()];
  if (position + size > packed.size) throw cutShort();
  checkIndexSize(size, context);
  const index = yield* packed.read(position, size);
  if (crc32(index) !== crc) throw new InvalidHeader('its index fails its checksum');
  return index;
}

function* locateIndex(cursor: SevenZipCursor, packed: RandomAccess, context: ReadContext): Steps<Substream> {
  const [stream, ...others] = yield* readStreams(cursor, packed.size, context);
  if (!stream || others.length > 0) throw new InvalidHeader('its index is invalid');
  const { unsupportedMethod, size } = stream.folder;
  if (unsupportedMethod) {
    const problem = `compresses its index with ${unsupportedMethod}, which tempscope does not read.`;
    throw context.error('ERR_ARCHIVE_UNSUPPORTED', problem);
  }
  checkIndexSize(size, context);
  return stream;
}

function checkIndexSize(size: number, context: ReadContext): void {
  if (size <= LARGEST_INDEX) return;
  const problem = `has an index of ${formatBytes(size)}, over the limit of ${formatBytes(LARGEST_INDEX)}.`;
  throw context.error('ERR_ARCHIVE_LIMIT', problem);
}

function* readChecked(decoded: ByteStream, { size, crc }: Substream): Steps<Buffer> {
  try {
    const bytes = yield* new ByteReader(decoded).take(size);
    if (bytes.length < size) throw new DecodingFailed('cut');
    if (crc !== undefined && crc32(bytes) !== crc) throw new DecodingFailed('checksum');
    return bytes;
  } finally {
    decoded.close();
  }
}

function* readEntries(index: SevenZipCursor, packed: RandomAccess, context: ReadContext): Steps<BlockEntry[]> {
  index.expect(Tag.header);
  if (index.accept(Tag.archiveProperties)) while (index.number() !== Tag.end) index.take(index.number());
  if (index.accept(Tag.additionalStreams)) yield* readStreams(index, packed.size, context);
  const substreams = index.accept(Tag.mainStreams) ? yield* readStreams(index, packed.size, context) : [];
  const hasFiles = index.accept(Tag.files);
  if (!hasFiles && substreams.length > 0) throw new InvalidHeader('its index has data without files');
  const entries = hasFiles ? yield* readFiles(index, substreams, context) : [];
  index.expect(Tag.end);
  return entries;
}
