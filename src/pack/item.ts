import type { ArchiveEntry } from '../archive/types.js';
import { ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import type { Content } from '../bytes/content.js';
import { isThenable } from '../resources/body.js';
import type { PackRequest } from './arguments.js';

/** An entry that is to be packed. */
export interface Item {
  /** Relative, with `/` and no trailing slash. */
  name: string;
  /** The name's bytes, where they are not UTF-8. */
  rawName?: Buffer | undefined;
  type: ArchiveEntry['type'];
  /** Of a file's content, and 0 for the other types. Undefined for a stream, whose size shows only at its end. */
  size: number | undefined;
  mtimeMs: number;
  mode: number;
  linkTarget?: Buffer | undefined;
  /** Where a folder's file is read from. */
  path?: string | Buffer | undefined;
  /** What a tree's file holds. */
  content?: Content | undefined;
}

/** Asks the caller's `filter`. */
export function isWanted({ name, type, size = 0, mtimeMs, mode, linkTarget }: Item, { filter }: PackRequest): boolean {
  if (!filter) return true;
  const entry: ArchiveEntry = { name, type, size, mtime: new Date(mtimeMs), mode: mode & 0o777 };
  if (linkTarget) entry.linkTarget = linkTarget.toString();
  const answer = filter(entry);
  if (!isThenable(answer)) return Boolean(answer);
  answer.then(ignore, ignore);
  throw new TempError(
    'ERR_TEMP_OPTION',
    'filter returned a promise, which would accept everything. Make it synchronous.',
  );
}

/** The name as both formats store it, with a slash after a folder's. */
export function storedName({ name, rawName, type }: Item): Buffer {
  const slash = type === 'directory' ? '/' : '';
  return rawName ? Buffer.concat([rawName, Buffer.from(slash)]) : Buffer.from(name + slash);
}
