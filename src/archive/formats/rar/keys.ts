// A RAR archive's password, and the key for RAR 4's encrypted headers. The engine decrypts the contents itself.
import { createHash } from 'node:crypto';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { passwordFor } from '../../engine/errors.js';

/** RAR uses no more of a password than this. */
const LONGEST_PASSWORD = 127;

/** Throws if none was given. `label` says what is encrypted. */
export function rarPassword(label: string, context: ReadContext): string {
  return passwordFor(label, context).slice(0, LONGEST_PASSWORD);
}

const RAR4_ROUNDS = 0x40000;
const ROUNDS_PER_IV_BYTE: number = RAR4_ROUNDS / 16;
const SHA1_BLOCK = 64;

/** SHA-1 over the password, the salt and a counter, many times over. Each byte of the IV is taken along the way. */
export function* rar4Key(password: string, salt: Buffer): Steps<{ key: Buffer; iv: Buffer }> {
  const seed = Buffer.concat([Buffer.from(password, 'utf16le'), salt]);
  const roundSize = seed.length + 3;
  const rounds = Buffer.alloc(ROUNDS_PER_IV_BYTE * roundSize);
  const hash = createHash('sha1');
  const iv = Buffer.alloc(16);
  for (let index = 0; index < iv.length; index++) {
    for (let step = 0; step < ROUNDS_PER_IV_BYTE; step++) {
      const round = index * ROUNDS_PER_IV_BYTE + step;
      rounds.set(seed, step * roundSize);
      rounds.writeUIntLE(round, step * roundSize + seed.length, 3);
      const firstWholeBlock = SHA1_BLOCK - ((round * roundSize) % SHA1_BLOCK);
      for (let at = firstWholeBlock; at + SHA1_BLOCK <= seed.length; at += SHA1_BLOCK) scramble(seed, at);
    }
    iv[index] = hash.update(rounds.subarray(0, roundSize)).copy().digest()[19] as number;
    hash.update(rounds.subarray(roundSize));
    yield 0;
  }
  return { key: hash.digest().subarray(0, 16).swap32(), iv };
}

const schedule: Int32Array = new Int32Array(80);

/**
 * RAR's SHA-1 has a bug: it overwrites each whole 64-byte block of its input, so a long password changes from round to
 * round. The key depends on that, so this does the same to `seed`.
 */
function scramble(seed: Buffer, at: number): void {
  for (let index = 0; index < 16; index++) schedule[index] = seed.readInt32BE(at + 4 * index);
  const word = (index: number): number => schedule[index] as number;
  for (let index = 16; index < 80; index++) {
    const mixed = word(index - 3) ^ word(index - 8) ^ word(index - 14) ^ word(index - 16);
    schedule[index] = (mixed << 1) | (mixed >>> 31);
  }
  for (let index = 0; index < 16; index++) seed.writeInt32LE(word(64 + index), at + 4 * index);
}
