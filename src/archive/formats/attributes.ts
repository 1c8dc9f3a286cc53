// What Unix and Windows store about a file, as zip, 7z, RAR and cpio pass it on.
import type { RawEntry } from './format.js';

const FILE_TYPE = 0o170000;
const UNIX_TYPES = new Map<number, RawEntry['type']>([
  [0o010000, 'special'],
  [0o020000, 'special'],
  [0o040000, 'directory'],
  [0o060000, 'special'],
  [0o100000, 'file'],
  [0o120000, 'symlink'],
  [0o140000, 'special'],
]);
export const DOS_READ_ONLY = 0x01;
export const DOS_FOLDER = 0x10;
const SYMLINK_TAG = 0xa000000c;
const JUNCTION_TAG = 0xa0000003;

export function unixTypeOf(mode: number): RawEntry['type'] | undefined {
  return UNIX_TYPES.get(mode & FILE_TYPE);
}

/** The type and permissions in a Unix mode or, if that is 0, in DOS attributes. A `mode` of 0 means that none is stored. */
export function describeAttributes(unix: number, dos = 0): Pick<RawEntry, 'type' | 'mode'> {
  if (unix) return { type: unixTypeOf(unix) ?? (unix & FILE_TYPE ? 'special' : 'file'), mode: unix & 0o777 };
  if (dos & DOS_FOLDER) return { type: 'directory', mode: 0 };
  return { type: 'file', mode: dos & DOS_READ_ONLY ? 0o444 : 0 };
}

/** Drops the `\??\` before an absolute Windows target. The drive letter stays, so it still counts as absolute. */
export function windowsLinkTarget(target: string): string {
  return target.replaceAll('\\', '/').replace(/^\/\?\?\/(?=[a-z]:)/i, '');
}

/**
 * The target of a Windows link or junction, with one character for each byte of its UTF-8. Returns nothing for other
 * reparse points: ordinary files that OneDrive or deduplication manage have that attribute too.
 */
export function targetInReparseData(data: Buffer): string | undefined {
  const tag = data.length >= 20 ? data.readUInt32LE(0) : 0;
  if (tag !== SYMLINK_TAG && tag !== JUNCTION_TAG) return undefined;
  const start = (tag === SYMLINK_TAG ? 20 : 16) + data.readUInt16LE(8);
  const target = data.toString('utf16le', start, start + data.readUInt16LE(10));
  return Buffer.from(windowsLinkTarget(target)).toString('latin1');
}
