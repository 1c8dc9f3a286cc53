import type { BigIntStats } from 'node:fs';
import { dirname, join } from 'node:path';
import { belongsToUser, hasIdentity, lstatIfExists } from '../../disk/identity.js';
import { isMountPoint } from '../../disk/mount.js';
import { realPath } from '../../disk/real-path.js';
import { removeTree, unlessGone } from '../../disk/remove.js';
import { realNow } from '../../runtime/clock.js';
import { readdirSync, renameSync, rmdirSync, unlinkSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import { bearsMark, type RecordLine, SWAPPED_OUT } from './record-format.js';

const KEPT_FOR_MS: number = 3 * 24 * 60 * 60 * 1000;

/** `nothing`: what the line was about is no longer there. `later`: it is, and the record must stay. */
export type Outcome = 'removed' | 'nothing' | 'later';

/** Acts on one line of a dead owner's record. A path is removed only if the disk agrees with the line about what it is. */
export function* reclaim(
  line: RecordLine,
  token: string,
  rules: { dryRun?: boolean; onWork?(): void },
): Steps<Outcome> {
  const { dryRun = false } = rules;
  const { path } = line;
  if (line.op === 'release' || !bearsMark(path, token)) return 'nothing';
  const stats = lstatIfExists(path);
  // A mount hides whether ours is still beneath it.
  if (stats && isMountPoint(path)) return 'later';
  if (!stats || !(stats.isFile() || stats.isDirectory())) return 'nothing';
  if (!belongsToUser(stats) && !(line.op === 'own' && line.givenTo === Number(stats.uid))) return 'nothing';
  if (realPath(dirname(path)) !== dirname(path)) return 'nothing';

  if (!('ino' in line)) return reclaimUnused(path, stats, dryRun);
  if (!hasIdentity(path, stats, line)) return 'nothing';
  if (line.op === 'expire' && realNow() - Number(stats.mtimeMs) < KEPT_FOR_MS) return 'later';
  if (line.op === 'swap' && !settleSwap(line, dryRun)) return 'later';
  rules.onWork?.();
  return dryRun || (yield* removeTree(path)) ? 'removed' : 'nothing';
}

/** The owner died while making it, before anything could be put in it. */
function reclaimUnused(path: string, stats: BigIntStats, dryRun: boolean): Outcome {
  if (stats.isDirectory() ? readdirSync(path).length > 0 : stats.size > 0n) return 'nothing';
  return dryRun || unlessGone(() => (stats.isDirectory() ? rmdirSync : unlinkSync)(path)) ? 'removed' : 'nothing';
}

/** Undoes a swap that stopped half-way. Returns whether the folder that held the old copy can now go. */
function settleSwap(line: RecordLine & { op: 'swap' }, dryRun: boolean): boolean {
  const oldCopy = join(line.path, SWAPPED_OUT);
  const destination = join(dirname(line.path), line.name);
  if (!lstatIfExists(oldCopy)) return true;
  const occupant = lstatIfExists(destination);
  if (occupant) return hasIdentity(destination, occupant, line.next);
  if (!dryRun) renameSync(oldCopy, destination);
  return true;
}
