// POSIX tar headers: ustar, after a pax header for whatever ustar cannot hold.
import { isAscii, isUtf8 } from 'node:buffer';
import { TAR_BLOCK } from '../../archive/formats/tar/header.js';
import { type Item, storedName } from '../item.js';

const NAME_ROOM = 100;
const PREFIX_ROOM = 155;
/** What eleven octal digits hold: one byte under 8 GiB, or a time in the year 2242. */
const MOST_OCTAL: number = 8 ** 11 - 1;
const TYPE_FLAGS: Record<Item['type'], string> = { file: '0', symlink: '2', directory: '5' };
const SLASH = 0x2f;
const NOTHING: Buffer = Buffer.alloc(0);

interface UstarFields {
  prefix: Buffer;
  name: Buffer;
  linkTarget: Buffer;
  typeFlag: string;
  mode: number;
  size: number;
  seconds: number;
}

/** How many zeros fill up the last `unit` after `length` bytes. */
export function paddingAfter(length: number, unit: number = TAR_BLOCK): number {
  return (unit - (length % unit)) % unit;
}

/** All that comes before an entry's content. */
export function headersOf(item: Item): Buffer {
  const path = storedName(item);
  const { linkTarget = NOTHING, mode, size = 0 } = item;
  const exactSeconds = Math.floor(item.mtimeMs / 1000);
  const seconds = Math.min(Math.max(exactSeconds, 0), MOST_OCTAL);
  const split = splitPath(path);

  const records: Buffer[] = [];
  if (!split || isBeyondAscii(path)) records.push(paxRecord('path', path));
  if (linkTarget.length > NAME_ROOM || isBeyondAscii(linkTarget)) records.push(paxRecord('linkpath', linkTarget));
  if (!records.every((record) => isUtf8(record))) records.unshift(paxRecord('hdrcharset', 'BINARY'));
  if (size > MOST_OCTAL) records.push(paxRecord('size', String(size)));
  if (seconds !== exactSeconds) records.push(paxRecord('mtime', String(exactSeconds)));

  const place = split ?? { prefix: NOTHING, name: path };
  const header = ustarHeader({ ...place, linkTarget, typeFlag: TYPE_FLAGS[item.type], mode, size, seconds });
  if (records.length === 0) return header;
  const pax = Buffer.concat(records);
  const fields = { prefix: NOTHING, name: Buffer.from('PaxHeader'), linkTarget: NOTHING, typeFlag: 'x', mode: 0o644 };
  const paxHeader = ustarHeader({ ...fields, size: pax.length, seconds });
  return Buffer.concat([paxHeader, pax, Buffer.alloc(paddingAfter(pax.length)), header]);
}

/** A ustar name has no stated encoding, and only a pax record says that it is UTF-8. */
function isBeyondAscii(text: Buffer): boolean {
  return !isAscii(text) && isUtf8(text);
}

/** ustar holds a longer path only if a slash cuts it into a prefix and a name that both fit. */
function splitPath(path: Buffer): Pick<UstarFields, 'prefix' | 'name'> | undefined {
  if (path.length <= NAME_ROOM) return { prefix: NOTHING, name: path };
  const cut = path.indexOf(SLASH, path.length - NAME_ROOM - 1);
  if (cut < 0 || cut > PREFIX_ROOM || cut === path.length - 1) return undefined;
  return { prefix: path.subarray(0, cut), name: path.subarray(cut + 1) };
}

/** `<length> <key>=<value>\n`, where the length counts its own digits. */
function paxRecord(key: string, value: Buffer | string): Buffer {
  const rest = Buffer.concat([Buffer.from(` ${key}=`), Buffer.from(value), Buffer.from('\n')]);
  const length = rest.length + String(rest.length + String(rest.length).length).length;
  return Buffer.concat([Buffer.from(String(length)), rest]);
}

/** The owner is always 0 and has no name, so that the bytes do not depend on who packs. */
function ustarHeader({ prefix, name, linkTarget, typeFlag, mode, size, seconds }: UstarFields): Buffer {
  const header = Buffer.allocUnsafe(TAR_BLOCK).fill(0);
  const putOctal = (value: number, at: number, digits: number): number =>
    header.write(value.toString(8).padStart(digits, '0'), at, 'latin1');
  name.copy(header, 0, 0, NAME_ROOM);
  putOctal(mode, 100, 7);
  putOctal(0, 108, 7);
  putOctal(0, 116, 7);
  if (size <= MOST_OCTAL) putOctal(size, 124, 11);
  else {
    // GNU's binary form, for a reader that ignores the pax record.
    header[124] = 0x80;
    header.writeBigUInt64BE(BigInt(size), 128);
  }
  putOctal(seconds, 136, 11);
  header.write(`        ${typeFlag}`, 148, 'latin1');
  linkTarget.copy(header, 157, 0, NAME_ROOM);
  header.write('ustar\x0000', 257, 'latin1');
  putOctal(0, 329, 7);
  putOctal(0, 337, 7);
  prefix.copy(header, 345);

  // The checksum counts its own field as spaces.
  let checksum = 0;
  for (let at = 0; at < TAR_BLOCK; at++) checksum += header[at] as number;
  putOctal(checksum, 148, 6);
  header[154] = 0;
  return header;
}
