import { crc32 } from 'node:zlib';
import { messageOf } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { inflate, isZlibError } from '../../codecs/inflate.js';
import { decodingAll } from '../../source/byte-reader.js';
import { atOnce, type ByteStream, explainingErrors, transformed } from '../../source/byte-stream.js';
import { blocksOf, type RandomAccess, type TwoBuffers } from '../../source/random-access.js';
import { LOCAL_HEADER } from './locate.js';
import { DEFLATED, DEFLATED_64, FLAG_ENCRYPTED, FLAG_UTF8, STORED, type ZipRecord } from './record.js';

export const LOCAL_HEADER_SIZE = 30;

const RARE_METHODS: Record<number, string> = {
  1: 'Shrink',
  6: 'Implode',
  12: 'bzip2',
  14: 'LZMA',
  20: 'Zstandard',
  93: 'Zstandard',
  95: 'XZ',
  98: 'PPMd',
};
const UNSUPPORTED_METHODS: Record<number, string> = {
  2: 'Reduce',
  3: 'Reduce',
  4: 'Reduce',
  5: 'Reduce',
  10: 'PKWARE DCL Implode',
  94: 'MP3',
  96: 'JPEG',
  97: 'WavPack',
};

/** Throws if the index alone shows that the entry cannot be read. */
export function checkReadable({ name, method, flags }: ZipRecord, context: ReadContext): void {
  if (method !== STORED && method !== DEFLATED && method !== DEFLATED_64 && !(method in RARE_METHODS)) {
    const what = `${UNSUPPORTED_METHODS[method] ?? 'an unknown method'} (method ${method})`;
    throw context.error(
      'ERR_ARCHIVE_UNSUPPORTED',
      `compresses ${quote(name)} with ${what}, which tempscope does not read. Use Deflate.`,
      name,
    );
  }
  if (flags & FLAG_ENCRYPTED && context.options.password === undefined) {
    throw context.error(
      'ERR_ARCHIVE_PASSWORD',
      `has ${quote(name)} encrypted, so a password is needed. Set the password option.`,
      name,
    );
  }
}

/** For numbers that are read once for each entry: a `DataView`'s methods are built in, and a `Buffer`'s need compiling. */
export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Checks the local header at `at` in `block` against the index, and returns its length. */
export function localHeaderLength(
  block: Buffer,
  view: DataView,
  at: number,
  record: ZipRecord,
  context: ReadContext,
): number {
  const { name, rawName } = record;
  if (at + LOCAL_HEADER_SIZE + rawName.length > block.length || view.getUint32(at, true) !== LOCAL_HEADER) {
    throw context.corrupt(`${quote(name)} is not where the index says`, name);
  }
  const localName = block.toString('latin1', at + LOCAL_HEADER_SIZE, at + LOCAL_HEADER_SIZE + rawName.length);
  if (view.getUint16(at + 26, true) !== rawName.length || (localName !== rawName && !isSpellingOf(localName, record))) {
    throw context.corrupt(`${quote(name)} has another name in its own header`, name);
  }
  const length = LOCAL_HEADER_SIZE + rawName.length + view.getUint16(at + 28, true);
  if (record.type !== 'directory' && record.offset + length + record.compressedSize > record.limit) {
    throw context.corrupt(`${quote(name)} runs into what follows it`, name);
  }
  return length;
}

/** No checksum covers a name, but it is stored twice. Windows tools vary the separator and code page between the two. */
function isSpellingOf(localName: string, { rawName, flags }: ZipRecord): boolean {
  for (let index = 0; index < rawName.length; index++) {
    const local = localName.charCodeAt(index);
    const central = rawName.charCodeAt(index);
    if (local === central || (local === 0x2f && central === 0x5c) || (local === 0x5c && central === 0x2f)) continue;
    if (flags & FLAG_UTF8 || local < 0x80 || central < 0x80) return false;
  }
  return true;
}

/** Memory that is used for one entry after another, by a consumer that keeps no chunk. */
export type Memory = Record<'input' | 'output', TwoBuffers>;

/** One entry's content, checked. The last chunk is held back until all is well, so bad data never looks complete. */
export function* zipContent(
  bytes: RandomAccess,
  record: ZipRecord,
  context: ReadContext,
  memory?: Memory,
): Steps<ByteStream> {
  checkReadable(record, context);
  const { name, size, offset } = record;
  const header = yield* bytes.read(offset, LOCAL_HEADER_SIZE + record.rawName.length);
  const start = offset + localHeaderLength(header, viewOf(header), 0, record, context);
  const damage = (problem: string, cause?: unknown): Error => {
    // ZipCrypto's own check lets one wrong password in 256 through.
    if (!(record.flags & FLAG_ENCRYPTED) || record.aes)
      return context.corrupt(`${quote(name)} ${problem}`, name, cause);
    return context.error(
      'ERR_ARCHIVE_PASSWORD',
      `did not decrypt: the password is wrong, or ${quote(name)} is damaged.`,
      name,
      cause,
    );
  };

  const decoded = explainingErrors(yield* decode(bytes, start, record, context, memory), (error) =>
    isZlibError(error) ? damage(`has invalid compressed data (${messageOf(error)})`, error) : error,
  );
  let seen = 0;
  let crc = 0;
  let last: Buffer | undefined;
  return transformed(decoded, (chunk) => {
    if (chunk) {
      seen += chunk.length;
      if (seen > size) throw damage(`expands past its declared size of ${size} bytes`);
      crc = crc32(chunk, crc);
      if (seen < size) return [chunk];
      if (chunk.length > 0) last = chunk;
      return [];
    }
    if (seen < size) throw damage(`has a size of ${seen} bytes instead of ${size}`);
    // AE-2 leaves the CRC out, and relies on its authentication code.
    if (crc !== record.crc && record.aes?.hasCrc !== false) throw damage('fails its CRC checksum');
    return last ? [last] : [];
  });
}

/** The size of the data without what a cipher adds: ZipCrypto's header, or the salt and two checks of AES. */
function packedSize({ compressedSize, flags, aes }: ZipRecord): number {
  return flags & FLAG_ENCRYPTED ? compressedSize - (aes ? 4 * aes.strength + 16 : 12) : compressedSize;
}

function* decode(
  bytes: RandomAccess,
  start: number,
  record: ZipRecord,
  context: ReadContext,
  memory: Memory | undefined,
): Steps<ByteStream> {
  const { isSync } = context;
  // The other decoders read further ahead, and keep their input meanwhile.
  const inputMemory = record.method === STORED || record.method === DEFLATED ? memory?.input : undefined;
  const open = (): Steps<ByteStream> =>
    record.flags & FLAG_ENCRYPTED
      ? (require('./decrypt.js') as typeof import('./decrypt.js')).decrypt(bytes, start, record, context)
      : atOnce(blocksOf(bytes, start, start + record.compressedSize, isSync, inputMemory));
  const rareMethod = RARE_METHODS[record.method];
  if (rareMethod && packedSize(record) > 0) {
    const { decodeRareMethod } = require('./rare-methods.js') as typeof import('./rare-methods.js');
    return yield* decodeRareMethod(rareMethod, { size: packedSize(record), open }, record, context);
  }
  const plain = yield* open();
  // Some tools mark an empty file as deflated and store no bytes for it.
  if (record.method === STORED || rareMethod || record.compressedSize === 0) return plain;
  if (record.method === DEFLATED)
    return decodingAll(plain, (reader) => inflate(reader, { isSync, likelySize: record.size, output: memory?.output }));
  const { inflateInJs } = require('../../codecs/inflate-in-js.js') as typeof import('../../codecs/inflate-in-js.js');
  return decodingAll(plain, (reader) => inflateInJs(reader, 'Deflate64'));
}
