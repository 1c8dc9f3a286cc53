// Puts a file or folder at a name by renaming it there. Node has no atomic exchange, so a folder that is replaced is
// absent for the moment between two renames.
import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { flushTrees } from '../disk/flush.js';
import { isSameKind } from '../disk/identity.js';
import { OwnerChanges } from '../disk/owners.js';
import { leaveFolder } from '../disk/working-folder.js';
import { chmodSync, lstatSync, mkdirSync, rmdirSync, statSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { isPut, planParents, planPut } from './changes.js';
import type { Replacement } from './replacement.js';
import type { Workspace } from './workspace.js';

/** Thrown when the source cannot be moved, because a part of it has to stay behind. */
export const MUST_COPY: symbol = Symbol('must copy');

/** The workspace must hold the lock on `target`. `old` is what is there now. */
export function* swap(request: Replacement, workspace: Workspace, source: string, target: string, old?: Stats): Steps {
  const stats = lstatSync(source);
  const linked = old?.isSymbolicLink() ? attempt(() => statSync(target)) : undefined;
  const predecessor = linked ?? old;
  const mode = request.mode ?? modeFor(stats, old, linked, () => request.newMode ?? usualMode(workspace, stats));
  const { changes, group } = planParents(target);
  const owners = new OwnerChanges(workspace.isUnixDisk);
  if (predecessor && predecessor.uid !== stats.uid) request.onNewOwner?.(source, predecessor.uid);
  if (IS_WINDOWS && stats.isDirectory()) leaveFolder(source);
  try {
    yield* owners.fit(source, { path: target, replaced: predecessor, group }, mode);
    if (request.flush || stats.isFile()) yield* flushTrees([source]);
    // Recovery puts a folder back only from the lock folder beside it, and the workspace may be further up.
    const beside = old && workspace.base !== dirname(target) ? workspace.annexIn(dirname(target)) : workspace;
    changes.push(...planPut(beside, source, target, old));
    const reservesName = stats.isDirectory() && !old && !request.overwrite && workspace.isUnixDisk;
    for (const put of changes.filter(isPut)) put.reservesName = reservesName;
    // Checked after the last pause, since a resource may be made inside the source during any of them.
    if (request.leaveOut?.().size) throw MUST_COPY;
    const needsNote = reservesName || changes.some(({ op }) => op === 'drop');
    yield* workspace.run(changes, { noteIn: needsNote ? beside : undefined });
  } catch (error) {
    owners.revert();
    attempt(() => chmodSync(source, stats.mode & 0o7777));
    throw error;
  }
}

/** If `old` is a link, `linked` is what it led to, and the new mode allows no more than that one's did. */
function modeFor(stats: Stats, old: Stats | undefined, linked: Stats | undefined, newMode: () => number): number {
  if (old && isSameKind(stats, old)) return old.mode & (stats.isDirectory() ? 0o7777 : 0o777);
  if (!linked) return newMode();
  // Whoever could read a file may enter the folder that takes its place.
  const forFolder = stats.isDirectory() && !linked.isDirectory() ? 0o700 | ((linked.mode & 0o044) >> 2) : 0;
  return newMode() & (linked.mode | forFolder);
}

/** Learns the usual mode by making a folder. Reading the umask would change it briefly, and miss default ACLs. */
function usualMode(workspace: Workspace, stats: Stats): number {
  const probe = workspace.newPath();
  mkdirSync(probe);
  const { mode } = lstatSync(probe);
  // An empty workspace is quicker to remove.
  attempt(() => rmdirSync(probe));
  return mode & (stats.isDirectory() ? 0o777 : 0o666);
}
