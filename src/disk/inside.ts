import { dirname, isAbsolute, join, parse, relative, resolve, sep } from 'node:path';
import { succeeds } from '../base/attempt.js';
import { systemError, TempError } from '../base/errors.js';
import type { PathLike } from '../base/options.js';
import { mkdirSync, readlinkSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { lstatIfExists } from './identity.js';

const MOST_LINKS = 64;

export function isInside(folder: string, path: string): boolean {
  const rest = relative(folder, path);
  return rest !== '..' && !rest.startsWith(`..${sep}`) && !isAbsolute(rest);
}

/** `path` and every folder above it, outermost first. */
export function foldersDownTo(path: string): string[] {
  return path === dirname(path) ? [path] : [...foldersDownTo(dirname(path)), path];
}

/** Whether a caller's path ends in a separator, which means "a folder" or "into that folder". */
export function namesFolder(path: PathLike): boolean {
  return ['/', sep].some((separator) => String(path).endsWith(separator));
}

function leavesFolder(folder: string, path: string, how: string): TempError {
  return new TempError('ERR_TEMP_PATH', `${path} ${how} ${folder}. Use a path inside that folder.`, { path });
}

/** Resolves `segments` from `folder`, and throws if the result is outside it. Links are not followed. */
export function resolveInside(folder: string, ...segments: string[]): string {
  const path = resolve(folder, ...segments);
  if (!isInside(folder, path)) throw leavesFolder(folder, path, 'is outside');
  return path;
}

/**
 * Resolves the links in `path`, including those whose target does not exist, and throws if the result is outside
 * `folder`. `folder` must be a real path, and `path` must start with it.
 */
export function followInside(folder: string, path: string): string {
  const pending = relative(folder, path).split(sep).reverse();
  let reached = folder;
  let links = 0;
  for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
    const next = join(reached, name);
    if (!lstatIfExists(next)?.isSymbolicLink()) {
      reached = next;
      continue;
    }
    if (++links > MOST_LINKS) throw new TempError('ERR_TEMP_PATH', `${path} leads into a loop of links.`, { path });
    const target = readlinkSync(next);
    const { root } = parse(target);
    if (root) reached = resolve(reached, root);
    const names = target.slice(root.length).split(IS_WINDOWS ? /[\\/]/ : '/');
    pending.push(...names.reverse());
  }
  if (!isInside(folder, reached)) throw leavesFolder(folder, path, 'leads through a link out of');
  return reached;
}

/** Like `mkdir -p`, but it never makes `folder` itself, so a late write cannot bring a disposed folder back. */
export function makeFoldersInside(folder: string, path: string): void {
  if (path.length <= folder.length || lstatIfExists(path)?.isDirectory()) return;
  makeFoldersInside(folder, dirname(path));
  // Another process may make it first.
  if (succeeds(() => mkdirSync(path), ['EEXIST']) || lstatIfExists(path)?.isDirectory()) return;
  throw systemError('EEXIST', `${path} is a file, where a folder is needed.`, path);
}
