import type { RawEntry } from '../format.js';

type EntryType = RawEntry['type'];

const UNIX_TYPE = 0o170000;
const UNIX_TYPES = new Map<number, EntryType>([
  [0, 'file'],
  [0o040000, 'directory'],
  [0o100000, 'file'],
  [0o120000, 'symlink'],
]);
const DOS_READ_ONLY = 0x01;
const DOS_FOLDER = 0x10;

/** What a Unix mode says, or else the attributes of DOS and Windows. The mode is 0 if they give none. */
export function describeAttributes({ unix, dos = 0 }: { unix?: number; dos?: number }): {
  type: EntryType;
  mode: number;
} {
  if (unix) return { type: UNIX_TYPES.get(unix & UNIX_TYPE) ?? 'special', mode: unix & 0o777 };
  if (dos & DOS_FOLDER) return { type: 'directory', mode: 0 };
  return { type: 'file', mode: dos & DOS_READ_ONLY ? 0o444 : 0 };
}

/** Drops the `\??\` before an absolute Windows target. The drive letter stays, so it still counts as absolute. */
export function windowsLinkTarget(target: string): string {
  return target.replaceAll('\\', '/').replace(/^\/\?\?\/(?=[a-z]:)/i, '');
}
