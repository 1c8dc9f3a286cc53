// Which of this thread's resources lie inside which. The paths decide, so it does not matter how `parent` was given.
import { sep } from 'node:path';
import type { Owned } from '../types.js';
import type { OwnedSet } from './owned-set.js';
import { registry } from './registry.js';

/** The registry may come from an earlier version of the package, whose plain `Set` has to be searched. */
const owned = (): Set<Owned> & Partial<Pick<OwnedSet, 'around' | 'inside'>> => registry().owned;

const contains = ({ root }: Owned, path: string): boolean => (path + sep).startsWith(`${root}${sep}`);

/** What this thread owns at `path` and above it, nearest first. */
export function ownedAround(path: string): Owned[] {
  return owned().around?.(path) ?? [...owned()].filter((each) => contains(each, path)).reverse();
}

/** What this thread owns inside `outer`, at any depth, newest first. */
export function ownedInside(outer: Owned): Owned[] {
  return (
    owned().inside?.(outer) ??
    [...owned()].filter((each) => each !== outer && contains(outer, each.root ?? '')).reverse()
  );
}
