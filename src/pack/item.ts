import type { ArchiveEntry } from '../archive/types.js';
import { ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { isThenable } from '../base/options.js';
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

/** The name of the folder that holds `name`, or an empty one at the top. */
export function folderOf(name: string): string {
  return name.slice(0, Math.max(name.lastIndexOf('/'), 0));
}

/** The item as `filter` and `map` see it. */
export function toEntry({ name, type, size = 0, mtimeMs, mode, linkTarget }: Item): ArchiveEntry {
  const entry: ArchiveEntry = { name: name.toWellFormed(), type, size, mtime: new Date(mtimeMs), mode: mode & 0o777 };
  if (linkTarget) entry.linkTarget = linkTarget.toString();
  return entry;
}

/** Asks the caller's `filter`. */
export function isWanted(item: Item, { filter }: PackRequest): boolean {
  if (!filter) return true;
  const answer = filter(toEntry(item));
  if (!isThenable(answer)) return Boolean(answer);
  answer.then(ignore, ignore);
  throw new TempError(
    'ERR_TEMP_OPTION',
    'filter returned a promise, which would accept everything. Make it synchronous.',
  );
}

/** The name as both formats store it, with a slash after a folder's. */
export function storedName({ name, type }: Item): Buffer {
  return Buffer.from(onDisk(type === 'directory' ? `${name}/` : name));
}
