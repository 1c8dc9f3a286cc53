import type { Member } from '../sequential/members.js';

export const TAR_BLOCK = 512;

const USED_PAX_KEYS = /^(path|linkpath|size|mtime|GNU\.sparse\.(name|size|realsize|major|map))$/;

export interface TarHeader extends Member {
  /** The stored type flag, such as `0` for a file. `TarMembers` sets `type` from it. */
  flag: string;
}

export function isBlank(block: Buffer): boolean {
  return block[0] === 0 && block.every((byte) => byte === 0);
}

/** Returns nothing for a damaged header. */
export function parseHeader(block: Buffer): TarHeader | undefined {
  const size = readNumber(block, 124, 12);
  if (!checksumHolds(block) || !Number.isSafeInteger(size) || size < 0) return undefined;
  const name = readText(block, 0, 100);
  // GNU tar's magic ends in a space, and it keeps times where ustar keeps the start of a long name.
  const hasPrefix = block[345] !== 0 && readText(block, 257, 6) === 'ustar';
  return {
    name: hasPrefix ? `${readText(block, 345, 155)}/${name}` : name,
    linkName: readText(block, 157, 100),
    type: 'file',
    flag: String.fromCharCode(block[156] || 0x30),
    mode: readNumber(block, 100, 8),
    size,
    mtime: readNumber(block, 136, 12) || 0,
    sparse: undefined,
  };
}

/** Each record is `<length> <key>=<value>\n`. Returns false if one is malformed. */
export function parsePax(body: Buffer, into: Map<string, string>): boolean {
  const text = body.toString('latin1');
  const sparseNumbers: string[] = [];
  for (let at = 0; at < text.length && text[at] !== '\0'; ) {
    // Some writers put a blank line between or after the records.
    if (text[at] === '\n') {
      at++;
      continue;
    }
    const space = text.indexOf(' ', at);
    const equals = text.indexOf('=', space);
    const end = at + Number(text.slice(at, space));
    if (!(space > at && equals > space && equals < end && text[end - 1] === '\n')) return false;
    const key = text.slice(space + 1, equals);
    // Decoded from the bytes, since in V8 a slice of `text` would keep the whole string in memory.
    const value = (): string => body.toString('latin1', equals + 1, end - 1);
    // The sparse form 0.0 repeats these two keys, where 0.1 has one list.
    if (key === 'GNU.sparse.offset' || key === 'GNU.sparse.numbytes') sparseNumbers.push(value());
    else if (USED_PAX_KEYS.test(key)) into.set(key, value());
    at = end;
  }
  if (sparseNumbers.length > 0) into.set('GNU.sparse.map', sparseNumbers.join());
  return true;
}

/** The text before the first zero byte of a field, with one character for each byte. */
export function readText(block: Buffer, start = 0, length: number = block.length): string {
  let end = start;
  while (end < start + length && block[end] !== 0) end++;
  return end === start ? '' : block.toString('latin1', start, end);
}

export function checksumHolds(block: Buffer): boolean {
  // The checksum's own field counts as spaces.
  let sum = 8 * 0x20;
  for (let at = 0; at < TAR_BLOCK; at += 4)
    sum += (block[at] as number) + (block[at + 1] as number) + (block[at + 2] as number) + (block[at + 3] as number);
  for (let at = 148; at < 156; at++) sum -= block[at] as number;
  const stored = readNumber(block, 148, 8);
  if (stored === sum) return true;
  // Some old tars summed signed bytes. A stored 0 is refused, since data that is no tar often sums to 0 that way.
  for (let at = 0; at < TAR_BLOCK; at++) if (at < 148 || at >= 156) sum -= ((block[at] as number) >> 7) * 256;
  return stored > 0 && stored === sum;
}

/** Octal, or base 256 in two's complement when the top bit is set. */
export function readNumber(block: Buffer, start: number, length: number): number {
  const first = block[start] as number;
  let value = 0;
  if (first & 0x80) {
    value = (first << 25) >> 25;
    for (let at = start + 1; at < start + length; at++) value = value * 256 + (block[at] as number);
    return value;
  }
  for (let at = start; at < start + length && block[at] !== 0; at++) {
    const digit = (block[at] as number) - 0x30;
    if (digit >= 0 && digit < 8) value = value * 8 + digit;
    else if (block[at] !== 0x20) return Number.NaN;
  }
  return value;
}
