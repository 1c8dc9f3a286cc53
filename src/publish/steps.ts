// Steps that every kind of plan needs.
import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { lstatIfExists } from '../disk/identity.js';
import { onDisk } from '../disk/spelling.js';
import { chmodSync, lstatSync, statSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { type Change, type Put, stampOf } from './changes.js';
import { findLockFolder } from './lock/lock-folder.js';
import { findHolderIn, waitUntilClear } from './lock/wait.js';
import { groupOf } from './ownership.js';
import type { Workspace } from './workspace.js';

/** Makes the folders that are missing above `target`. `group` is the one that they will hand down. */
export function planParents(target: string): { steps: Change[]; group: number | undefined } {
  const steps: Change[] = [];
  let parent = dirname(target);
  for (; !lstatIfExists(parent); parent = dirname(parent)) steps.unshift({ op: 'mkdir', path: parent });
  return { steps, group: groupOf(statSync(parent)) };
}

/** Moves `from` to `path`, in place of `replaced`. Where either is a folder, the old one has to move out first. */
export function planPut(workspace: Workspace, from: string, path: string, replaced: Stats | undefined): Change[] {
  const stats = lstatSync(onDisk(from), { bigint: true });
  const put: Put = { op: 'put', path, from, stamp: stampOf(stats) };
  const mode = Number(stats.mode) & 0o7777;
  // Moving a folder to another parent needs write permission on the folder itself.
  if (stats.isDirectory() && !IS_WINDOWS && (mode & 0o700) !== 0o700) {
    chmodSync(onDisk(from), mode | 0o700);
    put.mode = mode;
  }
  if (!replaced) return [put];
  // Windows treats a link to a folder as a folder.
  const isOneRename = !stats.isDirectory() && !replaced.isDirectory() && !(IS_WINDOWS && replaced.isSymbolicLink());
  if (!isOneRename) return [...planWritable(path, replaced), { op: 'drop', path, backup: workspace.newPath() }, put];
  put.backup = workspace.newPath();
  return [put];
}

export function planWritable(path: string, stats: Stats): Change[] {
  const before = stats.mode & 0o7777;
  const isReadOnly = stats.isDirectory() && !IS_WINDOWS && !(before & 0o200) && stats.uid === process.geteuid?.();
  return isReadOnly ? [{ op: 'chmod', path, before, after: before | 0o700 }] : [];
}

/**
 * Call it for each folder below the target before looking into it. A publisher that took its lock there before we took
 * ours is waited for. A later one sees our hold, and waits for us.
 */
export function* waitForInnerHolders(folder: string): Steps {
  const lockFolder = onDisk(folder) === folder ? findLockFolder(folder) : undefined;
  if (!lockFolder) return;
  yield* waitUntilClear(folder, (thorough) => findHolderIn(lockFolder, folder, { thorough, tidy: true }));
}
