import { quote } from '../../base/text.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { type DiskRules, diskKey } from './disk-names.js';
import type { Placement } from './placement.js';

/** More than any system follows. */
const MOST_HOPS = 64;
/** The parts of paths that following one link may visit. Real links need far fewer, and hostile ones must end quickly. */
const MOST_STEPS = 4096;

/** The target of the link at a relative name, or nothing if no link is there. */
export type ReadLink = (name: string) => string | undefined;

/**
 * Follows `name` as the system would, and returns where it ends, or nothing if it leaves the root or loops.
 * Reading a target as text is not enough: with `here -> .`, the target `here/..` is outside.
 */
export function followLinks(name: string, readLink: ReadLink, isWindows = false): string | undefined {
  const pending = name.split('/').reverse();
  let reached = '';
  let hops = 0;
  let steps = 0;
  for (let part = pending.pop(); part !== undefined; part = pending.pop()) {
    if (++steps > MOST_STEPS) return undefined;
    if (part === '' || part === '.') continue;
    if (part === '..') {
      if (reached === '') return undefined;
      reached = folderOf(reached);
      continue;
    }
    const next = reached === '' ? part : `${reached}/${part}`;
    const target = readLink(next);
    if (target === undefined) {
      reached = next;
      continue;
    }
    if (++hops > MOST_HOPS || target.startsWith('/') || (isWindows && !isPlainOnWindows(target))) return undefined;
    pending.push(...target.split(isWindows ? /[\\/]/ : '/').reverse());
  }
  return reached;
}

/** Windows cancels `name/..` before it follows `name`, drops trailing dots and spaces, and has `NAME~1` aliases. */
function isPlainOnWindows(target: string): boolean {
  const rest = target.replace(/^(\.\.?([\\/]+|$))*/, '');
  return !/^\\|:/.test(target) && !/[. ]([\\/]|$)|~\d/.test(rest);
}

/** The target that leads to the same entry as in the archive, although some names on the way were changed. */
export function targetOnDisk(link: string, target: string, find: (name: string) => Placement | undefined): string {
  if (target.startsWith('/')) return target;
  const parts = target.split('/');
  let reached: string | undefined = folderOf(link);
  let hops = 0;
  for (const [index, part] of parts.entries()) {
    if (reached === undefined || hops > MOST_HOPS) break;
    if (part === '..') reached = reached === '' ? undefined : folderOf(reached);
    else if (part !== '' && part !== '.') {
      reached = reached === '' ? part : `${reached}/${part}`;
      const found = find(reached);
      if (found) parts[index] = found.name.slice(found.name.lastIndexOf('/') + 1);
      if (found?.linkTarget === undefined) continue;
      hops++;
      reached = followLinks(reached, (name) => find(name)?.linkTarget);
    }
  }
  return parts.join('/');
}

function folderOf(name: string): string {
  return name.slice(0, Math.max(name.lastIndexOf('/'), 0));
}

/** The links that a destination already has, which change where the archive's own links lead. */
export interface Surroundings {
  /** Where an entry lands, which differs from its name if a link in the destination is merged through. */
  placeOf(name: string): string;
  /** Reads the links that the destination has, and that no entry replaces. */
  readLink: ReadLink;
}

/**
 * Throws for a link that leads out of the folder, or with `'skip-outside'` leaves it out. Returns those left out.
 * It yields after each link, since a hostile archive can make every one of them slow to follow.
 */
export function* checkLinks(
  links: readonly Placement[],
  rules: DiskRules,
  context: ReadContext,
  surroundings?: Surroundings,
): Steps<Placement[]> {
  const { symlinks } = context.options;
  const placeOf = (name: string): string => surroundings?.placeOf(name) ?? name;
  const targets = new Map(links.map((link) => [diskKey(placeOf(link.name), rules), link.linkTarget]));
  const readLink: ReadLink = (name) => targets.get(diskKey(name, rules)) ?? surroundings?.readLink(name);
  const skipped: Placement[] = [];
  for (const link of links) {
    yield 0;
    const { name, linkTarget = '' } = link;
    if (linkTarget === '' || linkTarget.includes('\0'))
      throw context.corrupt(`the link ${quote(name)} has no valid target`, name);
    if (symlinks === 'keep' || followLinks(placeOf(name), readLink, rules.platform === 'win32') !== undefined) continue;
    const problem = `${quote(linkTarget)} leads out of the folder or in a circle`;
    if (symlinks !== 'skip-outside') {
      const advice = 'Set symlinks to "skip-outside" to extract the rest, or to "keep" if you trust the archive.';
      throw context.unsafe(`the link ${quote(name)} to ${problem}`, name, advice);
    }
    link.isLeftOut = true;
    skipped.push(link);
    context.warn('ENTRY_SKIPPED', name, `${quote(name)} was skipped: its target ${problem}.`);
  }
  return skipped;
}
