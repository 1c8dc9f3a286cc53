// Files that are about to be published were made in another folder, perhaps by another user. This gives each one the
// Unix owner of the file that it replaces, or the group that it would have inherited if it had been made in place.

import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import { attempt, succeeds } from '../base/attempt.js';
import { chmodSync, lchownSync, lstatSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { isSameKind, lstatOrNothing } from './identity.js';
import { listNames, onDisk, type RawPath } from './spelling.js';

export const SETGID = 0o2000;

/** The group that a folder gives to what is made in it. */
export function groupOf(folder: Stats): number | undefined {
  return folder.mode & SETGID ? folder.gid : undefined;
}

/** Whether it has the user and group of a file that this process makes. */
export const hasUsualOwner = ({ uid, gid }: Stats): boolean =>
  uid === process.geteuid?.() && gid === process.getegid?.();

/** Whether {@link OwnerChanges.fit} could change a file. */
export function needsFitting(stats: Stats, replaced: Stats | undefined, group: number | undefined): boolean {
  if (replaced && isSameKind(stats, replaced)) return stats.uid !== replaced.uid || stats.gid !== replaced.gid;
  return group !== undefined && (stats.gid !== group || stats.isDirectory());
}

export interface Destination {
  path: string;
  /** What is there now. */
  replaced: Stats | undefined;
  /** See {@link groupOf}. */
  group: number | undefined;
}

/** Remembers what it changes, so that a resource that could not be published is still the caller's, as it was. */
export class OwnerChanges {
  readonly #before: [path: RawPath, stats: Stats][] = [];
  readonly #isUnixDisk: boolean;

  constructor(isUnixDisk: boolean) {
    this.#isUnixDisk = isUnixDisk;
  }

  /** Sets the owner and group of `source` and of everything in it. `mode` is for `source` alone. */
  *fit(source: string, { path, replaced, group }: Destination, mode?: number): Steps {
    const stats = lstatSync(onDisk(source));
    const kept = replaced && isSameKind(stats, replaced) ? replaced : undefined;
    const wanted = { uid: kept?.uid ?? stats.uid, gid: kept?.gid ?? group ?? stats.gid, mode: mode ?? stats.mode };
    if (stats.isDirectory()) {
      const innerGroup = (kept && groupOf(kept)) ?? group;
      if (innerGroup === wanted.gid) wanted.mode |= SETGID;
      // Only root can change a file's user, so for anyone else the old tree is read only if its top has another owner.
      const mayHaveOtherOwners = kept && (process.geteuid?.() === 0 || needsFitting(stats, kept, undefined));
      if (this.#isUnixDisk && (innerGroup !== undefined || mayHaveOtherOwners)) {
        yield* this.#fitChildren(source, kept && path, innerGroup);
      }
    }
    this.#set(onDisk(source), stats, wanted);
  }

  *#fitChildren(source: string, oldFolder: string | undefined, group: number | undefined): Steps {
    for (const name of listNames(source)) {
      const path = `${oldFolder}${sep}${name}`;
      const replaced = oldFolder === undefined ? undefined : attempt(() => lstatOrNothing(path));
      const isUsual = !replaced || (!replaced.isDirectory() && hasUsualOwner(replaced));
      if (group !== undefined || !isUsual) yield* this.fit(source + sep + name, { path, replaced, group });
      yield 0;
    }
  }

  #set(path: RawPath, stats: Stats, { uid, gid, mode }: Pick<Stats, 'uid' | 'gid' | 'mode'>): void {
    const changesOwner = this.#isUnixDisk && (uid !== stats.uid || gid !== stats.gid);
    const changesMode = !stats.isSymbolicLink() && (mode & 0o7777) !== (stats.mode & 0o7777);
    if (!changesOwner && !changesMode) return;
    this.#before.push([path, stats]);
    // The mode is set first, because we may no longer be allowed to once the owner has changed.
    if (changesMode && (this.#isUnixDisk || IS_WINDOWS)) chmodSync(path, mode & 0o7777);
    if (!changesOwner) return;
    if (!changeOwner(path, uid, gid)) changeOwner(path, -1, gid);
    // `chown` clears setuid and setgid, so they are set again. Setgid takes effect only for a member of the group.
    if (mode & 0o6000 && !stats.isSymbolicLink()) attempt(() => chmodSync(path, mode & 0o7777));
  }

  revert(): void {
    for (const [path, stats] of this.#before.splice(0).reverse()) {
      if (this.#isUnixDisk) attempt(() => lchownSync(path, stats.uid, stats.gid));
      if (!stats.isSymbolicLink()) attempt(() => chmodSync(path, stats.mode & 0o7777));
    }
  }
}

/** Returns false if this process may not. In a user namespace, an id that is not mapped is EINVAL. */
function changeOwner(path: RawPath, uid: number, gid: number): boolean {
  const refusals = ['EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS', 'ERR_ACCESS_DENIED'];
  return succeeds(() => lchownSync(path, uid, gid), refusals);
}
