// Makes a folder equal to another in place. The source is only read, so a failure leaves it whole.
import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import { TempError } from '../base/errors.js';
import { haveSameContent } from '../disk/compare.js';
import { duplicate } from '../disk/copy.js';
import { mountTestBelow } from '../disk/mount.js';
import {
  type Destination,
  groupOf,
  isSameKind,
  lstatOrNothing,
  needsFitting,
  OwnerChanges,
  SETGID,
} from '../disk/owners.js';
import { foldCase, listNames, onDisk } from '../disk/spelling.js';
import { chmodSync, lstatSync } from '../runtime/fs.js';
import { sliceIsOver } from '../runtime/pace.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { type Change, planPut } from './changes.js';
import { waitForInnerHolders } from './lock/wait.js';
import { isOurName } from './names.js';
import { type Preserved, preservedInTheWay } from './preserve.js';
import type { Workspace } from './workspace.js';

export class UpdatePlanner {
  readonly #workspace: Workspace;
  readonly #target: string;
  readonly #preserved: Preserved;
  readonly #leftOut: () => string[];
  readonly #owners: OwnerChanges;
  readonly #isMountPoint: (path: string) => boolean;
  /** The paths that will be new, which an undo may take out of a folder that was added. */
  readonly #staged = new Set<string>();
  // In this order, a page that has been replaced never refers to a file that is not yet there.
  readonly #additions: Change[] = [];
  readonly #replacements: Change[] = [];
  readonly #removals: Change[] = [];
  readonly #modes: Change[] = [];

  constructor(workspace: Workspace, target: string, preserved: Preserved, leftOut: () => string[]) {
    this.#workspace = workspace;
    this.#target = target;
    this.#preserved = preserved;
    this.#leftOut = leftOut;
    this.#owners = new OwnerChanges(workspace.isUnixDisk);
    this.#isMountPoint = mountTestBelow(target);
  }

  /** `stats` are those of the target, and `mode` is the one that it is to have. */
  *run(source: string, stats: Stats, mode: number, flush: boolean | undefined): Steps {
    yield* this.#planFolder(source, this.#target, stats, mode);
    const changes = this.#additions.concat(this.#replacements, this.#removals, this.#modes);
    yield* this.#workspace.run(changes, {
      flush,
      mayOpen: () => true,
      cameWithFolder: (path) => this.#staged.has(path),
    });
  }

  get #changeCount(): number {
    return this.#additions.length + this.#replacements.length + this.#removals.length + this.#modes.length;
  }

  #namesIn(source: string): string[] {
    const leftOut = this.#leftOut();
    return listNames(source).filter((name) => !isOurName(name) && !leftOut.includes(source + sep + name));
  }

  *#planFolder(source: string, folder: string, stats: Stats, mode: number): Steps {
    const stale = new Set(listNames(folder).filter((name) => !isOurName(name)));
    const names = this.#namesIn(source);
    const added = new Set(names.filter((name) => !stale.delete(name)));
    for (const name of names) {
      const [from, path] = [source + sep + name, folder + sep + name];
      if (added.has(name)) yield* this.#planAddition(from, folder, name, stale, groupOf(stats));
      else yield* this.#planEntry(from, path, groupOf(stats));
      if (sliceIsOver()) yield 0;
    }
    for (const name of stale) yield* this.#planRemoval(folder + sep + name, this.#removals);

    const [before, after] = [stats.mode & 0o7777, (mode & 0o7777) | (stats.mode & SETGID)];
    const maySet = this.#workspace.isUnixDisk && (process.geteuid?.() === 0 || stats.uid === process.geteuid?.());
    if (before !== after && maySet) this.#modes.push({ op: 'chmod', path: folder, before, after });
  }

  *#planAddition(from: string, folder: string, name: string, stale: Set<string>, group: number | undefined): Steps {
    const path = folder + sep + name;
    // On a disk that ignores case, a stale name in another spelling is in the way. If it must stay, so does its spelling.
    const alias =
      stale.size > 0 && lstatOrNothing(path) && [...stale].find((each) => foldCase(each) === foldCase(name));
    if (alias && stale.delete(alias)) {
      const removal: Change[] = [];
      if (!(yield* this.#planRemoval(folder + sep + alias, removal)))
        return yield* this.#planEntry(from, folder + sep + alias, group);
      for (const change of removal) this.#additions.push(change);
    }
    yield* this.#planPut(from, { path, replaced: undefined, group }, this.#additions);
  }

  *#planEntry(from: string, path: string, group: number | undefined): Steps {
    const [stats, existing] = [lstatSync(onDisk(from)), lstatOrNothing(path)];
    if (existing && this.#preserved.has(path)) return yield* this.#planMissing(from, path, undefined);
    if (existing?.isDirectory() && stats.isDirectory()) {
      yield* waitForInnerHolders(path);
      const countBefore = this.#changeCount;
      yield* this.#planFolder(from, path, existing, stats.mode);
      if (this.#changeCount > countBefore) this.#refuseMount(path);
      return;
    }
    const keepsModes = this.#workspace.isUnixDisk || IS_WINDOWS;
    const isAlike =
      existing &&
      isSameKind(stats, existing) &&
      (!stats.isFile() || (stats.size === existing.size && (!keepsModes || stats.mode === existing.mode)));
    if (isAlike && (yield* haveSameContent(onDisk(from), onDisk(path), stats))) return;
    this.#refuseMount(path);
    const mustStay = existing?.isDirectory()
      ? !(yield* this.#planRemoval(path, this.#replacements))
      : this.#preserved.leadsThrough(path);
    if (mustStay) throw preservedInTheWay(path);
    const replaced = existing?.isDirectory() ? undefined : existing;
    yield* this.#planPut(from, { path, replaced, group }, this.#replacements);
  }

  /** A preserved folder gains only what a pattern names too and it lacks. It is often a volume, which `mount` then is. */
  *#planMissing(source: string, folder: string, outerMount: string | undefined): Steps {
    const stats = lstatSync(onDisk(folder));
    if (!stats.isDirectory() || !lstatSync(onDisk(source)).isDirectory()) return;
    const mount = this.#isMountPoint(folder) ? folder : outerMount;
    for (const name of this.#namesIn(source)) {
      const [from, path] = [source + sep + name, folder + sep + name];
      if (lstatOrNothing(path)) yield* this.#planMissing(from, path, mount);
      else if (this.#preserved.has(path)) {
        const workspace = mount ? this.#workspace.annexIn(mount) : this.#workspace;
        yield* this.#planPut(from, { path, replaced: undefined, group: groupOf(stats) }, this.#additions, workspace);
      }
      yield 0;
    }
  }

  /** Entry by entry, since overlayfs cannot rename a folder that came with the image. Returns whether all of it goes. */
  *#planRemoval(path: string, changes: Change[]): Steps<boolean> {
    const stats = lstatOrNothing(path);
    if (this.#preserved.has(path) || (stats?.isSymbolicLink() && this.#preserved.leadsThrough(path))) return false;
    this.#refuseMount(path);
    if (!stats?.isDirectory()) {
      changes.push({ op: 'drop', path, backup: this.#workspace.newPath() });
      return true;
    }
    yield* waitForInnerHolders(path);
    let allGoes = true;
    for (const name of listNames(path)) {
      if (isOurName(name) || !(yield* this.#planRemoval(path + sep + name, changes))) allGoes = false;
      yield 0;
    }
    if (allGoes) changes.push({ op: 'rmdir', path, mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid });
    return allGoes;
  }

  #refuseMount(path: string): void {
    if (!this.#isMountPoint(path)) return;
    const message = `Something is mounted at ${path}, and publishing would change or remove it. Name it in preserve, unmount it, or choose a destination that does not hold it.`;
    throw new TempError('ERR_TEMP_PATH', message, { path });
  }

  *#planPut(source: string, destination: Destination, changes: Change[], workspace = this.#workspace): Steps {
    const twin = workspace.newPath();
    yield* this.#makeTwin(source, twin, destination);
    changes.push(...planPut(workspace, twin, destination.path, destination.replaced));
  }

  /** Stages what will be moved to `destination`. A new folder is staged whole, so that it appears in one rename. */
  *#makeTwin(source: string, twin: string, destination: Destination): Steps {
    const stats = lstatSync(onDisk(source));
    const isFitted = needsFitting(stats, destination.replaced, destination.group);
    // A hard link is quickest, but a change of its owner would reach the source.
    yield* duplicate(source, stats, onDisk(twin), !isFitted);
    if (isFitted) yield* this.#owners.fit(twin, destination);
    this.#staged.add(destination.path);
    if (!stats.isDirectory()) return;

    const made = lstatSync(onDisk(twin));
    for (const name of this.#namesIn(source)) {
      const inner = { path: destination.path + sep + name, replaced: undefined, group: groupOf(made) };
      yield* this.#makeTwin(source + sep + name, twin + sep + name, inner);
      yield 0;
    }
    const mode = stats.mode | (made.mode & SETGID);
    if (this.#workspace.isUnixDisk && mode !== made.mode) chmodSync(onDisk(twin), mode);
  }
}
