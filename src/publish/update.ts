// Plans how a folder is made equal to another in place. The source is only read, so a failure leaves it whole.
import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode, TempError } from '../base/errors.js';
import { haveSameBytes } from '../disk/compare.js';
import { copyOneFile } from '../disk/copy.js';
import { mountTestBelow } from '../disk/mount.js';
import { foldCase, listNames, onDisk } from '../disk/spelling.js';
import { linkSync, lstatSync, mkdirSync, readlinkSync, statSync, symlinkSync } from '../runtime/fs.js';
import { sliceIsOver } from '../runtime/pace.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import type { Change } from './changes.js';
import { isPublishingName } from './names.js';
import {
  type Destination,
  groupOf,
  isSameKind,
  lstatOrNothing,
  needsFitting,
  OwnerChanges,
  SETGID,
} from './ownership.js';
import { planPut, planWritable, waitForInnerHolders } from './steps.js';
import type { Workspace } from './workspace.js';

const withoutOurs = (names: string[]): string[] => names.filter((name) => !isPublishingName(name));

export class UpdatePlanner {
  readonly #workspace: Workspace;
  readonly #ownership: OwnerChanges;
  readonly #isMountPoint: (path: string) => boolean;
  // In this order, a page that has been replaced never refers to a file that is not yet there.
  readonly #opening: Change[] = [];
  readonly #additions: Change[] = [];
  readonly #replacements: Change[] = [];
  readonly #removals: Change[] = [];
  readonly #modes: Change[] = [];

  constructor(workspace: Workspace, target: string) {
    this.#workspace = workspace;
    this.#ownership = new OwnerChanges(workspace.isUnixDisk);
    this.#isMountPoint = mountTestBelow(target);
  }

  get steps(): Change[] {
    return this.#opening.concat(this.#additions, this.#replacements, this.#removals, this.#modes);
  }

  get #changeCount(): number {
    return this.#additions.length + this.#replacements.length + this.#removals.length + this.#modes.length;
  }

  /** `mode` is the one that `folder` is to have. */
  *planFolder(source: string, folder: string, stats: Stats, mode: number): Steps {
    const stale = new Set(withoutOurs(listNames(folder)));
    const names = withoutOurs(listNames(source));
    const added = new Set(names.filter((name) => !stale.delete(name)));
    let isChanged = stale.size > 0 || added.size > 0;
    for (const name of names) {
      const [from, path] = [source + sep + name, folder + sep + name];
      if (added.has(name)) yield* this.#planAddition(from, folder, name, stale, groupOf(stats));
      else if (yield* this.#planEntry(from, path, groupOf(stats))) isChanged = true;
      if (sliceIsOver()) yield 0;
    }
    for (const name of stale) yield* this.#planRemoval(folder + sep + name, this.#removals);

    const [opening] = isChanged ? planWritable(folder, stats) : [];
    if (opening) this.#opening.push(opening);
    this.#planMode(folder, stats, opening?.op === 'chmod' ? opening.after : stats.mode, mode);
  }

  *#planAddition(from: string, folder: string, name: string, stale: Set<string>, group: number | undefined): Steps {
    const path = folder + sep + name;
    // On a disk that ignores case, a stale name in another spelling is in the way.
    if (stale.size > 0 && lstatOrNothing(path)) {
      for (const alias of stale) {
        if (foldCase(alias) !== foldCase(name)) continue;
        stale.delete(alias);
        yield* this.#planRemoval(folder + sep + alias, this.#additions);
      }
    }
    yield* this.#planPut(from, { path, replaced: undefined, group }, this.#additions);
  }

  /** Returns whether the entry itself is replaced. */
  *#planEntry(from: string, path: string, group: number | undefined): Steps<boolean> {
    const [stats, existing] = [lstatSync(onDisk(from)), lstatOrNothing(path)];
    if (existing?.isDirectory() && stats.isDirectory()) {
      yield* waitForInnerHolders(path);
      const countBefore = this.#changeCount;
      yield* this.planFolder(from, path, existing, stats.mode);
      if (this.#changeCount > countBefore) this.#refuseMount(path);
      return false;
    }
    if (existing && (yield* this.#isEqual(from, stats, path, existing))) return false;
    this.#refuseMount(path);
    if (existing?.isDirectory()) yield* this.#planRemoval(path, this.#replacements);
    yield* this.#planPut(
      from,
      { path, replaced: existing?.isDirectory() ? undefined : existing, group },
      this.#replacements,
    );
    return true;
  }

  *#isEqual(from: string, stats: Stats, path: string, existing: Stats): Steps<boolean> {
    if (!isSameKind(stats, existing)) return false;
    if (stats.isSymbolicLink())
      return readlinkSync(onDisk(from), 'buffer').equals(readlinkSync(onDisk(path), 'buffer'));
    const keepsModes = this.#workspace.isUnixDisk || IS_WINDOWS;
    if (!stats.isFile() || stats.size !== existing.size || (keepsModes && stats.mode !== existing.mode)) return false;
    try {
      return yield* haveSameBytes(onDisk(from), onDisk(path), stats.size);
    } catch (error) {
      if (hasCode(error, 'EACCES')) return false;
      throw error;
    }
  }

  /** Entry by entry, since overlayfs cannot rename a folder that came with the image. Returns whether all of it goes. */
  *#planRemoval(path: string, steps: Change[]): Steps<boolean> {
    this.#refuseMount(path);
    const stats = lstatOrNothing(path);
    if (!stats?.isDirectory()) {
      steps.push({ op: 'drop', path, backup: this.#workspace.newPath() });
      return true;
    }
    yield* waitForInnerHolders(path);
    this.#opening.push(...planWritable(path, stats));
    let allGoes = true;
    for (const name of listNames(path)) {
      if (isPublishingName(name) || !(yield* this.#planRemoval(path + sep + name, steps))) allGoes = false;
      yield 0;
    }
    if (allGoes) steps.push({ op: 'rmdir', path, mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid });
    return allGoes;
  }

  #refuseMount(path: string): void {
    if (!this.#isMountPoint(path)) return;
    const message = `Something is mounted at ${path}, and publishing would change or remove it. Unmount it, or choose a destination that does not hold it.`;
    throw new TempError('ERR_TEMP_PATH', message, { path });
  }

  /** A new folder is filled entry by entry too, so that an undo knows each of its files by a step of its own. */
  *#planPut(source: string, destination: Destination, steps: Change[]): Steps {
    const { path, replaced } = destination;
    const twin = this.#workspace.newPath();
    const stats = lstatSync(onDisk(source));
    const isFitted = needsFitting(stats, replaced, destination.group);
    yield* makeTwin(source, stats, twin, !isFitted);
    if (isFitted) yield* this.#ownership.fit(twin, destination);
    steps.push(...planPut(this.#workspace, twin, path, replaced));
    if (!stats.isDirectory()) return;

    const made = lstatSync(twin);
    for (const name of withoutOurs(listNames(source))) {
      const inner = { path: path + sep + name, replaced: undefined, group: groupOf(made) };
      yield* this.#planPut(source + sep + name, inner, steps);
      yield 0;
    }
    this.#planMode(path, made, made.mode, stats.mode);
  }

  #planMode(path: string, stats: Stats, current: number, wanted: number): void {
    const [before, after] = [current & 0o7777, (wanted & 0o7777) | (stats.mode & SETGID)];
    const maySet = this.#workspace.isUnixDisk && (process.geteuid?.() === 0 || stats.uid === process.geteuid?.());
    if (before !== after && maySet) this.#modes.push({ op: 'chmod', path, before, after });
  }
}

/** A hard link is quickest, but a change of its owner would reach the source. The twin of a folder is empty. */
function* makeTwin(source: string, stats: Stats, twin: string, mayLink: boolean): Steps {
  const from = onDisk(source);
  if (stats.isDirectory()) mkdirSync(twin, (stats.mode & 0o777) | 0o700);
  else if (stats.isSymbolicLink()) {
    const toFolder = IS_WINDOWS && attempt(() => statSync(from).isDirectory());
    symlinkSync(readlinkSync(from, 'buffer'), twin, toFolder ? 'dir' : 'file');
  } else if (stats.isFile()) {
    // Windows could not remove the source's name while a reader has the published one open.
    const isLinked = mayLink && !IS_WINDOWS && attempt(() => linkSync(from, twin) ?? true);
    if (!isLinked) yield* copyOneFile(from, twin, stats);
  } else
    throw new TempError('ERR_TEMP_OPTION', `Cannot copy ${source}: it is a socket, FIFO or device.`, { path: source });
}
