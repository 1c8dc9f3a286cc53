// The headers of RAR 5.0 and later, as RARLAB's technical note describes them.
import { pbkdf2 } from 'node:crypto';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import { realNow } from '../../../runtime/clock.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { waitFor } from '../../source/byte-stream.js';
import { sliceOf } from '../../source/joined.js';
import type { RandomAccess } from '../../source/random-access.js';
import { describeAttributes, windowsLinkTarget } from '../attributes.js';
import { cutShort, HeaderCursor, InvalidHeader } from '../blocks/header-cursor.js';
import { rarPassword } from './keys.js';
import { ANY_NAME, type FileHeader, type Generation, readHeader, type Volume } from './volume.js';

const Header = { main: 1, file: 2, encryption: 4, end: 5 } as const;
const Flag = { hasExtra: 0x01, hasData: 0x02, isContinued: 0x08, continues: 0x10 } as const;
const FileFlag = { isFolder: 0x01, hasTime: 0x02, hasCrc: 0x04, sizeIsUnknown: 0x08 } as const;
const Extra = { encryption: 1, hash: 2, time: 3, version: 4, link: 5 } as const;
const Link = { unix: 1, windows: 2, junction: 3, hard: 4, copy: 5 } as const;
const SOLID_FILE = 0x40;
const SOLID_ARCHIVE = 0x04;
const UNIX_HOST = 1;
const IV_SIZE = 16;
/** RAR's own bound on the work of deriving a key, as a power of two. */
const MOST_ROUNDS = 24;

const SIGNATURE: Buffer = Buffer.from('Rar!\x1a\x07\x01\0', 'latin1');

class Rar5Cursor extends HeaderCursor {
  /** Seven bits to a byte, the lowest first. */
  number(): number {
    let value = 0;
    for (let index = 0; index < 10; index++) {
      const byte = this.uint8();
      value += (byte & 0x7f) * 128 ** index;
      if (byte < 0x80) return value;
    }
    throw new InvalidHeader('a header has an invalid number');
  }
}

function encodeNumbers(...values: number[]): Buffer {
  const bytes: number[] = [];
  for (let value of values) {
    for (; value >= 128; value = Math.floor(value / 128)) bytes.push(0x80 | (value % 128));
    bytes.push(value);
  }
  return Buffer.from(bytes);
}

function encodeHeader(...fields: Buffer[]): Buffer {
  const body = Buffer.concat(fields);
  const header = Buffer.concat([Buffer.alloc(4), encodeNumbers(body.length), body]);
  header.writeUInt32LE(crc32(header.subarray(4)));
  return header;
}

/** After the CRC comes the length of the rest, in at most three bytes. */
function lengthOf(start: Buffer): number {
  const cursor = new Rar5Cursor(start.subarray(4, 7));
  return cursor.number() + cursor.position + 4;
}

export const rar5: Generation = {
  signature: SIGNATURE,
  engineType: 'rar5',
  readVolume,
  lengthOf,
  checksumHolds: (header) => header.readUInt32LE(0) === crc32(header.subarray(4)),
  opening: (isSolid) =>
    Buffer.concat([SIGNATURE, encodeHeader(encodeNumbers(Header.main, 0, isSolid ? SOLID_ARCHIVE : 0))]),
  closing: () => encodeHeader(encodeNumbers(Header.end, 0, 0)),
};

function* readVolume(bytes: RandomAccess, context: ReadContext, onFile: (header: FileHeader) => void): Steps<Volume> {
  let key: Buffer | undefined;
  let archiveFlags: number | undefined;
  let number = 0;
  for (let position = SIGNATURE.length; ; ) {
    const headerKey = key && { key, iv: yield* bytes.read(position, IV_SIZE), isUntried: archiveFlags === undefined };
    if (key) position += IV_SIZE;
    if (position >= bytes.size) throw cutShort();
    const { header, end } = yield* readHeader(rar5, bytes, position, headerKey);
    const cursor = new Rar5Cursor(header.subarray(4));
    cursor.number();
    const type = cursor.number();
    const flags = cursor.number();
    const extraSize = flags & Flag.hasExtra ? cursor.number() : 0;
    const data = sliceOf(bytes, end, flags & Flag.hasData ? cursor.number() : 0);
    position = end + data.size;
    if (position > bytes.size) throw cutShort();

    if (type === Header.encryption && !key) key = yield* readKey(cursor, context);
    else if (type === Header.main) {
      archiveFlags = cursor.number();
      number = archiveFlags & 2 ? cursor.number() : 0;
    } else if (archiveFlags === undefined) throw new InvalidHeader('its first header is missing');
    else if (type === Header.file) onFile(readFile(cursor, flags, extraSize, data));
    else if (type === Header.end) {
      return {
        isPartOfSet: (archiveFlags & 1) !== 0,
        hasOldNames: false,
        isFirst: number === 0,
        number,
        hasNext: (cursor.number() & 1) !== 0,
        isSolid: (archiveFlags & SOLID_ARCHIVE) !== 0,
      };
    }
    yield 0;
  }
}

function* readKey(cursor: Rar5Cursor, context: ReadContext): Steps<Buffer> {
  const version = cursor.number();
  cursor.number();
  const rounds = cursor.uint8();
  if (version !== 0 || rounds > MOST_ROUNDS) throw new InvalidHeader('its encryption header is invalid');
  const password = rarPassword('its names', context);
  return yield* waitFor(promisify(pbkdf2)(password, cursor.take(16), 2 ** rounds, 32, 'sha256'));
}

function readFile(cursor: Rar5Cursor, flags: number, extraSize: number, data: RandomAccess): FileHeader {
  const fileFlags = cursor.number();
  const size = cursor.number();
  const attributes = cursor.number();
  const seconds = fileFlags & FileFlag.hasTime ? cursor.uint32() : undefined;
  const crc = Buffer.from(cursor.take(fileFlags & FileFlag.hasCrc ? 4 : 0));
  const compression = cursor.number();
  const isUnix = cursor.number() === UNIX_HOST;
  let name = nameOf(cursor.take(cursor.number()));
  cursor.take(Math.max(cursor.remaining - extraSize, 0));
  const extras = readExtras(cursor);

  const version = extras.get(Extra.version);
  version?.number();
  // An archive can keep earlier versions of a file. They are named `name;1` and so on, as in RAR 4.
  if (version) name += `;${version.number()}`;
  const { type, mode } = describeAttributes(isUnix ? attributes : 0, isUnix ? 0 : attributes);
  const entry: FileHeader['entry'] = {
    name,
    isNameRaw: true,
    madeOnUnix: isUnix,
    backslashSeparates: !isUnix,
    type: fileFlags & FileFlag.isFolder ? 'directory' : type === 'directory' ? 'file' : type,
    size: fileFlags & FileFlag.sizeIsUnknown ? Number.NaN : size,
    mtimeMs: readTime(extras.get(Extra.time)) ?? (seconds === undefined ? realNow() : seconds * 1000),
    mode,
  };
  const copyOf = readLink(extras.get(Extra.link), entry);

  const forEngine = Buffer.concat(
    [Extra.encryption, Extra.hash].flatMap((kind) => {
      const record = extras.get(kind)?.bytes;
      return record ? [encodeNumbers(record.length), record] : [];
    }),
  );
  const isSolid = (compression & SOLID_FILE) !== 0;
  return {
    entry,
    copyOf,
    data,
    isStored: (compression & 0x380) === 0,
    isSolid,
    isEncrypted: extras.has(Extra.encryption),
    isContinued: (flags & Flag.isContinued) !== 0,
    continues: (flags & Flag.continues) !== 0,
    restate: (wholeSize, staysSolid) =>
      encodeHeader(
        encodeNumbers(Header.file, Flag.hasExtra | Flag.hasData, forEngine.length, wholeSize),
        encodeNumbers(fileFlags & FileFlag.hasCrc, size, 0),
        crc,
        encodeNumbers(compression - (isSolid && !staysSolid ? SOLID_FILE : 0), 0, ANY_NAME.length),
        ANY_NAME,
        forEngine,
      ),
  };
}

/** The extra records by their kind. Each cursor stands just after the kind. */
function readExtras(cursor: Rar5Cursor): Map<number, Rar5Cursor> {
  const records = new Map<number, Rar5Cursor>();
  // RAR 5.21 and earlier can leave a stray byte at the end.
  while (cursor.remaining >= 2) {
    const record = new Rar5Cursor(cursor.take(cursor.number()));
    if (record.remaining > 0) records.set(record.number(), record);
  }
  return records;
}

/**
 * One character for each byte. A Unix name that is not UTF-8 is marked with U+FFFE, and has its high bytes moved to
 * U+E080 and up.
 */
function nameOf(bytes: Buffer): string {
  if (!bytes.includes('\ufffe')) return bytes.toString('latin1');
  const restore = (character: string): string => String.fromCharCode(character.charCodeAt(0) - 0xe000);
  const pieces = bytes.toString().replace('\ufffe', '');
  return pieces.replace(/[\ue080-\ue0ff]|[^\0-\x7f]/gu, (character) =>
    /[\ue080-\ue0ff]/.test(character) ? restore(character) : Buffer.from(character).toString('latin1'),
  );
}

function readTime(record: Rar5Cursor | undefined): number | undefined {
  const flags = record?.number() ?? 0;
  if (!record || !(flags & 0x02)) return undefined;
  if (!(flags & 0x01)) return record.fileTime();
  const seconds = record.uint32();
  // The creation and access times come between the seconds and their fractions.
  record.take((flags & 0x04 ? 4 : 0) + (flags & 0x08 ? 4 : 0));
  return Math.trunc(seconds * 1000 + (flags & 0x10 ? (record.uint32() % 1e9) / 1e6 : 0));
}

/** Makes `entry` the link that the record describes, or returns the name of the file that it is a copy of. */
function readLink(record: Rar5Cursor | undefined, entry: FileHeader['entry']): string | undefined {
  if (!record) return undefined;
  const kind = record.number();
  record.number();
  const target = nameOf(record.take(record.number()));
  if (kind === Link.copy) return target;
  if (kind < Link.unix || kind > Link.hard) throw new InvalidHeader('a header has an unknown kind of link');
  entry.type = kind === Link.hard ? 'hardlink' : 'symlink';
  entry.linkTarget = kind === Link.windows || kind === Link.junction ? windowsLinkTarget(target) : target;
  entry.size = 0;
  return undefined;
}
