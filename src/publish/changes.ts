// Every way of publishing first plans a list of changes, so that a clash is found before anything moves.
import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { type Identity, identityIn, lstatIfExists } from '../disk/identity.js';
import { groupOf } from '../disk/owners.js';
import { isOwnReadOnlyFolder } from '../disk/read-only.js';
import { onDisk } from '../disk/spelling.js';
import { lstatSync, statSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';

/** Lets an undo check that a path still has what we put there. Only a file's stamp has a size and a time. */
interface Stamp extends Identity {
  size?: number;
  mtime?: number;
}

/** Moves `from` to `path`. With `backup` it replaces what is there in one rename, and otherwise the name must be free. */
export interface Put {
  op: 'put';
  path: string;
  from: string;
  stamp: Stamp;
  backup?: string;
  /** The mode of a read-only folder. It is made writable for the move, since a rename to another parent needs that. */
  mode?: number;
  /** Take the name with `mkdir` first, because renaming a folder would silently replace an empty one at `path`. */
  reservesName?: boolean;
}

/** `drop` moves `path` away, to `backup`. `flush` waits until the names in the folder `path` have reached the disk. */
export type Change =
  | Put
  | { op: 'drop'; path: string; backup: string }
  | { op: 'mkdir' | 'flush'; path: string }
  | { op: 'rmdir'; path: string; mode: number; uid: number; gid: number }
  | { op: 'chmod'; path: string; before: number; after: number };

export const isPut = (change: Change): change is Put => change.op === 'put';

export function foldersChangedBy(changes: Change[]): string[] {
  return [...new Set(changes.filter(({ op }) => op !== 'flush').map(({ path }) => dirname(path)))];
}

/** Plans the missing folders above `target`. `group` is the one that they inherit from a setgid folder, if any. */
export function planParents(target: string): { changes: Change[]; group: number | undefined } {
  const changes: Change[] = [];
  let parent = dirname(target);
  for (; !lstatIfExists(parent); parent = dirname(parent)) changes.unshift({ op: 'mkdir', path: parent });
  return { changes, group: groupOf(statSync(parent)) };
}

/** Plans to move `from` to `path`, in place of `replaced`. If either is a folder, the old one has to move out first. */
export function planPut(workspace: { newPath(): string }, from: string, path: string, replaced?: Stats): Change[] {
  const stats = lstatSync(onDisk(from), { bigint: true });
  const content = stats.isDirectory() ? {} : { size: Number(stats.size), mtime: Number(stats.mtimeMs) };
  const put: Put = { op: 'put', path, from, stamp: { ...identityIn(stats), ...content } };
  const mode = Number(stats.mode) & 0o7777;
  if (stats.isDirectory() && !IS_WINDOWS && (mode & 0o700) !== 0o700) put.mode = mode;
  if (!replaced) return [put];
  // Windows treats a link to a folder as a folder.
  const isOneRename = !stats.isDirectory() && !replaced.isDirectory() && !(IS_WINDOWS && replaced.isSymbolicLink());
  if (isOneRename) return [{ ...put, backup: workspace.newPath() }];
  const drop: Change = { op: 'drop', path, backup: workspace.newPath() };
  const before = replaced.mode & 0o7777;
  return isOwnReadOnlyFolder(replaced)
    ? [{ op: 'chmod', path, before, after: before | 0o700 }, drop, put]
    : [drop, put];
}
