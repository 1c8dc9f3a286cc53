import type { ArchiveEntry } from '../../archive/types.js';
import { USUAL_MODE } from '../usual-modes.js';

/** The "version made by" field. Unix, on every system, tells readers to take modes and links from the attributes. */
export const MADE_ON_UNIX: number = (3 << 8) | 45;

const TYPE_BITS: Record<ArchiveEntry['type'], number> = { file: 0o100000, directory: 0o040000, symlink: 0o120000 };
const DOS_FOLDER = 0x10;

export function attributesOf({ type, mode = USUAL_MODE[type] }: { type: ArchiveEntry['type']; mode?: number }): number {
  return (((TYPE_BITS[type] | (mode & 0o7777)) << 16) | (type === 'directory' ? DOS_FOLDER : 0)) >>> 0;
}
