import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import { hasCode, messageOf, setMessage } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { realPath } from '../../disk/real-path.js';
import { onDisk } from '../../disk/spelling.js';
import { type Found, walk } from '../../disk/walk.js';
import { isRecordFolderName } from '../../lifecycle/recovery/record-format.js';
import { isPublishingName } from '../../publish/names.js';
import { parentOf } from '../../resources/tree.js';
import { realNow } from '../../runtime/clock.js';
import { lstatSync, readlinkSync, statSync } from '../../runtime/fs.js';
import { warn } from '../../runtime/host.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { PackRequest } from '../arguments.js';
import { type Item, isWanted } from '../item.js';
import { explainVanishing } from '../read-content.js';
import { USUAL_MODE } from '../usual-modes.js';
import { destinationTest } from './is-destination.js';
import { deadLinkError, loopError } from './links.js';

/** What is to be packed of `folder`: sorted, with each folder before its contents, and without `destination`. */
export function* listFolder(folder: string, request: PackRequest, destination?: string): Steps<Item[]> {
  const top = resolveTop(folder);
  const followsLinks = request.symlinks === 'follow';
  const isDestination = destinationTest(destination);
  const statsOf = (path: string, name: string): Stats | undefined => {
    const baseName = name.slice(name.lastIndexOf('/') + 1);
    if (isPublishingName(baseName) || isRecordFolderName(baseName) || isDestination(path, baseName)) return undefined;
    const stats = lookAt(path, name, request);
    if (!followsLinks || !stats?.isSymbolicLink()) return stats;
    const target = follow({ name, path, stats }, request);
    return target?.isFile() && isDestination(realPathOf(path)) ? undefined : target;
  };
  // The walk filters only folders. It cannot pause, so a long run of rejected files would block the event loop.
  const mayEnter = (found: Found): boolean => !found.stats.isDirectory() || isWanted(toItem(found), request);

  const items: Item[] = [];
  const refuseLoop = followsLinks ? loopCheck(top) : undefined;
  for (const found of walk(top, mayEnter, { statsOf })) {
    const item = toItem(found);
    if (item.type === 'directory') {
      refuseLoop?.(found);
      items.push(item);
    } else if (isWanted(item, request)) {
      if (item.type === 'file' && !found.stats.isFile()) warnOfSpecialFile(found, request);
      else items.push(item);
    }
    yield 0;
  }
  return items;
}

function resolveTop(folder: string): string {
  try {
    const top = realPath(folder);
    // With the separator, a file fails with ENOTDIR.
    if (!IS_WINDOWS) statSync(top + sep);
    return top;
  } catch (error) {
    const problem = hasCode(error, 'ENOTDIR') ? 'it is not a folder' : hasCode(error, 'ENOENT') && 'it does not exist';
    if (problem) setMessage(error as Error, `Cannot pack ${quote(folder)}: ${problem}. ${messageOf(error)}`);
    throw error;
  }
}

/** Returns nothing for a name that has vanished, if `filter` rejects a file of that name anyway. */
function lookAt(path: string, name: string, request: PackRequest): Stats | undefined {
  try {
    return lstatSync(onDisk(path));
  } catch (error) {
    const guess: Item = { name, type: 'file', size: 0, mtimeMs: realNow(), hasFixedTime: false, mode: USUAL_MODE.file };
    if (hasCode(error, 'ENOENT') && !isWanted(guess, request)) return undefined;
    throw explainVanishing(error, path);
  }
}

/** Returns nothing for a link that cannot be followed, if `filter` rejects it anyway. */
function follow(link: Found, request: PackRequest): Stats | undefined {
  try {
    return statSync(onDisk(link.path));
  } catch (error) {
    if (!isWanted(toItem(link), request)) return undefined;
    if (hasCode(error, 'ELOOP')) throw loopError(link.name, link.path);
    throw hasCode(error, 'ENOENT', 'ENOTDIR') ? deadLinkError(link.name, link.path, error) : error;
  }
}

/** Returns a function to call with each folder in turn. It throws for one that is also a folder above itself. */
function loopCheck(top: string): (folder: Found) => void {
  const identities = new Map([['', identityOfFolder(top)]]);
  return ({ name, path }) => {
    const identity = identityOfFolder(path);
    for (let above = name; above !== ''; ) {
      above = parentOf(above);
      if (identities.get(above) === identity) throw loopError(name, path);
    }
    identities.set(name, identity);
  };
}

function identityOfFolder(path: string): string {
  const { dev, ino } = statSync(onDisk(path), { bigint: true });
  // Some network drives give every folder the number 0.
  return ino === 0n ? realPathOf(path) : `${dev}:${ino}`;
}

function realPathOf(path: string): string {
  return path.isWellFormed() ? realPath(path) : path;
}

function toItem({ name, path, stats }: Found): Item {
  const type = stats.isDirectory() ? 'directory' : stats.isSymbolicLink() ? 'symlink' : 'file';
  return {
    name,
    type,
    size: type === 'file' ? stats.size : 0,
    mtimeMs: stats.mtimeMs,
    hasFixedTime: false,
    // Windows calls everything writable by all, and on macOS a link's mode only records the umask of whoever made it.
    mode: IS_WINDOWS || type === 'symlink' ? USUAL_MODE[type] : stats.mode & 0o777,
    linkTarget: type === 'symlink' ? targetOf(onDisk(path)) : undefined,
    path: onDisk(path),
  };
}

function targetOf(link: string | Buffer): Buffer {
  return IS_WINDOWS ? Buffer.from(readlinkSync(link).replaceAll('\\', '/')) : readlinkSync(link, 'buffer');
}

function warnOfSpecialFile({ name, path, stats }: Found, { onWarning }: PackRequest): void {
  const kind = stats.isSocket() ? 'socket' : stats.isFIFO() ? 'FIFO' : 'device';
  const problem = `was left out of the archive, because it is a ${kind}.`;
  if (onWarning) onWarning({ code: 'ENTRY_SKIPPED', message: `${quote(name)} ${problem}`, entry: name });
  else warn(`${quote(path)} ${problem}`, 'ENTRY_SKIPPED');
}
