// A lock folder lies beside what is published, so that everyone who shares the volume sees it.
// It holds the locks, the work in progress and what recovery needs, and exists only while someone publishes.
import { constants } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, ignoring } from '../../base/attempt.js';
import { TempError } from '../../base/errors.js';
import { setMode, setOwner } from '../../disk/attributes.js';
import { OPEN_TO_READ, usingDescriptorSync } from '../../disk/descriptor.js';
import { belongsToUser, lstatIfExists } from '../../disk/identity.js';
import { groupByOwner, LOCK_FOLDER, type OwnerFiles } from '../../lifecycle/recovery/record-format.js';
import { existsSync, lstatSync, mkdirSync, openSync, readdirSync, statSync } from '../../runtime/fs.js';
import { IS_WINDOWS } from '../../runtime/system.js';

const STICKY = 0o1000;
/** The errors of a folder that we may not read or write. */
export const FORBIDDEN: string[] = ['EACCES', 'EPERM', 'EROFS', 'ERR_ACCESS_DENIED'];

/** In a folder such as /tmp, users may not touch each other's files, so each has a lock folder of their own. */
export function lockFolderIn(folder: string): string {
  return join(folder, statSync(folder).mode & STICKY ? privateName() : LOCK_FOLDER);
}

const privateName = (): string => `${LOCK_FOLDER}-${process.geteuid?.()}`;

const isShared = (lockFolder: string): boolean => lockFolder.endsWith(LOCK_FOLDER);

/** Undefined if nothing has that name. */
function isUsable(lockFolder: string): boolean | undefined {
  const stats = lstatIfExists(lockFolder);
  return stats?.isDirectory() && (isShared(lockFolder) || belongsToUser(stats));
}

/** The lock folder in `folder`. Undefined if there is none, or if we may not look. */
export function findLockFolder(folder: string): string | undefined {
  return ignoring(['ENOENT', 'ENOTDIR', ...FORBIDDEN], () => {
    // Nearly every folder has neither name, and that is quicker to learn than whether it is sticky.
    if (![LOCK_FOLDER, privateName()].some((name) => existsSync(join(folder, name)))) return undefined;
    const lockFolder = lockFolderIn(folder);
    return isUsable(lockFolder) ? lockFolder : undefined;
  });
}

export function namesIn(lockFolder: string): string[] {
  // It may be another user's, high above our destination. Windows also refuses to list a folder that is being removed.
  return ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'EPERM'], () => readdirSync(lockFolder)) ?? [];
}

export function publishersIn(lockFolder: string): OwnerFiles[] {
  return groupByOwner(lockFolder, namesIn(lockFolder));
}

/** Does nothing if it exists. It gets its parent's owner and mode, so that root's lock folder shuts nobody out. */
export function makeLockFolder(lockFolder: string): void {
  const usable = isUsable(lockFolder);
  if (usable) return;
  if (usable === false) {
    const message = `${lockFolder} is in the way: tempscope needs that name for a folder of its own. Remove it.`;
    throw new TempError('ERR_TEMP_EXISTS', message, { path: lockFolder });
  }
  if (!isShared(lockFolder)) return void mkdirSync(lockFolder, 0o700);
  const parent = statSync(dirname(lockFolder));
  // Whoever may enter the parent may publish below it and has to list the holds, so each `x` bit gets its `r` bit.
  const mode = (parent.mode & 0o2777) | ((parent.mode & 0o011) << 2) | 0o700;
  mkdirSync(lockFolder, mode & 0o777);
  const made = lstatSync(lockFolder);
  if (IS_WINDOWS || ((made.mode & 0o7777) === mode && made.uid === parent.uid && made.gid === parent.gid)) return;
  // By descriptor, since the parent's owner could swap it for a link and have us change another file.
  attempt(() =>
    usingDescriptorSync(openSync(lockFolder, OPEN_TO_READ | constants.O_DIRECTORY), (fd) => {
      attempt(() => setOwner(fd, lockFolder, process.geteuid?.() === 0 ? parent.uid : -1, parent.gid));
      setMode(fd, lockFolder, mode);
    }),
  );
}
