// What RAR 4 and RAR 5 have in common. A volume is one file of an archive, which is a row of headers, each followed
// by its data.
import { createDecipheriv } from 'node:crypto';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import type { RandomAccess } from '../../source/random-access.js';
import { cutShort, InvalidHeader } from '../blocks/header-cursor.js';
import { type BlockEntry, DecodingFailed } from '../blocks/types.js';

/** A file header. A file that is split between volumes has one in each. */
export interface FileHeader {
  entry: BlockEntry;
  /** The name of an earlier file whose content this one has too. */
  copyOf?: string | undefined;
  /** The compressed bytes that follow this header. */
  data: RandomAccess;
  isStored: boolean;
  /** It can be decoded only after the compressed files before it. */
  isSolid: boolean;
  isEncrypted: boolean;
  /** Nothing checks the password before the file is decoded. That is so only in RAR 4 with plain headers. */
  doubtsPassword?: boolean;
  /** The name of a cipher that it needs and that the engine lacks. */
  unsupportedMethod?: string | undefined;
  /** The file began in the volume before this one. */
  isContinued: boolean;
  /** The file goes on in the next volume. */
  continues: boolean;
  /** Writes this header anew for the engine: as that of an unsplit file, with only the fields that decoding needs. */
  restate(dataSize: number, isSolid: boolean): Buffer;
}

export interface Volume {
  isPartOfSet: boolean;
  /** Its parts are named `.rar`, `.r00`, `.r01` rather than `.part1.rar`, `.part2.rar`. */
  hasOldNames: boolean;
  /** Also true for every part from before RAR 3, which did not mark the first. */
  isFirst: boolean;
  /** Its place in the set, from 0, where that is stored. */
  number: number | undefined;
  hasNext: boolean;
  isSolid: boolean;
}

/** One of the two generations of the format. */
export interface Generation {
  signature: Buffer;
  /** 7-Zip's name for it. */
  engineType: string;
  readVolume(bytes: RandomAccess, context: ReadContext, onFile: (header: FileHeader) => void): Steps<Volume>;
  /** A header's length, from its first seven bytes. */
  lengthOf(start: Buffer): number;
  checksumHolds(header: Buffer, isEncrypted: boolean): boolean;
  /** The bytes before and after the files, in the archive that is built for the engine. */
  opening(isSolid: boolean): Buffer;
  closing(): Buffer;
}

export interface HeaderKey {
  key: Buffer;
  iv: Buffer;
  /** No header has been decrypted yet, so one that makes no sense means that the password is wrong. */
  isUntried: boolean;
}

/** The name of every file in the archive that is built for the engine, which never sees the real names. */
export const ANY_NAME: Buffer = Buffer.from('x');

/** Most headers fit, so one read is enough for them. */
const FIRST_READ = 256;
const AES_BLOCK = 16;

/** Reads, decrypts and checks the header at `position`. */
export function* readHeader(
  { lengthOf, checksumHolds }: Generation,
  bytes: RandomAccess,
  position: number,
  key?: HeaderKey,
): Steps<{ header: Buffer; end: number }> {
  const decrypt = (stored: Buffer): Buffer => {
    if (!key) return stored;
    const cipher = createDecipheriv(`aes-${key.key.length * 8}-cbc`, key.key, key.iv).setAutoPadding(false);
    return cipher.update(stored);
  };
  let plain = decrypt(yield* bytes.read(position, FIRST_READ));
  if (plain.length < 7) throw cutShort();
  try {
    const length = lengthOf(plain);
    const storedLength = key ? Math.ceil(length / AES_BLOCK) * AES_BLOCK : length;
    if (position + storedLength > bytes.size) throw cutShort();
    if (plain.length < length) plain = decrypt(yield* bytes.read(position, storedLength));
    const header = plain.subarray(0, length);
    if (!checksumHolds(header, key !== undefined)) throw new InvalidHeader('a header fails its CRC checksum');
    return { header, end: position + storedLength };
  } catch (error) {
    throw key?.isUntried && error instanceof InvalidHeader ? new DecodingFailed('password') : error;
  }
}
