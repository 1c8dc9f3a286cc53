// The destinations that are refused, and the errors that say so.
import type { Stats } from 'node:fs';
import { homedir } from 'node:os';
import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { systemError, TempError } from '../base/errors.js';
import { lstatIfExists, lstatOrNothing } from '../disk/identity.js';
import { isInside } from '../disk/inside.js';
import { containsPath } from '../disk/locate.js';
import { foldCase } from '../disk/spelling.js';
import { statSync } from '../runtime/fs.js';
import type { Replacement } from './replacement.js';

/** Returns what is at `target`, and throws if that may not be replaced. `parent` is its nearest existing ancestor. */
export function inspectTarget(request: Replacement, target: string, parent: string): Stats | undefined {
  const { destination, isFolder } = request;
  if (request.preserve?.length && !isFolder)
    throw new TempError('ERR_TEMP_OPTION', 'preserve is for a folder, and this is a file.', { path: destination });
  const mayReplace = request.overwrite || request.update;
  if (lstatIfExists(parent)?.isDirectory() === false) {
    throw systemError('ENOTDIR', `${parent} is a file, so ${destination} cannot be made inside it.`, parent);
  }
  const replaced = lstatOrNothing(target);
  if (!isFolder && (replaced?.isDirectory() ? !mayReplace : request.namesFolder)) {
    const message = `${destination} names a folder. Give the whole path that the file is to have.`;
    throw new TempError(replaced?.isDirectory() ? 'ERR_TEMP_EXISTS' : 'ERR_TEMP_PATH', message, { path: destination });
  }
  if (replaced && !mayReplace) throw existsError(destination);
  const reason = whyMistaken(request, target, parent, replaced);
  if (reason) throw refusedError(target, reason);
  return replaced;
}

export function existsError(path: string, cause?: unknown): TempError {
  return new TempError('ERR_TEMP_EXISTS', `${path} already exists. Set overwrite to replace it.`, { path, cause });
}

export function mountedError(path: string, cause?: unknown): TempError {
  const message = `Something is mounted at ${path}, so it cannot be replaced. Mount the folder that holds it instead.`;
  return new TempError('ERR_TEMP_PATH', message, { path, cause });
}

export function refusedError(path: string, reason: string): TempError {
  const message = `Will not publish to ${path}: ${reason}. Choose another destination.`;
  return new TempError('ERR_TEMP_PATH', message, { path });
}

function whyMistaken(
  request: Replacement,
  target: string,
  parent: string,
  replaced: Stats | undefined,
): string | undefined {
  const { resource } = request;
  if (resource && (isInside(resource, target) || containsPath(resource, parent))) return 'it is inside the resource';
  if (!replaced) return undefined;
  if (replaced.isFile()) {
    const isItself = resource && foldCase(resource) === foldCase(target) && containsPath(target, resource);
    return isItself ? 'it is the resource itself' : undefined;
  }
  if (target === dirname(target)) return 'it is the root of the file system';
  if (containsPath(target, attempt(homedir))) return 'it is or holds the home folder';
  if (containsPath(target, attempt(process.cwd))) return 'it is or holds the working folder';
  if (containsPath(target, resource)) return 'it holds the resource itself';
  if (replaced.isDirectory()) return request.isFolder ? undefined : 'it is a folder, which a file never replaces';
  if (!replaced.isSymbolicLink()) return 'it is a device, socket or FIFO';
  const losesPreserved = request.preserve?.length && attempt(() => statSync(target).isDirectory());
  return losesPreserved ? 'it is a link, and without followLink the preserved paths would go with it' : undefined;
}
