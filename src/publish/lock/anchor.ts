// A cache may be saved while a lock in it is held, and that copy must be nobody's lock. So a thread makes an empty file
// that it never touches again, its anchor, and a second marker whose name says what the anchor was when it was made.
import type { BigIntStats } from 'node:fs';
import { hasIdentity, hasInodeNumber, lstatIfExists } from '../../disk/identity.js';
import { judge, type Verdict } from '../../lifecycle/recovery/liveness.js';
import { type OwnerFiles, pathIn } from '../../lifecycle/recovery/record-format.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';

export const ANCHOR = 'anchor';
export const MARKER_MODE = 0o600;
const IDENTITY = /^is-(\d+)-(\d+)-(\d+)$/;

export const isAnchorIdentity = (suffix: string): boolean => IDENTITY.test(suffix);

/** Returns nothing for a disk without modes, such as exFAT, where the original's inode number can change too. */
export function anchorIdentity(stats: BigIntStats): string | undefined {
  const isSteady = hasInodeNumber(stats) && (IS_WINDOWS || (Number(stats.mode) & 0o777) === MARKER_MODE);
  return isSteady ? `is-${stats.ino}-${stats.birthtimeNs}-${stats.ctimeMs}` : undefined;
}

/** Both signs must differ: another mount may show other inode numbers, and `chmod -R` changes the original's time. */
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
