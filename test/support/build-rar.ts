// Writes RAR archives without compression, since no free tool makes any. The tests have 7-Zip check the results.
import { createCipheriv, createHash, pbkdf2Sync } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { noise, pack } from './build-archive.js';

const join = (...pieces) => Buffer.concat(pieces.flat().map((piece) => Buffer.from(piece)));
const padded = (bytes) => join(bytes, Buffer.alloc(-bytes.length & 15));
const encrypt = (bytes, { key, iv }) =>
  createCipheriv(`aes-${key.length * 8}-cbc`, key, iv)
    .setAutoPadding(false)
    .update(padded(bytes));

function numbers(...values) {
  const bytes = [];
  for (let value of values) {
    for (; value >= 128; value = Math.floor(value / 128)) bytes.push(128 + (value % 128));
    bytes.push(value);
  }
  return Buffer.from(bytes);
}

const counted = (...pieces) => join(numbers(join(...pieces).length), ...pieces);

const LOG2_ROUNDS = 4;
const SALT = noise(16, 7);
const IV = noise(16, 8);

function rar5Secrets(password) {
  const derive = (moreRounds) => pbkdf2Sync(password, SALT, 2 ** LOG2_ROUNDS + moreRounds, 32, 'sha256');
  const check = derive(32).reduce(
    (folded, byte, at) => folded.fill(folded[at % 8] ^ byte, at % 8, (at % 8) + 1),
    Buffer.alloc(8),
  );
  return { key: derive(0), iv: IV, check: join(check, createHash('sha256').update(check).digest().subarray(0, 4)) };
}

/**
 * An entry has `name` and may have `data`, `attributes`, `isFolder`, `isWindows`, `mtime`, `compression`, `link` as
 * `[kind, target]`, and `piece` as `[start, end]` for the part of its data that is in this volume. `alter` sees each
 * header before its CRC is taken.
 */
export function rar5(entries, { password, hidesNames, volume, hasNext, alter = (body) => body } = {}) {
  const secrets = password === undefined ? undefined : rar5Secrets(password);
  const plainHeader = (...fields) => {
    const body = counted(alter(join(...fields)));
    return join(pack([4, crc32(body)]), body);
  };
  const header = (...fields) =>
    hidesNames ? join(IV, encrypt(plainHeader(...fields), secrets)) : plainHeader(...fields);
  const member = ({ name, data = '', isFolder, isWindows, mtime = 1e9, compression = 0, link, piece, ...more }) => {
    const { attributes = isWindows ? 0x20 : isFolder ? 0o40755 : 0o100644 } = more;
    const content = Buffer.from(data);
    const isEncrypted = secrets && content.length > 0;
    const whole = isEncrypted ? encrypt(content, secrets) : content;
    const [start, end] = piece ?? [0, whole.length];
    const stored = whole.subarray(start, end);
    const extra = join(
      isEncrypted ? counted(numbers(1, 0, 1, LOG2_ROUNDS), SALT, IV, secrets.check) : '',
      link ? counted(numbers(5, link[0], 0), counted(link[1])) : '',
      counted(numbers(3, 3), pack([4, mtime])),
    );
    const continues = end < whole.length;
    const fields = [
      numbers(2, 3 + (start > 0 ? 8 : 0) + (continues ? 16 : 0), extra.length, stored.length),
      numbers(isFolder ? 5 : 4, more.size ?? content.length, attributes),
      pack([4, crc32(continues ? stored : content)]),
      numbers(compression, isWindows ? 0 : 1),
    ];
    return join(header(...fields, counted(name), extra), stored);
  };
  return join(
    Buffer.from('Rar!\x1a\x07\x01\0'),
    hidesNames ? plainHeader(numbers(4, 0, 0, 1, LOG2_ROUNDS), SALT, secrets.check) : '',
    header(volume ? numbers(1, 0, 3, volume) : numbers(1, 0, volume === 0 ? 1 : 0)),
    entries.map(member),
    header(numbers(5, 0, hasNext ? 1 : 0)),
  );
}

/** Right only for a password of at most 28 characters. */
function rar4Secrets(password) {
  const seed = join(Buffer.from(password, 'utf16le'), SALT.subarray(0, 8), Buffer.alloc(3));
  const rounds = Buffer.alloc(seed.length * 0x40000, seed);
  for (let round = 0; round < 0x40000; round++) rounds.writeUIntLE(round, (round + 1) * seed.length - 3, 3);
  const digestOf = (count) =>
    createHash('sha1')
      .update(rounds.subarray(0, count * seed.length))
      .digest();
  const iv = Buffer.from(Array.from({ length: 16 }, (_, index) => digestOf(index * 0x4000 + 1)[19]));
  return { key: digestOf(0x40000).subarray(0, 16).swap32(), iv };
}

/** As `rar5`. A link is an entry with the attributes 0o120777 and its target as `data`. The time is noon in mid 2020. */
export function rar4(entries, { password, hidesNames, volume, hasNext, alter = (body) => body, keyFor } = {}) {
  const salt = SALT.subarray(0, 8);
  const secrets = password === undefined ? undefined : (keyFor ?? rar4Secrets)(password, salt);
  const plainHeader = (type, flags, ...fields) => {
    const body = alter(join(pack([1, type], [2, flags], [2, join(...fields).length + 7]), ...fields));
    return join(pack([2, crc32(body) & 0xffff]), body);
  };
  const header = (...fields) =>
    hidesNames ? join(salt, encrypt(plainHeader(...fields), secrets)) : plainHeader(...fields);
  const member = ({ name, data = '', isFolder, isWindows, flags = 0, piece, ...more }) => {
    const { attributes = isWindows ? 0x20 : isFolder ? 0o40755 : 0o100644 } = more;
    const content = Buffer.from(data);
    const isEncrypted = secrets && content.length > 0;
    const whole = isEncrypted ? encrypt(content, secrets) : content;
    const [start, end] = piece ?? [0, whole.length];
    const stored = whole.subarray(start, end);
    const continues = end < whole.length;
    const allFlags =
      flags | 0x8000 | (isFolder ? 0xe0 : 0) | (isEncrypted ? 0x404 : 0) | (start > 0) | (continues << 1);
    const fields = [
      pack([4, stored.length], [4, content.length], [1, isWindows ? 2 : 3], [4, crc32(continues ? stored : content)]),
      pack([4, 0x50cf6000], [1, 29], [1, 0x30], [2, Buffer.from(name).length], [4, attributes]),
    ];
    return join(header(0x74, allFlags, ...fields, name, isEncrypted ? salt : ''), stored);
  };
  const volumeFlags = volume === undefined ? 0 : volume === 0 ? 0x111 : 0x11;
  return join(
    Buffer.from('Rar!\x1a\x07\0'),
    plainHeader(0x73, volumeFlags | (hidesNames ? 0x80 : 0), Buffer.alloc(6)),
    entries.map(member),
    header(0x7b, hasNext ? 1 : 0),
  );
}
