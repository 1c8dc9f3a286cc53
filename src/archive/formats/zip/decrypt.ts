import { createCipheriv, createHmac, pbkdf2, pbkdf2Sync, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { quote } from '../../../base/text.js';
import { type Steps, slowCall } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { type ByteStream, transformed } from '../../source/byte-stream.js';
import { sliceOf } from '../../source/joined.js';
import { blocksOf, type RandomAccess } from '../../source/random-access.js';
import { FLAG_DESCRIPTOR, type ZipRecord } from './record.js';

/** The entry's data, which starts at `start`: decrypted, but still compressed. */
export function decrypt(
  bytes: RandomAccess,
  start: number,
  record: ZipRecord,
  context: ReadContext,
): Steps<ByteStream> {
  const password = Buffer.from(context.options.password ?? '');
  return (record.aes ? decryptAes : decryptZipCrypto)(
    sliceOf(bytes, start, record.compressedSize),
    password,
    record,
    context,
  );
}

function wrongPassword({ name }: ZipRecord, context: ReadContext): Error {
  return context.error('ERR_ARCHIVE_PASSWORD', `did not decrypt: the password is wrong for ${quote(name)}.`, name);
}

const CRC_TABLE: Int32Array = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

/** PKWARE's traditional cipher: APPNOTE section 6.1. */
class ZipCrypto {
  #key0 = 0x12345678;
  #key1 = 0x23456789;
  #key2 = 0x34567890;

  constructor(password: Buffer) {
    for (const byte of password) this.#mix(byte);
  }

  decrypt(data: Buffer): Buffer {
    const plain = Buffer.allocUnsafe(data.length);
    for (let at = 0; at < data.length; at++) {
      const pad = (this.#key2 & 0xffff) | 2;
      const byte = ((data[at] as number) ^ (Math.imul(pad, pad ^ 1) >>> 8)) & 0xff;
      plain[at] = byte;
      this.#mix(byte);
    }
    return plain;
  }

  #mix(byte: number): void {
    this.#key0 = (CRC_TABLE[(this.#key0 ^ byte) & 0xff] as number) ^ (this.#key0 >>> 8);
    this.#key1 = (Math.imul(this.#key1 + (this.#key0 & 0xff), 134775813) + 1) | 0;
    this.#key2 = (CRC_TABLE[(this.#key2 ^ (this.#key1 >>> 24)) & 0xff] as number) ^ (this.#key2 >>> 8);
  }
}

const ZIP_CRYPTO_HEADER_SIZE = 12;

function* decryptZipCrypto(
  data: RandomAccess,
  password: Buffer,
  record: ZipRecord,
  context: ReadContext,
): Steps<ByteStream> {
  const cipher = new ZipCrypto(password);
  const header = yield* data.read(0, ZIP_CRYPTO_HEADER_SIZE);
  const check = cipher.decrypt(header)[ZIP_CRYPTO_HEADER_SIZE - 1];
  // The last header byte checks the password: it is the CRC's top byte, or the time's if the zip was streamed.
  const matchesTime = record.flags & FLAG_DESCRIPTOR && check === (record.dosTime ?? 0) >>> 8;
  if (check !== record.crc >>> 24 && !matchesTime) throw wrongPassword(record, context);
  const encrypted = blocksOf(data, header.length, data.size, context.isSync);
  return transformed(encrypted, (chunk) => (chunk ? [cipher.decrypt(chunk)] : []));
}

const AES_BLOCK = 16;
/** How much is decrypted at a time. It divides `BLOCK`, so only the last piece can end within a cipher block. */
const AES_PIECE: number = 256 * 1024;
const VERIFIER_SIZE = 2;
const CODE_SIZE = 10;

/** WinZip's AE-1 and AE-2. */
function* decryptAes(data: RandomAccess, password: Buffer, record: ZipRecord, context: ReadContext): Steps<ByteStream> {
  const { name } = record;
  const keySize = [0, 16, 24, 32][record.aes?.strength ?? 0] ?? 0;
  const saltSize = keySize / 2;
  const dataStart = saltSize + VERIFIER_SIZE;
  const dataEnd = data.size - CODE_SIZE;
  if (keySize === 0 || dataEnd < dataStart) throw context.corrupt(`${quote(name)} has an invalid AES header`, name);

  const header = yield* data.read(0, dataStart);
  const derivation = [password, header.subarray(0, saltSize), 1000, 2 * keySize + VERIFIER_SIZE, 'sha1'] as const;
  const keys = yield* slowCall(
    () => pbkdf2Sync(...derivation),
    () => promisify(pbkdf2)(...derivation),
  );
  if (!keys.subarray(2 * keySize).equals(header.subarray(saltSize))) throw wrongPassword(record, context);
  // WinZip's CTR counter is little-endian, unlike Node's, so the counter blocks are encrypted here with ECB.
  const cipher = createCipheriv(`aes-${keySize * 8}-ecb`, keys.subarray(0, keySize), null).setAutoPadding(false);
  const hmac = createHmac('sha1', keys.subarray(keySize, 2 * keySize));
  const code = yield* data.read(dataEnd, CODE_SIZE);

  let counter = 0;
  const decryptPiece = (piece: Buffer): Buffer => {
    hmac.update(piece);
    const counters = Buffer.alloc(Math.ceil(piece.length / AES_BLOCK) * AES_BLOCK);
    for (let at = 0; at < counters.length; at += AES_BLOCK) counters.writeUIntLE(++counter, at, 6);
    const plain = cipher.update(counters);
    for (let at = 0; at < piece.length; at++) plain[at] = (plain[at] as number) ^ (piece[at] as number);
    return plain.subarray(0, piece.length);
  };
  return transformed(blocksOf(data, dataStart, dataEnd, context.isSync), function* (chunk) {
    if (chunk)
      for (let at = 0; at < chunk.length; at += AES_PIECE) yield decryptPiece(chunk.subarray(at, at + AES_PIECE));
    else if (code.length < CODE_SIZE || !timingSafeEqual(code, hmac.digest().subarray(0, CODE_SIZE)))
      throw context.corrupt(`${quote(name)} fails its AES authentication code`, name);
  });
}
