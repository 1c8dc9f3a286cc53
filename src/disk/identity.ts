import type { BigIntStats, Stats } from 'node:fs';
import { dirname } from 'node:path';
import { attempt, ignoring } from '../base/attempt.js';
import { lstatSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { onDisk } from './spelling.js';

/** Tells one file from a later one at the same path. The inode alone cannot: ext4 reuses it at once. */
export interface Identity {
  ino: string;
  born: string;
}

export function lstatIfExists(path: string | Buffer): BigIntStats | undefined;
export function lstatIfExists(path: string | Buffer, options: { bigint: false }): Stats | undefined;
export function lstatIfExists(path: string | Buffer, { bigint = true } = {}): Stats | BigIntStats | undefined {
  // mock-fs ignores `throwIfNoEntry`.
  return ignoring(['ENOTDIR', 'ENOENT'], () => lstatSync(path, { bigint, throwIfNoEntry: false }));
}

/** {@link lstatIfExists} with plain numbers, for a path from `walk` or `listNames`, which may not be UTF-8. */
export const lstatOrNothing = (path: string): Stats | undefined => lstatIfExists(onDisk(path), { bigint: false });

/** True only if the system says that nothing is at `path`. After any other error, something may still be there. */
export function isGone(path: string): boolean {
  return attempt(() => lstatIfExists(path) === undefined) === true;
}

export const identityIn = (stats: BigIntStats): Identity => ({
  ino: String(stats.ino),
  born: String(stats.birthtimeNs),
});

export const identityOf = (path: string): Identity => identityIn(lstatSync(path, { bigint: true }));

/** Some network and virtual drives give every file the inode number 0, which tells nothing. */
export function hasInodeNumber(stats: { ino: bigint | number }): boolean {
  return Number(stats.ino) !== 0;
}

/**
 * Whether a file that we have just created with `mode` will keep its inode number. On a disk that stores no modes, such
 * as exFAT, the number can change.
 */
export function hasSteadyInode(stats: BigIntStats, mode: number): boolean {
  return hasInodeNumber(stats) && (IS_WINDOWS || (Number(stats.mode) & 0o777) === mode);
}

/** Whether `stats`, which are those of `path`, show the file that had `identity`. False if the disk cannot tell. */
export function hasIdentity(path: string, stats: BigIntStats, identity: Identity): boolean {
  if (String(stats.ino) !== identity.ino) return false;
  if (!hasInodeNumber(stats)) return stats.birthtimeNs > 0n && String(stats.birthtimeNs) === identity.born;
  // An earlier birth time is still the same file: macOS moves it back when the modification time is set before it.
  if (stats.birthtimeNs <= BigInt(identity.born)) return true;
  // Without statx, Node reports the change time as the birth time, and only the inode is left to go by.
  const lacksBirthTime = (each?: BigIntStats): boolean => each !== undefined && each.birthtimeNs === each.ctimeNs;
  return lacksBirthTime(stats) && lacksBirthTime(lstatIfExists(dirname(path)));
}

/** Whether both are the stats of one file. Always false on a disk without inode numbers: see {@link hasInodeNumber}. */
export function isSameFile(a: BigIntStats | undefined, b: BigIntStats | undefined): boolean {
  return a !== undefined && b !== undefined && hasInodeNumber(a) && a.ino === b.ino && a.dev === b.dev;
}

/** Whether both are files, both folders or both links. The bits of a mode above the twelfth give the type. */
export const isSameKind = (a: Stats, b: Stats): boolean => a.mode >> 12 === b.mode >> 12;

export function belongsToUser(stats: { uid: number | bigint }): boolean {
  return IS_WINDOWS || Number(stats.uid) === process.geteuid?.();
}
