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
import { decodeFolders, packedSize } from './decode.js';
import { SevenZipCursor, START_HEADER_SIZE, Tag } from './encoding.js';
import { readFiles } from './files.js';
import { type Folder, readStreams, type Substream } from './streams.js';

/** The index is held in memory. This is room for a million entries with long names. */
const LARGEST_INDEX: number = 256 << 20;

export function* openSevenZip(source: Source, context: ReadContext, names: NameDecoder): Steps<Reader> {
  context.requireAsync('is a 7z archive');
  const index = new IndexReader(yield* source.randomAccess(), context);
  try {
    const decode = (folders: Folder[]): ByteStream => decodeFolders(index.packed, folders, context);
    return new BlockReader({ entries: yield* index.readEntries(), decode }, context, names);
  } catch (error) {
    throw index.explain(error);
  }
}

class IndexReader {
  /** Positions in the index count from the end of the start header. */
  readonly packed: RandomAccess;
  readonly #bytes: RandomAccess;
  readonly #context: ReadContext;
  #password: 'unused' | 'doubted' | 'proved' = 'unused';

  constructor(bytes: RandomAccess, context: ReadContext) {
    this.packed = sliceOf(bytes, START_HEADER_SIZE, bytes.size - START_HEADER_SIZE);
    this.#bytes = bytes;
    this.#context = context;
  }

  *readEntries(): Steps<BlockEntry[]> {
    let cursor = new SevenZipCursor(yield* this.#readStoredHeader());
    if (cursor.remaining === 0) return [];
    if (cursor.accept(Tag.encodedHeader)) cursor = new SevenZipCursor(yield* this.#decodeHeader(cursor));
    cursor.expect(Tag.header);
    if (cursor.accept(Tag.archiveProperties)) while (cursor.number() !== Tag.end) cursor.take(cursor.number());
    if (cursor.accept(Tag.additionalStreams)) yield* this.#readStreams(cursor);
    const substreams = cursor.accept(Tag.mainStreams) ? yield* this.#readStreams(cursor) : [];
    if (!cursor.accept(Tag.files)) {
      if (substreams.length > 0) throw new InvalidHeader('its index has data without files');
      cursor.expect(Tag.end);
      return [];
    }
    const entries = yield* readFiles(cursor, substreams, this.#context);
    cursor.expect(Tag.end);
    // The index parsed, so the password is right, and a later failure means damage.
    if (this.#password !== 'unused') for (const { folder } of substreams) folder.doubtsPassword = false;
    return entries;
  }

  explain(error: unknown): unknown {
    const subject = { label: 'its index', doubtsPassword: this.#password === 'doubted' };
    if (error instanceof DecodingFailed) return explainFailure(error.kind, subject, this.#context);
    if (!(error instanceof InvalidHeader)) return error;
    return subject.doubtsPassword
      ? explainFailure('invalid', subject, this.#context)
      : this.#context.corrupt(error.message);
  }

  *#readStoredHeader(): Steps<Buffer> {
    const start = yield* this.#bytes.read(0, START_HEADER_SIZE);
    if (start.length < START_HEADER_SIZE) throw cutShort();
    const fields = new HeaderCursor(start.subarray(8));
    if (fields.uint32() !== crc32(start.subarray(12))) throw new InvalidHeader('its first header fails its checksum');
    const [position, size, crc] = [fields.uint64(), fields.uint64(), fields.uint32()];
    if (position + size > this.packed.size) throw cutShort();
    this.#checkIndexSize(size);
    const header = yield* this.packed.read(position, size);
    if (crc32(header) !== crc) throw new InvalidHeader('its index fails its checksum');
    return header;
  }

  /** The stored header says only where the real one is, compressed or encrypted. */
  *#decodeHeader(cursor: SevenZipCursor): Steps<Buffer> {
    const [stream, ...others] = yield* this.#readStreams(cursor);
    if (!stream || others.length > 0) throw new InvalidHeader('its index is invalid');
    const { folder } = stream;
    if (folder.unsupportedMethod) {
      const problem = `compresses its index with ${folder.unsupportedMethod}, which tempscope does not read.`;
      throw this.#context.error('ERR_ARCHIVE_UNSUPPORTED', problem);
    }
    this.#checkIndexSize(folder.size);
    if (folder.isEncrypted) this.#password = 'doubted';
    const header = yield* readExactly(decodeFolders(this.packed, [folder], this.#context), folder.size);
    if (stream.crc === undefined) return header;
    if (crc32(header) !== stream.crc) throw new DecodingFailed('checksum');
    if (folder.isEncrypted) this.#password = 'proved';
    return header;
  }

  *#readStreams(cursor: SevenZipCursor): Steps<Substream[]> {
    const { folders, substreams } = yield* readStreams(cursor, this.#context);
    const last = folders.at(-1);
    if (last && last.packStart + packedSize(last) > this.packed.size) throw cutShort();
    return substreams;
  }

  #checkIndexSize(size: number): void {
    if (size <= LARGEST_INDEX) return;
    const problem = `has an index of ${formatBytes(size)}, over the limit of ${formatBytes(LARGEST_INDEX)}.`;
    throw this.#context.error('ERR_ARCHIVE_LIMIT', problem);
  }
}

function* readExactly(stream: ByteStream, size: number): Steps<Buffer> {
  const reader = new ByteReader(stream);
  try {
    const bytes = yield* reader.take(size);
    if (bytes.length < size) throw new DecodingFailed('cut');
    return bytes;
  } finally {
    reader.close();
  }
}
