// Waits until what was written is on the disk itself, so that it survives a power cut.
import { closeSync, fsync, fsyncSync } from 'node:fs';
import { promisify } from 'node:util';
import { attempt, ignoring } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { chmodSync, lstatSync, openSync } from '../runtime/fs.js';
import { type Steps, slowCall } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { usingDescriptorSync } from './descriptor.js';
import { retryWhileBusy, SCANNER_WAITS } from './retry.js';
import { onDisk } from './spelling.js';
import { type Found, walk } from './walk.js';

/** How many flushes run at the same time. A file system commits those that are waiting together, which is faster. */
const AT_ONCE = 32;
/** Some disks cannot flush, and Node's permission model or an ACL on Windows may forbid it. */
const UNSUPPORTED = ['EINVAL', 'ENOTSUP', 'ERR_ACCESS_DENIED', ...(IS_WINDOWS ? ['EPERM'] : [])];

/**
 * Flushes each of `roots` with every file and folder in it. We must own them: where a mode forbids opening, it is
 * widened for the flush and then restored.
 */
export function* flushTrees(roots: string[]): Steps {
  const widened: Pick<Found, 'path' | 'stats'>[] = [];
  const batch: string[] = [];
  try {
    for (const { path, stats } of everythingIn(roots)) {
      if (!stats.isFile() && (!stats.isDirectory() || IS_WINDOWS)) continue;
      const needed = IS_WINDOWS ? 0o200 : stats.isDirectory() ? 0o500 : 0o400;
      if ((stats.mode & needed) !== needed) {
        chmodSync(onDisk(path), stats.mode | needed);
        widened.unshift({ path, stats });
      }
      if (batch.push(path) === AT_ONCE) yield* flushAll(batch.splice(0));
    }
    yield* flushAll(batch);
  } finally {
    for (const { path, stats } of widened) attempt(() => chmodSync(onDisk(path), stats.mode));
  }
}

/** Flushes the folders themselves, so that new names and renames in them last. Windows has no call for that. */
export function* flushFolders(folders: string[]): Steps {
  if (IS_WINDOWS) return;
  for (let at = 0; at < folders.length; at += AT_ONCE) yield* flushAll(folders.slice(at, at + AT_ONCE));
}

function* everythingIn(roots: string[]): Generator<Pick<Found, 'path' | 'stats'>> {
  for (const path of roots) {
    const stats = lstatSync(onDisk(path));
    yield { path, stats };
    if (stats.isDirectory()) yield* walk(path);
  }
}

function flushAll(paths: string[]): Steps {
  const inTurn = (): void => {
    for (const path of paths) ignoring(UNSUPPORTED, () => usingDescriptorSync(openToFlush(path), fsyncSync));
  };
  const together = async (): Promise<void> => {
    for (const each of await Promise.allSettled(paths.map(flushInPool)))
      if (each.status === 'rejected' && !hasCode(each.reason, ...UNSUPPORTED)) throw each.reason;
  };
  return retryWhileBusy(() => slowCall(inTurn, together), SCANNER_WAITS);
}

async function flushInPool(path: string): Promise<void> {
  const fd = openToFlush(path);
  await promisify(fsync)(fd).finally(() => closeSync(fd));
}

/** Windows flushes only through a handle that can write. */
const openToFlush = (path: string): number => openSync(onDisk(path), IS_WINDOWS ? 'r+' : 'r');
