import { askFilter } from '../archive/policy/callbacks.js';
import type { ArchiveEntry } from '../archive/types.js';
import type { Content } from '../bytes/content.js';
import { onDisk } from '../disk/spelling.js';
import type { PackRequest } from './arguments.js';

/** An entry that is to be packed. */
export interface Item {
  /** Relative, with `/` and no trailing slash. Bytes that are not UTF-8 are escaped, as `listNames` describes. */
  name: string;
  type: ArchiveEntry['type'];
  /** Of a file's content, and 0 for the other types. Undefined for a stream, whose size shows only at its end. */
  size: number | undefined;
  mtimeMs: number;
  /** Whether the caller chose the time. The archive must then be the same in every time zone. */
  hasFixedTime: boolean;
  mode: number;
  linkTarget?: Buffer | undefined;
  /** Where a folder's file is read from. */
  path?: string | Buffer | undefined;
  /** What a tree's file holds. */
  content?: Content | undefined;
}

/** The item as `filter` and `map` see it. */
export function toEntry({ name, type, size = 0, mtimeMs, mode, linkTarget }: Item): ArchiveEntry {
  const entry: ArchiveEntry = { name: name.toWellFormed(), type, size, mtime: new Date(mtimeMs), mode: mode & 0o777 };
  if (linkTarget) entry.linkTarget = linkTarget.toString();
  return entry;
}

/** Asks the caller's `filter`. */
export function isWanted(item: Item, { filter }: PackRequest): boolean {
  return !filter || askFilter(filter, toEntry(item));
}

/** The name as both formats store it, with a slash after a folder's. */
export function storedName({ name, type }: Item): Buffer {
  return Buffer.from(onDisk(type === 'directory' ? `${name}/` : name));
}
