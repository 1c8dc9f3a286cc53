// Where a path really is, though it may not exist yet or may be spelt in several ways.
import type { BigIntStats } from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { attempt, ignoring } from '../base/attempt.js';
import { systemError } from '../base/errors.js';
import { readlinkSync, statSync } from '../runtime/fs.js';
import { isSameFile, lstatIfExists } from './identity.js';
import { foldersDownTo, isInside } from './inside.js';
import { realPath } from './real-path.js';
import { foldCase, listedSpelling } from './spelling.js';

export interface Place {
  /** The destination, with the links on the way to it resolved. */
  target: string;
  /** The nearest path above `target` that exists. */
  parent: string;
}

/**
 * Whether to follow a link at the destination itself: `none` never does, `any` does even if the link is dangling, and
 * `working` throws for a dangling one.
 */
export type FollowedLink = 'none' | 'working' | 'any';

export function locate(destination: string, followsLink: FollowedLink): Place {
  const resolved = followsLink === 'none' ? undefined : resolveIfThere(destination, followsLink === 'any');
  if (resolved) return { target: resolved, parent: dirname(resolved) };
  const dangling = followsLink === 'any' && attempt(() => readlinkSync(destination));
  // `join` would cancel a `..` in the link's text against the name before it, which is wrong if that name is a link.
  if (dangling) return locate(isAbsolute(dangling) ? dangling : dirname(destination) + sep + dangling, 'any');
  const folder = dirname(destination);
  const parent = folder === destination ? realPath(folder) : resolveIfThere(folder);
  if (parent) return { target: join(parent, basename(destination)), parent };
  const above = locate(folder, 'none');
  return { target: join(above.target, basename(destination)), parent: above.parent };
}

function resolveIfThere(path: string, mayDangle = false): string | undefined {
  const resolved = ignoring(['ENOENT', 'ENOTDIR'], () => realPath(path));
  if (resolved || mayDangle || !lstatIfExists(path)?.isSymbolicLink()) return resolved;
  const message = `${path} is a link that leads nowhere. Make the folder that it names, or remove it.`;
  throw systemError('ENOENT', message, path);
}

const follow = (path: string): BigIntStats | undefined => attempt(() => statSync(path, { bigint: true }));

/** Whether `outer` is `inner` or a folder above it, under any name. */
export function containsPath(outer: string, inner: string | undefined): boolean {
  const [stats, realInner] = [follow(outer), inner && attempt(() => realPath(inner))];
  if (!stats || !realInner) return false;
  const candidates = stats.isDirectory() ? foldersDownTo(realInner) : [realInner];
  if (candidates.some((path) => isSameFile(stats, follow(path)))) return true;
  // On some disks that ignore case, each spelling of a name has an inode of its own.
  const realOuter = attempt(() => realPath(outer)) ?? outer;
  const isAlike = isInside(foldCase(realOuter), foldCase(realInner));
  return isAlike && isInside(listedSpelling(realOuter), listedSpelling(realInner));
}
