// A destination may have links of its own, such as `lib -> usr/lib`. What is staged for `lib/` then moves to
// `usr/lib/` within the stage, so that the plan itself never has a path that leads through a link.
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { attempt, ignoring } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { lstatOrNothing } from '../disk/identity.js';
import { isInside } from '../disk/inside.js';
import { realPath } from '../disk/real-path.js';
import { rename } from '../disk/rename.js';
import { chmodSync, lstatSync, mkdirSync, readdirSync, readlinkSync } from '../runtime/fs.js';
import { type Change, isPut } from './changes.js';
import { isPublishingName } from './names.js';
import type { Workspace } from './workspace.js';

interface Entered {
  staged: string;
  link: string;
  /** The real folder that the link leads to. */
  folder: string;
}

export class LinksToEnter {
  readonly #workspace: Workspace;
  readonly #stage: string;
  readonly #target: string;
  readonly #entered = new Map<string, Entered>();
  #pending: Entered[] = [];

  constructor(workspace: Workspace, stage: string, target: string) {
    this.#workspace = workspace;
    this.#stage = stage;
    this.#target = target;
  }

  /** Notes `link` for `relocate`, and returns true, if it leads to a folder inside the destination. */
  enter(staged: string, link: string): boolean {
    const folder = ignoring(['ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES'], () => realPath(link));
    if (!folder || !isInside(this.#target, folder) || !lstatSync(folder).isDirectory()) return false;
    if (relative(this.#target, folder).split(sep).some(isPublishingName)) return false;
    this.#pending.push({ staged, link, folder });
    return true;
  }

  /** Moves what is staged for the noted links to where they lead. True if it moved any, which outdates the plan. */
  relocate(): boolean {
    const pending = this.#pending.map((each) => ({ ...each, aside: this.#workspace.newPath() }));
    this.#pending = [];
    for (const { staged, aside } of pending) {
      attempt(() => chmodSync(staged, 0o700));
      rename(staged, aside);
    }
    for (const entered of pending) {
      let to = this.#stage;
      // Name by name, since the archive may have a link of its own on the way.
      for (const name of relative(this.#target, entered.folder).split(sep).filter(Boolean)) {
        to = join(to, name);
        if (!lstatOrNothing(to)) mkdirSync(to);
        if (!lstatSync(to).isDirectory()) throw this.#clash(to, entered.link);
      }
      this.#moveContents(entered.aside, to, entered.link);
      this.#entered.set(entered.link, entered);
    }
    return pending.length > 0;
  }

  #moveContents(from: string, to: string, link: string): void {
    for (const folder of [from, to]) {
      const { mode } = lstatSync(folder);
      if ((mode & 0o700) !== 0o700) attempt(() => chmodSync(folder, mode | 0o700));
    }
    for (const child of readdirSync(from, { withFileTypes: true })) {
      const [source, destination] = [join(from, child.name), join(to, child.name)];
      const existing = lstatOrNothing(destination);
      if (!existing) rename(source, destination);
      else if (existing.isDirectory() && child.isDirectory()) this.#moveContents(source, destination, link);
      else throw this.#clash(destination, link);
    }
  }

  #clash(staged: string, link: string): TempError {
    const path = join(this.#target, relative(this.#stage, staged));
    const message = `The archive has two entries for ${path}, one of them by way of the link ${link}. Remove that link, or leave one entry out.`;
    return new TempError('ERR_TEMP_EXISTS', message, { path });
  }

  /** Refuses to replace a link that was followed: the files behind it would not be found under their names. */
  checkStillLeadThere(changes: Change[]): void {
    if (this.#entered.size === 0) return;
    const onTheWay = new Set([...this.#entered.keys()].flatMap((link) => linksOnTheWay(link)));
    for (const put of changes.filter(isPut)) {
      if (!onTheWay.has(put.path)) continue;
      if (attempt(() => readlinkSync(put.from)) === readlinkSync(put.path)) continue;
      const message = `The archive both writes through the link ${put.path} and replaces it. Remove that link first.`;
      throw new TempError('ERR_TEMP_EXISTS', message, { path: put.path });
    }
  }

  /** Where the entry `name` ends up. Both are relative to the destination, with `/`. */
  placeOf(name: string): string {
    if (this.#entered.size === 0) return name;
    let reached = this.#target;
    for (const part of name.split('/')) reached = this.#entered.get(join(reached, part))?.folder ?? join(reached, part);
    return relative(this.#target, reached).replaceAll(sep, '/');
  }

  /** The target of the link that will be at `name` after the merge, if one will be. */
  readLink(name: string): string | undefined {
    const [staged, existing] = [join(this.#stage, name), join(this.#target, name)];
    const folder = this.#entered.get(existing)?.folder;
    if (folder) return relative(dirname(existing), folder).replaceAll(sep, '/') || '.';
    const path = attempt(() => lstatOrNothing(staged)) ? staged : existing;
    return attempt(() => readlinkSync(path));
  }
}

/** Every link that the system follows to resolve `path`, which is known to hold no loop. */
function linksOnTheWay(path: string): string[] {
  if (path === dirname(path)) return [];
  const here = join(attempt(() => realPath(dirname(path))) ?? dirname(path), basename(path));
  const target = attempt(() => readlinkSync(here));
  const above = linksOnTheWay(dirname(path));
  return target === undefined ? above : [...above, here, ...linksOnTheWay(resolve(dirname(here), target))];
}
