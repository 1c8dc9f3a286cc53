// A CI cache may be saved with a lock in it, and nobody must wait for that copy. So each thread makes an empty file,
// its anchor, and writes its inode number and times into the name of a second one. In a copy they no longer match.
import type { BigIntStats } from 'node:fs';
import { hasIdentity, hasSteadyInode, lstatIfExists } from '../../disk/identity.js';
import { judge, type Verdict } from '../../lifecycle/recovery/liveness.js';
import { type OwnerFiles, pathIn } from '../../lifecycle/recovery/record-format.js';
import type { Steps } from '../../runtime/steps.js';

export const ANCHOR = 'anchor';
export const MARKER_MODE = 0o600;
const IDENTITY = /^is-(\d+)-(\d+)-(\d+)$/;

export const isAnchorIdentity = (suffix: string): boolean => IDENTITY.test(suffix);

/** The suffix of the second file. There is none on a disk where the original's inode number can change too. */
export function anchorIdentity(stats: BigIntStats): string | undefined {
  return hasSteadyInode(stats, MARKER_MODE) ? `is-${stats.ino}-${stats.birthtimeNs}-${stats.ctimeMs}` : undefined;
}

/** A copy has another inode and another change time. An original can differ in one, by a second mount or `chmod -R`. */
export function isCopy(files: Pick<OwnerFiles, 'folder' | 'stem' | 'suffixes'>): boolean {
  const [, ino, born = '', changed] = IDENTITY.exec(files.suffixes.find(isAnchorIdentity) ?? '') ?? [];
  if (ino === undefined) return false;
  const anchor = pathIn(files, ANCHOR);
  const stats = lstatIfExists(anchor);
  return !stats || (String(stats.ctimeMs) !== changed && !hasIdentity(anchor, stats, { ino, born }));
}

export function* judgePublisher(files: OwnerFiles, thorough?: boolean): Steps<Verdict> {
  return isCopy(files) ? 'dead' : yield* judge(files, { perThread: true, thorough });
}
