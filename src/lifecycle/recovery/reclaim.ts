import type { Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { succeeds } from '../../base/attempt.js';
import { belongsToUser, hasIdentity, lstatIfExists } from '../../disk/identity.js';
import { isMountPoint } from '../../disk/mount.js';
import { realPath } from '../../disk/real-path.js';
import { removeTree } from '../../disk/remove.js';
import { onDisk } from '../../disk/spelling.js';
import { type Found, walk } from '../../disk/walk.js';
import { realNow } from '../../runtime/clock.js';
import { readdirSync, renameSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import { bearsMark, type RecordLine } from './record-format.js';

const KEPT_FOR_MS: number = 3 * 24 * 60 * 60 * 1000;

/** `nothing`: what the line was about is no longer there. `later`: it is, and the record must stay. */
export type Outcome = 'removed' | 'nothing' | 'later';

interface Rules {
  /** The token of the record's owner. */
  token: string;
  /** The owner of the record folder. That is this user, unless the disk shows one owner for everything. */
  folderOwner: { uid: number; dev: number };
  dryRun?: boolean;
  onWork?(): void;
}

/**
 * Acts on one line of a dead owner's record. Like `dispose`, it goes by the path and not by the inode, since editors
 * and tools replace what they are given. The owner's random token in the name shows that the path is the resource's.
 */
export function* reclaim(line: RecordLine, { token, folderOwner, dryRun = false, onWork }: Rules): Steps<Outcome> {
  const { path } = line;
  if (line.op === 'release' || !bearsMark(path, token)) return 'nothing';
  const stats = lstatIfExists(path, { bigint: false });
  // Something is mounted on the path, and our resource may still be beneath it.
  if (stats && isMountPoint(path)) return 'later';
  if (!stats || !(stats.isFile() || stats.isDirectory())) return 'nothing';
  const isOurs =
    belongsToUser(stats) ||
    (stats.dev === folderOwner.dev && stats.uid === folderOwner.uid) ||
    (line.op === 'own' && stats.uid === line.givenTo);
  if (!isOurs || realPath(dirname(path)) !== dirname(path)) return 'nothing';

  if (line.op === 'expire' && isRecent(stats)) return 'later';
  onWork?.();
  if (line.op === 'expire' && stats.isDirectory() && (yield* containsRecentChange(path))) return 'later';
  if (line.op === 'swap' && !settleSwap(line, dryRun)) return 'later';
  return dryRun || (yield* removeTree(path)) ? 'removed' : 'nothing';
}

/** A time far in the future does not count as recent, since an archive can give its files any date. */
function isRecent({ mtimeMs }: Stats): boolean {
  return Math.abs(realNow() - mtimeMs) < KEPT_FOR_MS;
}

/** Looks at every file, because editing one does not change the modification time of the folders above it. */
function* containsRecentChange(folder: string): Steps<boolean> {
  // A folder that we may not read is passed over. With `/.`, the listing also fails if we may not enter it.
  const canList = (path: string): boolean => succeeds(() => readdirSync(onDisk(`${path}/.`)));
  const matters = ({ path, stats }: Found): boolean => isRecent(stats) || (stats.isDirectory() && canList(path));
  if (!canList(folder)) return false;
  for (const { stats } of walk(folder, matters, { mayVanish: true })) {
    if (isRecent(stats)) return true;
    yield 0;
  }
  return false;
}

/** Undoes a swap of version 0.1 that stopped half-way. Returns whether the folder that held the old copy can now go. */
function settleSwap(line: RecordLine & { op: 'swap' }, dryRun: boolean): boolean {
  const oldCopy = join(line.path, 'old');
  const destination = join(dirname(line.path), line.name);
  if (!lstatIfExists(oldCopy)) return true;
  const occupant = lstatIfExists(destination);
  if (occupant) return hasIdentity(destination, occupant, line.next);
  if (!dryRun) renameSync(oldCopy, destination);
  return true;
}
