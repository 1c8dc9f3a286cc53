// Plans how a staged tree joins a folder that may hold the user's own files. Every clash is found before anything moves.
import type { Dirent, Stats } from 'node:fs';
import { sep } from 'node:path';
import { TempError } from '../base/errors.js';
import { copyContents, copyFolderAttributes, copyOneFile } from '../disk/copy.js';
import { mountTestBelow } from '../disk/mount.js';
import { existsError } from '../disk/move.js';
import { type Found, walk } from '../disk/walk.js';
import { chmodSync, lstatSync, mkdirSync, readdirSync, readlinkSync, symlinkSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { mountedError } from './apply.js';
import { type Change, planParents, planPut } from './changes.js';
import { waitForInnerHolders } from './lock/wait.js';
import { isPublishingName } from './names.js';
import { groupOf, lstatOrNothing, OwnerChanges } from './ownership.js';
import { LinksToEnter } from './through-links.js';
import type { Workspace } from './workspace.js';

export class MergePlanner {
  changes: Change[] = [];
  /** The paths where a folder takes the place of a link. */
  replacedLinks: string[] = [];
  /** The folders that the archive has as read-only. An earlier run may have made them so, and they may be opened. */
  readonly readOnlyFolders = new Set<string>();
  readonly links: LinksToEnter;
  readonly #workspace: Workspace;
  readonly #stage: string;
  readonly #target: string;
  readonly #overwrite: boolean;
  readonly #ownership: OwnerChanges;
  #stagedLinks: string[] = [];
  #isMountPoint: (path: string) => boolean = () => false;

  constructor(workspace: Workspace, stage: string, target: string, overwrite: boolean) {
    this.#workspace = workspace;
    this.#stage = stage;
    this.#target = target;
    this.#overwrite = overwrite;
    this.#ownership = new OwnerChanges(workspace.isUnixDisk);
    this.links = new LinksToEnter(workspace, stage, target);
  }

  /** Whether a link has been removed from the stage since the plan was made. */
  get usesMissingLink(): boolean {
    return this.#stagedLinks.some((path) => !lstatOrNothing(path));
  }

  *plan(): Steps {
    const existing = lstatOrNothing(this.#target);
    if (!existing) {
      const { changes, group } = planParents(this.#target);
      this.changes = changes;
      return yield* this.#planPut(this.#workspace, this.#stage, this.#target, undefined, group);
    }
    if (!existing.isDirectory()) throw notAFolder(this.#target);
    this.#isMountPoint = mountTestBelow(this.#target);
    do {
      this.changes = [];
      this.replacedLinks = [];
      this.#stagedLinks = [];
      yield* this.#planFolder(this.#workspace, this.#stage, this.#target, existing);
    } while (this.links.relocate());
    this.links.checkStillLeadThere(this.changes);
  }

  /** A link is never looked through here, so it is never written through. */
  *#planFolder(workspace: Workspace, staged: string, folder: string, stats: Stats): Steps {
    const prefix = folder.endsWith(sep) ? folder : folder + sep;
    for (const child of readdirSync(staged, { withFileTypes: true })) {
      const [from, path] = [staged + sep + child.name, prefix + child.name];
      if (isPublishingName(child.name)) throw existsError(path);
      const existing = lstatOrNothing(path);
      if (existing?.isDirectory()) yield* this.#planSubfolder(workspace, child, from, path, existing);
      else if (!(existing?.isSymbolicLink() && child.isDirectory() && this.links.enter(from, path))) {
        if (existing && !this.#overwrite) throw existsError(path);
        if (existing && this.#isMountPoint(path)) throw mountedError(path);
        if (existing?.isSymbolicLink() && child.isDirectory()) this.replacedLinks.push(path);
        if (child.isSymbolicLink()) this.#stagedLinks.push(from);
        yield* this.#planPut(workspace, from, path, existing, groupOf(stats));
      }
      yield 0;
    }
  }

  *#planSubfolder(workspace: Workspace, child: Dirent, from: string, path: string, stats: Stats): Steps {
    if (!child.isDirectory()) {
      const message = `${path} is a folder, where the archive has a file. Move it away first.`;
      throw new TempError('ERR_TEMP_EXISTS', message, { path });
    }
    yield* waitForInnerHolders(path);
    // The folder that is there keeps its mode, and the staged one must let its contents move out.
    if (workspace.isUnixDisk && (lstatSync(from).mode & 0o700) !== 0o700) {
      chmodSync(from, 0o700);
      this.readOnlyFolders.add(path);
    }
    const isOtherMount = this.#isMountPoint(path) && readdirSync(from).length > 0;
    yield* this.#planFolder(isOtherMount ? this.#workspace.annexIn(path) : workspace, from, path, stats);
  }

  *#planPut(workspace: Workspace, staged: string, path: string, replaced?: Stats, group?: number): Steps {
    const from = workspace === this.#workspace ? staged : yield* copyTo(workspace.newPath(), staged);
    // The check may remove a link from anywhere in the original.
    if (from !== staged)
      for (const { path, stats } of lstatSync(staged).isDirectory() ? walk(staged) : [])
        if (stats.isSymbolicLink()) this.#stagedLinks.push(path);
    const isUsual = !replaced || (replaced.uid === process.geteuid?.() && replaced.gid === process.getegid?.());
    if (group !== undefined || !isUsual) yield* this.#ownership.fit(from, { path, replaced, group });
    this.changes.push(...planPut(workspace, from, path, replaced));
  }
}

export function notAFolder(path: string): TempError {
  return new TempError('ERR_TEMP_EXISTS', `${path} exists and is not a folder. Choose another destination.`, { path });
}

/** Copies a file, link or tree to the free path `copy`, and returns that. */
export function* copyTo(copy: string, source: string, accept?: (found: Found) => boolean): Steps<string> {
  const stats = lstatSync(source);
  if (stats.isSymbolicLink()) symlinkSync(readlinkSync(source), copy);
  else if (!stats.isDirectory()) yield* copyOneFile(source, copy, stats);
  else {
    mkdirSync(copy, 0o700);
    yield* copyContents(source, copy, { accept });
    yield* copyFolderAttributes([[copy, stats]]);
  }
  return copy;
}
