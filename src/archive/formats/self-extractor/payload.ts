import { crc32 } from 'node:zlib';
import type { Steps } from '../../../runtime/steps.js';
import { sliceOf } from '../../source/joined.js';
import type { RandomAccess } from '../../source/random-access.js';
import { RAR_MAGIC } from '../rar/format.js';
import { SEVEN_ZIP_MAGIC } from '../seven-zip/format.js';
import { endsAsZip, hasLocalHeader } from '../zip/locate.js';

/** As far as 7-Zip and RAR search. */
const LARGEST_PROGRAM: number = 4 << 20;

/** The 7z or RAR archive that follows a program. Returns nothing if there is none, or it lies inside a zip. */
export function* findPayload(bytes: RandomAccess): Steps<RandomAccess | undefined> {
  if (yield* endsAsZip(bytes)) return undefined;
  const front = yield* bytes.read(0, LARGEST_PROGRAM);
  const start = Math.min(find(front, SEVEN_ZIP_MAGIC, startsSevenZip), find(front, RAR_MAGIC, startsRar));
  if (start === Infinity || hasLocalHeader(front.subarray(0, start))) return undefined;
  return sliceOf(bytes, start, bytes.size - start);
}

/** The program's own code holds the signature too, so a header with the right CRC has to follow it. */
function find(front: Buffer, magic: string, isReal: (from: Buffer) => boolean): number {
  for (let at = front.indexOf(magic, 0, 'latin1'); at >= 0; at = front.indexOf(magic, at + 1, 'latin1')) {
    if (front.length - at >= 20 && isReal(front.subarray(at))) return at;
  }
  return Infinity;
}

function startsSevenZip(from: Buffer): boolean {
  return from.readUInt32LE(8) === crc32(from.subarray(12, 32));
}

function startsRar(from: Buffer): boolean {
  if (from[6] === 0) return from.readUInt16LE(7) === (crc32(from.subarray(9, 20)) & 0xffff);
  return from[6] === 1 && from.readUInt32LE(8) === crc32(from.subarray(12, 13 + from.readUInt8(12)));
}
