// Makes a folder equal to another in place. The source is only read, so a failure leaves it whole.
import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import { TempError } from '../base/errors.js';
import { haveSameContent } from '../disk/compare.js';
import { duplicate } from '../disk/copy.js';
import { isSameKind, lstatOrNothing } from '../disk/identity.js';
import { mountTestBelow } from '../disk/mount.js';
import { type Destination, groupOf, needsFitting, OwnerChanges, SETGID } from '../disk/owners.js';
import { foldCase, listNames, onDisk } from '../disk/spelling.js';
import { chmodSync, lstatSync } from '../runtime/fs.js';
import { sliceIsOver } from '../runtime/pace.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { type Change, planPut } from './changes.js';
import { waitForInnerHolders } from './lock/wait.js';
import { isOurName } from './names.js';
import { preservedIn } from './preserve.js';
import type { Replacement } from './replacement.js';
import type { Workspace } from './workspace.js';

/** The workspace must hold the lock on `target`, whose stats are `old`. */
export function* update(request: Replacement, workspace: Workspace, source: string, target: string, old: Stats): Steps {
  const { flush, mode = old.mode } = request;
  const preserved = yield* preservedIn(target, request.preserve ?? [], workspace.root);
  const owners = new OwnerChanges(workspace.isUnixDisk);
  const isMountPoint = mountTestBelow(target);
  /** The paths that this call adds. From a folder that it has added, an undo removes only these. */
  const staged = new Set<string>();
  // Additions come first, so that a replaced web page never refers to a file that is not yet there.
  const phases: [Change[], Change[], Change[], Change[]] = [[], [], [], []];
  const [additions, replacements, removals, modes] = phases;
  const countChanges = (): number => phases.reduce((sum, { length }) => sum + length, 0);

  yield* planFolder(source, target, old, mode);
  yield* workspace.run(phases.flat(), { flush, mayOpen: () => true, cameWithFolder: (path) => staged.has(path) });

  function namesIn(source: string): string[] {
    const leftOut = request.leaveOut?.();
    return listNames(source).filter((name) => !isOurName(name) && !leftOut?.has(source + sep + name));
  }

  function* planFolder(source: string, folder: string, stats: Stats, mode: number): Steps {
    const stale = new Set(listNames(folder).filter((name) => !isOurName(name)));
    const names = namesIn(source);
    const added = new Set(names.filter((name) => !stale.delete(name)));
    for (const name of names) {
      const [from, path] = [source + sep + name, folder + sep + name];
      if (added.has(name)) yield* planAddition(from, folder, name, stale, stats);
      else yield* planEntry(from, path, groupOf(stats));
      if (sliceIsOver()) yield 0;
    }
    for (const name of stale) yield* planRemoval(folder + sep + name, removals);

    const [before, after] = [stats.mode & 0o7777, (mode & 0o7777) | (stats.mode & SETGID)];
    const maySet = workspace.isUnixDisk && (process.geteuid?.() === 0 || stats.uid === process.geteuid?.());
    if (before !== after && maySet) modes.push({ op: 'chmod', path: folder, before, after });
  }

  /** `stats` are those of `folder`, and `stale` has the names in it that the source lacks. */
  function* planAddition(from: string, folder: string, name: string, stale: Set<string>, stats: Stats): Steps {
    const [path, group] = [folder + sep + name, groupOf(stats)];
    // On a disk that ignores case, a stale `README` blocks a new `readme`. It is removed first, unless it is preserved.
    const alias =
      stale.size > 0 && lstatOrNothing(path) && [...stale].find((each) => foldCase(each) === foldCase(name));
    if (alias && stale.delete(alias)) {
      const removal: Change[] = [];
      if (!(yield* planRemoval(folder + sep + alias, removal)))
        return yield* planEntry(from, folder + sep + alias, group);
      for (const change of removal) additions.push(change);
    }
    yield* planCopy(from, { path, replaced: undefined, group }, additions);
  }

  function* planEntry(from: string, path: string, group: number | undefined): Steps {
    const [stats, existing] = [lstatSync(onDisk(from)), lstatOrNothing(path)];
    if (existing && preserved.has(path)) return yield* planMissing(from, path, undefined);
    if (existing?.isDirectory() && stats.isDirectory()) {
      yield* waitForInnerHolders(path);
      const countBefore = countChanges();
      yield* planFolder(from, path, existing, stats.mode);
      if (countChanges() > countBefore) refuseMount(path);
      return;
    }
    const keepsModes = workspace.isUnixDisk || IS_WINDOWS;
    const isAlike =
      existing &&
      isSameKind(stats, existing) &&
      (!stats.isFile() || (stats.size === existing.size && (!keepsModes || stats.mode === existing.mode)));
    if (isAlike && (yield* haveSameContent(onDisk(from), onDisk(path), stats))) return;
    refuseMount(path);
    const mustStay = existing?.isDirectory() ? !(yield* planRemoval(path, replacements)) : preserved.leadsThrough(path);
    if (mustStay) {
      const message = `${path} has to be replaced, but it holds or leads to something that must stay. Move that, or change preserve.`;
      throw new TempError('ERR_TEMP_EXISTS', message, { path });
    }
    const replaced = existing?.isDirectory() ? undefined : existing;
    yield* planCopy(from, { path, replaced, group }, replacements);
  }

  /**
   * In a preserved folder nothing is replaced, but missing paths that `preserve` matches are added. `outerMount` is the
   * nearest mount point above `folder` in the target, where they have to be staged.
   */
  function* planMissing(source: string, folder: string, outerMount: string | undefined): Steps {
    const stats = lstatSync(onDisk(folder));
    if (!stats.isDirectory() || !lstatSync(onDisk(source)).isDirectory()) return;
    const mount = isMountPoint(folder) ? folder : outerMount;
    for (const name of namesIn(source)) {
      const [from, path] = [source + sep + name, folder + sep + name];
      if (lstatOrNothing(path)) yield* planMissing(from, path, mount);
      else if (preserved.has(path)) {
        const stageIn = mount ? workspace.annexIn(mount) : workspace;
        yield* planCopy(from, { path, replaced: undefined, group: groupOf(stats) }, additions, stageIn);
      }
      yield 0;
    }
  }

  /** Returns whether all of it goes. It goes file by file, since overlayfs cannot rename a container image's folder. */
  function* planRemoval(path: string, changes: Change[]): Steps<boolean> {
    const stats = lstatOrNothing(path);
    if (preserved.has(path) || (stats?.isSymbolicLink() && preserved.leadsThrough(path))) return false;
    refuseMount(path);
    if (!stats?.isDirectory()) {
      changes.push({ op: 'drop', path, backup: workspace.newPath() });
      return true;
    }
    yield* waitForInnerHolders(path);
    let allGoes = true;
    for (const name of listNames(path)) {
      if (isOurName(name) || !(yield* planRemoval(path + sep + name, changes))) allGoes = false;
      yield 0;
    }
    if (allGoes) changes.push({ op: 'rmdir', path, mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid });
    return allGoes;
  }

  function refuseMount(path: string): void {
    if (!isMountPoint(path)) return;
    const message = `Something is mounted at ${path}, and publishing would change or remove it. Name it in preserve, unmount it, or choose a destination that does not hold it.`;
    throw new TempError('ERR_TEMP_PATH', message, { path });
  }

  function* planCopy(source: string, destination: Destination, changes: Change[], stageIn = workspace): Steps {
    const copy = stageIn.newPath();
    yield* stageCopy(source, copy, destination);
    changes.push(...planPut(stageIn, copy, destination.path, destination.replaced));
  }

  /** Stages what will be moved to `destination`. A new folder is staged whole, so that it appears in one rename. */
  function* stageCopy(source: string, copy: string, destination: Destination): Steps {
    const stats = lstatSync(onDisk(source));
    const isFitted = needsFitting(stats, destination.replaced, destination.group);
    // A hard link is quickest, but a change of its owner would reach the source.
    yield* duplicate(source, stats, onDisk(copy), !isFitted);
    if (isFitted) yield* owners.fit(copy, destination);
    staged.add(destination.path);
    if (!stats.isDirectory()) return;

    const made = lstatSync(onDisk(copy));
    for (const name of namesIn(source)) {
      const inner = { path: destination.path + sep + name, replaced: undefined, group: groupOf(made) };
      yield* stageCopy(source + sep + name, copy + sep + name, inner);
      yield 0;
    }
    const mode = stats.mode | (made.mode & SETGID);
    if (workspace.isUnixDisk && mode !== made.mode) chmodSync(onDisk(copy), mode);
  }
}
