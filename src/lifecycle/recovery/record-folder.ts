// A record tells a sweep what to delete, and in a shared temp root anyone could plant one. This decides which to trust.
import { fstatSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoring } from '../../base/attempt.js';
import { usingDescriptorSync } from '../../disk/descriptor.js';
import { belongsToUser, lstatIfExists } from '../../disk/identity.js';
import { tryUnlink } from '../../disk/remove.js';
import { openSync, statSync } from '../../runtime/fs.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { newDraftName } from './liveness-socket.js';

export function isOpenToOthers({ mode }: { mode: number | bigint }): boolean {
  return !IS_WINDOWS && (Number(mode) & 0o077) !== 0;
}

/** The stats of the record folder at `path`, if it is there and is as private to this user as its disk allows. */
export function trustedFolder(path: string): Stats | undefined {
  const stats = lstatIfExists(path, { bigint: false });
  if (!stats?.isDirectory()) return undefined;
  if (belongsToUser(stats) && !isOpenToOthers(stats)) return stats;
  // vfat, CIFS and WSL's drives show one owner and mode for everything. To recognise such a disk, make a private file
  // in the folder, and trust the folder if that file has the same owner and is no more private.
  const sample = statsOfNewPrivateFile(path);
  // The sample must be on the disk of the folder's parent, or a link or mount could have redirected it to such a disk.
  if (sample?.dev !== statSync(dirname(path)).dev) return undefined;
  return sample.uid === stats.uid && (isOpenToOthers(sample) || !isOpenToOthers(stats)) ? stats : undefined;
}

function statsOfNewPrivateFile(folder: string): Stats | undefined {
  const path = join(folder, newDraftName());
  try {
    const create = (): Stats => usingDescriptorSync(openSync(path, 'wx', 0o600), (fd) => fstatSync(fd));
    return ignoring(['ENOENT', 'EACCES', 'EPERM', 'EROFS'], create);
  } finally {
    tryUnlink(path);
  }
}
