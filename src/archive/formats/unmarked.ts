// What is left when no format or compression knows the first bytes. The search for a zip at the end comes last, since
// an image or an installer that merely holds a jar would pass for that jar.
import { crc32 } from 'node:zlib';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { ByteReader } from '../source/byte-reader.js';
import { sliceOf } from '../source/joined.js';
import { BLOCK, type RandomAccess } from '../source/random-access.js';
import { Source } from '../source/source.js';
import type { Reader } from './format.js';
import type { NameDecoder } from './names/decoder.js';
import { isText, notAnArchive, notReadable, otherFormat } from './not-an-archive.js';
import { findHeader, hasAt, RAR_MAGIC, SEVEN_ZIP_MAGIC } from './signatures.js';
import { rar, sevenZip, tar, zip } from './table.js';
import { checksumHolds, isBlank, TAR_BLOCK } from './tar/header.js';
import { endsAsZip, findLocalHeader, isNamedAsPart } from './zip/locate.js';

/** Windows, Linux and macOS programs, and scripts. */
const PROGRAM_STARTS: string[] = ['MZ', '\x7fELF', '\xcf\xfa\xed\xfe', '\xca\xfe\xba\xbe', '#!'];
/** As far as 7-Zip and RAR search for the archive of a self-extractor. */
const LARGEST_PROGRAM: number = 4 << 20;
/** What `tar` writes for no entries, all of it zeros. */
const EMPTY_TAR_SIZE = 10_240;
const DMG_TRAILER_SIZE = 512;
const INSTALLER_SCRIPT = 'a script with a tar or other data after it, such as a makeself installer';

export function* openUnmarked(given: Source, context: ReadContext, names: NameDecoder): Steps<Reader> {
  // Reads more than `head`: an ISO image has its signature at 32 KiB, and a small compressed file must be read to its
  // checksum for damage to show.
  const { start, source } = yield* peekAt(given, context);
  const { decodedFrom } = source;
  const isOtherFormat = otherFormat(start) !== undefined;
  if (!isOtherFormat && mayBeEmptyTar(start, source)) return yield* tar.open(source, context, names);
  // A `.Z` file cannot tell that it was cut, so less than one tar header of output is taken for that.
  const mayBeStartOfTar = start.length < TAR_BLOCK && (start.length === 0 || start.includes(0));
  if (decodedFrom?.codec.hasNoEnd && mayBeStartOfTar) throw context.corrupt('it is cut short (truncated)');
  // To reach the end of compressed data, all of it must be spooled. That is done only if its start shows a zip entry.
  const mayHoldZip = !decodedFrom || (isProgram(start) && findLocalHeader(start) < Infinity);
  if (isOtherFormat || !mayHoldZip) throw notAnArchive(start, context, decodedFrom?.codec.name);

  const bytes = yield* source.randomAccess();
  // A later part of a split zip can start with any bytes at all.
  const payload = isNamedAsPart(context) ? undefined : yield* findPayload(bytes, context);
  if (!payload) return yield* zip.open(source, context, names);
  const inner = yield* Source.ofStored(payload, context);
  return yield* (rar.bid(inner) ? rar : sevenZip).open(inner, context, names);
}

/** The first megabyte, and a source that is still at its start. */
function* peekAt(source: Source, context: ReadContext): Steps<{ start: Buffer; source: Source }> {
  if (source.stored) return { start: yield* source.stored.read(0, BLOCK), source };
  const reader = new ByteReader(source.stream(), context.signal);
  return { start: yield* reader.peek(BLOCK), source: yield* Source.ofStream(reader, context, source.decodedFrom) };
}

function mayBeEmptyTar(start: Buffer, { decodedFrom }: Source): boolean {
  if (decodedFrom) return start.length >= TAR_BLOCK && isBlank(start.subarray(0, TAR_BLOCK));
  const { length } = start;
  return length >= 2 * TAR_BLOCK && length <= EMPTY_TAR_SIZE && length % TAR_BLOCK === 0 && isBlank(start);
}

/**
 * Returns the 7z or RAR archive that follows a program, or nothing if the file may be a zip. Throws for a container of
 * another kind, in which any of those would be just a file. The program is never run.
 */
function* findPayload(bytes: RandomAccess, context: ReadContext): Steps<RandomAccess | undefined> {
  const front = yield* bytes.read(0, LARGEST_PROGRAM);
  const start = front.toString('latin1', 0, 64);
  const isScript = start.startsWith('#!') || isText(start);
  // Machine code holds these signatures too, so there a valid header has to follow them.
  const zipStart = isScript ? findHeader(front, 'PK\x03\x04', () => true) : findLocalHeader(front);
  if (yield* endsAsZip(bytes)) {
    // A shell installer that is cut off right after a jar in its tar also ends as a zip does.
    if (start.startsWith('#!') && hasTar(front.subarray(0, zipStart))) throw notReadable(INSTALLER_SCRIPT, context);
    return undefined;
  }

  const otherStart = Math.min(
    findHeader(front, SEVEN_ZIP_MAGIC, startsSevenZip),
    findHeader(front, RAR_MAGIC, startsRar),
  );
  const hasPayload = otherStart < zipStart && isProgram(front);
  const before = front.subarray(0, hasPayload ? otherStart : zipStart);
  if (isScript && (hasPayload ? hasTar(before) : before.includes(0))) throw notReadable(INSTALLER_SCRIPT, context);
  const container = containerIn(before, yield* bytes.read(Math.max(bytes.size - DMG_TRAILER_SIZE, 0), 8));
  if (container) throw notReadable(container, context);
  return hasPayload ? sliceOf(bytes, otherStart, bytes.size - otherStart) : undefined;
}

function isProgram(start: Buffer): boolean {
  return PROGRAM_STARTS.some((each) => hasAt(start, 0, each));
}

function containerIn(front: Buffer, trailer: Buffer): string | undefined {
  if (trailer.toString('latin1') === 'koly\0\0\0\x04') return 'a macOS disk image (DMG)';
  if (hasTar(front)) return 'a program or image with a tar inside';
  if (findHeader(front, 'MSCF\0\0\0\0', startsCab) < Infinity) return 'a program with a CAB archive inside';
  return front.includes('\xef\xbe\xad\xdeNullsoftInst', 0, 'latin1') ? 'an NSIS installer' : undefined;
}

function hasTar(front: Buffer): boolean {
  return findHeader(front, 'ustar', (header) => header.length >= TAR_BLOCK && checksumHolds(header), 257) < Infinity;
}

/** A CAB header always has the version 1.3. */
function startsCab(header: Buffer): boolean {
  return header[24] === 3 && header[25] === 1;
}

function startsSevenZip(header: Buffer): boolean {
  return header.readUInt32LE(8) === crc32(header.subarray(12, 32));
}

function startsRar(header: Buffer): boolean {
  if (header[6] === 0) return header.readUInt16LE(7) === (crc32(header.subarray(9, 20)) & 0xffff);
  return header[6] === 1 && header.readUInt32LE(8) === crc32(header.subarray(12, 13 + header.readUInt8(12)));
}
