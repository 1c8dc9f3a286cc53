import { constants } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { lstatSync, openSync, readFileSync, renameSync, statfsSync, statSync } from '../runtime/fs.js';
import { usingDescriptorSync } from './descriptor.js';

/** Linux's flag to open a name without reading it, which needs no permission on the file. Node does not export it. */
export const O_PATH = 0o10000000;

/**
 * Whether something is mounted on the file or folder at the absolute `path`. A link or a missing path is no mount
 * point. It takes about ten system calls, so do not call it for every file: see {@link mountTestBelow}.
 */
export function isMountPoint(path: string): boolean {
  return mountedOn(path) === true;
}

/** Like {@link isMountPoint}, but also true when the system will not say. */
export function mayBeMountPoint(path: string): boolean {
  return mountedOn(path) !== false;
}

/** Linux's table of mounts. `upper` is where an overlayfs mount stores what is written to it. */
function readMountTable(): { id?: string; device?: string; path: string; upper?: string }[] {
  const lines = readFileSync('/proc/self/mountinfo', 'utf8').split('\n');
  return lines.map((line) => {
    const [id, , device, , escaped = ''] = line.split(' ', 5);
    const path = escaped.replace(/\\(\d{3})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 8)));
    return { id, device, path, upper: /,upperdir=([^,]+)/.exec(line)?.[1] };
  });
}

/** The mount points below the real path `folder`. Undefined outside Linux, where it would take a walk of the tree. */
export function listMountsBelow(folder: string): string[] | undefined {
  const paths = process.platform === 'linux' ? attempt(readMountTable)?.map(({ path }) => path) : undefined;
  const prefix = folder.endsWith('/') ? folder : `${folder}/`;
  // The table also has mounts that a later one hides.
  return paths?.filter((path) => path.startsWith(prefix) && isMountPoint(path));
}

/** A quick test for mount points, for the many paths below the real path `folder`. */
export function mountTestBelow(folder: string): (path: string) => boolean {
  const mounts = listMountsBelow(folder);
  if (mounts) return (path) => mounts.includes(path);
  // Windows shows a mount as a link.
  return process.platform === 'win32' ? () => false : isMountPoint;
}

function mountedOn(path: string): boolean | undefined {
  const stats = attempt(() => lstatSync(path, { bigint: true }));
  if (!stats || stats.isSymbolicLink()) return false;
  const parent = dirname(path);
  if (parent === path) return true;
  if (process.platform !== 'linux') return attempt(() => stats.dev !== statSync(parent, { bigint: true }).dev);

  // Device numbers mislead on Linux: a bind mount has that of its source, and an overlayfs or Btrfs mount has several.
  const [inner, outer] = [mountIdOf(path, constants.O_NOFOLLOW), mountIdOf(parent, 0)];
  if (inner && outer) return inner !== outer;
  return stats.isDirectory() ? areInDifferentMounts(path, parent) : undefined;
}

const OVERLAYFS = 0x794c7630;

/**
 * The `upperdir` of the overlayfs mount that contains `folder`, which is where writes to it are stored. Undefined for
 * another kind of file system, and if another overlay has the same `upperdir`, since the path then identifies neither.
 */
export function upperLayerOf(folder: string): string | undefined {
  if (statfsSync(folder).type !== OVERLAYFS) return undefined;
  const mounts = readMountTable();
  const ownId = mountIdOf(folder, 0);
  const own = mounts.find(({ id }) => id === ownId);
  return mounts.some(({ device, upper }) => upper === own?.upper && device !== own?.device) ? undefined : own?.upper;
}

/** Undefined where /proc is missing or may not be read. */
function mountIdOf(path: string, flags: number): string | undefined {
  const readInfo = (fd: number): string => readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1');
  return attempt(() => usingDescriptorSync(openSync(path, O_PATH | flags), readInfo))?.match(/^mnt_id:\s*(\d+)/m)?.[1];
}

/** Renaming `.` always fails on Linux, so it changes nothing. The error is EXDEV across mounts, and otherwise EBUSY. */
function areInDifferentMounts(folder: string, parent: string): boolean | undefined {
  try {
    renameSync(`${folder}/.`, `${parent}/.`);
  } catch (error) {
    if (hasCode(error, 'EXDEV', 'EBUSY')) return hasCode(error, 'EXDEV');
  }
  return undefined;
}
