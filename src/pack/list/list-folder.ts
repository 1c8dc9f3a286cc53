import { isUtf8 } from 'node:buffer';
import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import { hasCode, messageOf, setMessage } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { realPath } from '../../disk/real-path.js';
import { isRecordFolderName } from '../../lifecycle/recovery/record-format.js';
import { isPublishingName } from '../../publish/names.js';
import { realNow } from '../../runtime/clock.js';
import { lstatSync, readdirSync, readlinkSync, statSync } from '../../runtime/fs.js';
import { warn } from '../../runtime/host.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { PackRequest } from '../arguments.js';
import { explainVanishing } from '../change-errors.js';
import { type Item, isWanted } from '../item.js';
import { USUAL_MODE } from '../usual-modes.js';
import { destinationTest } from './is-destination.js';
import { deadLinkError, loopError } from './link-errors.js';

/** A name in a folder, not yet looked at. */
interface Place extends Pick<Item, 'name' | 'rawName'> {
  path: string | Buffer;
  baseName: string;
  parent: Place | undefined;
  /** Set for a folder when links are followed, to tell a loop by. */
  identity?: string;
}

/** What is to be packed of `folder`: sorted, with each folder before its contents, and without `destination`. */
export function* listFolder(folder: string, request: PackRequest, destination?: string): Steps<Item[]> {
  const isDestination = destinationTest(destination);
  const items: Item[] = [];
  const pending = openTop(folder, request);
  for (let place = pending.pop(); place; place = pending.pop()) {
    yield 0;
    if (
      isPublishingName(place.baseName) ||
      isRecordFolderName(place.baseName) ||
      isDestination(place.path, place.baseName)
    )
      continue;
    const linkStats = lookAt(place, request);
    if (!linkStats) continue;
    const isFollowed = request.followsLinks && linkStats.isSymbolicLink();
    const stats = isFollowed ? follow(place, linkStats, request) : linkStats;
    if (!stats || (isFollowed && stats.isFile() && isDestination(realPathOf(place)))) continue;
    const item = toItem(place, stats);
    if (!isWanted(item, request)) continue;
    if (item.type === 'file' && !stats.isFile()) warnOfSpecialFile(place, stats, request);
    else items.push(item);
    if (item.type === 'directory') for (const child of childrenOf(place, request)) pending.push(child);
  }
  return items;
}

function openTop(folder: string, request: PackRequest): Place[] {
  try {
    return childrenOf({ name: '', baseName: '', path: realPath(folder), parent: undefined }, request);
  } catch (error) {
    // The system error keeps its code and gains the context.
    const problem = hasCode(error, 'ENOTDIR') ? 'it is not a folder' : hasCode(error, 'ENOENT') && 'it does not exist';
    if (problem) setMessage(error as Error, `Cannot pack ${quote(folder)}: ${problem}. ${messageOf(error)}`);
    throw error;
  }
}

/** Returns nothing for a name that has vanished, if `filter` rejects a file of that name anyway. */
function lookAt({ name, path }: Place, request: PackRequest): Stats | undefined {
  try {
    return lstatSync(path);
  } catch (error) {
    const guess: Item = { name, type: 'file', size: 0, mtimeMs: realNow(), mode: USUAL_MODE.file };
    if (hasCode(error, 'ENOENT') && !isWanted(guess, request)) return undefined;
    throw explainVanishing(error, path);
  }
}

/** In reverse order, to be popped off a stack. */
function childrenOf(folder: Place, { followsLinks }: PackRequest): Place[] {
  if (followsLinks) refuseLoop(folder);
  const prefix = folder.name && `${folder.name}/`;
  const { path } = folder;
  const names = typeof path === 'string' ? readdirSync(path) : undefined;
  // Node puts U+FFFD for bytes that are not UTF-8, and the file cannot be opened by such a name.
  if (!names || (!IS_WINDOWS && names.some((name) => name.includes('\ufffd')))) return childrenAsBytes(folder, prefix);
  const inFolder = String(path).endsWith(sep) ? path : path + sep;
  return names
    .sort()
    .reverse()
    .map((baseName) => ({ name: prefix + baseName, baseName, path: inFolder + baseName, parent: folder }));
}

function childrenAsBytes(folder: Place, prefix: string): Place[] {
  const slash = Buffer.from('/');
  const rawPrefix = folder.rawName ? Buffer.concat([folder.rawName, slash]) : Buffer.from(prefix);
  return readdirSync(folder.path, 'buffer')
    .sort((a, b) => b.compare(a))
    .map((bytes) => {
      const rawName = Buffer.concat([rawPrefix, bytes]);
      const path = Buffer.concat([Buffer.from(folder.path), slash, bytes]);
      return {
        name: rawName.toString(),
        rawName: isUtf8(rawName) ? undefined : rawName,
        baseName: bytes.toString(),
        path: isUtf8(path) ? path.toString() : path,
        parent: folder,
      };
    });
}

function refuseLoop(folder: Place): void {
  const { dev, ino } = statSync(folder.path, { bigint: true });
  // Some network drives give every folder the number 0.
  folder.identity = ino === 0n ? realPathOf(folder) : `${dev}:${ino}`;
  for (let above = folder.parent; above; above = above.parent) {
    if (above.identity === folder.identity) throw loopError(folder.name, String(folder.path));
  }
}

function realPathOf({ path }: Place): string {
  return typeof path === 'string' ? realPath(path) : path.toString();
}

/** Returns nothing for a link that cannot be followed, if `filter` rejects it anyway. */
function follow(link: Place, linkStats: Stats, request: PackRequest): Stats | undefined {
  try {
    return statSync(link.path);
  } catch (error) {
    if (!isWanted(toItem(link, linkStats), request)) return undefined;
    if (hasCode(error, 'ELOOP')) throw loopError(link.name, String(link.path));
    throw hasCode(error, 'ENOENT', 'ENOTDIR') ? deadLinkError(link.name, String(link.path), error) : error;
  }
}

function toItem({ name, rawName, path }: Place, stats: Stats): Item {
  const type = stats.isDirectory() ? 'directory' : stats.isSymbolicLink() ? 'symlink' : 'file';
  // Windows calls everything writable by all, and on macOS a link's mode only records the umask of whoever made it.
  const mode = IS_WINDOWS || type === 'symlink' ? USUAL_MODE[type] : stats.mode & 0o777;
  const linkTarget = type === 'symlink' ? targetOf(path) : undefined;
  return {
    name,
    rawName,
    type,
    size: type === 'file' ? stats.size : 0,
    mtimeMs: stats.mtimeMs,
    mode,
    linkTarget,
    path,
  };
}

function targetOf(link: string | Buffer): Buffer {
  return IS_WINDOWS ? Buffer.from(readlinkSync(link).replaceAll('\\', '/')) : readlinkSync(link, 'buffer');
}

function warnOfSpecialFile({ name, path }: Place, stats: Stats, { onWarning }: PackRequest): void {
  const kind = stats.isSocket() ? 'socket' : stats.isFIFO() ? 'FIFO' : 'device';
  const problem = `was left out of the archive, because it is a ${kind}.`;
  if (onWarning) onWarning({ code: 'ENTRY_SKIPPED', message: `${quote(name)} ${problem}`, entry: name });
  else warn(`${quote(String(path))} ${problem}`, 'ENTRY_SKIPPED');
}
