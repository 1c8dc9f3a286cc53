// Copying from anywhere into a TempDir: its `from` option, and `cp`.
import type { Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { hasCode, systemError, TempError } from '../../base/errors.js';
import { isThenable, type PathLike } from '../../base/options.js';
import { printable } from '../../base/text.js';
import { canCopy, cannotCopyError, copyFolderAttributes, copyOneFile } from '../../disk/copy.js';
import { type NewDraft, withDrafts } from '../../disk/drafts.js';
import { isSameFile, lstatIfExists } from '../../disk/identity.js';
import { foldersDownTo, followInside, isInside, namesFolder } from '../../disk/inside.js';
import { makeLink, targetsFirst } from '../../disk/link.js';
import { realPath } from '../../disk/real-path.js';
import { onDisk } from '../../disk/spelling.js';
import { type Found, walk } from '../../disk/walk.js';
import { lstatSync, mkdirSync, readlinkSync, statSync } from '../../runtime/fs.js';
import { warn } from '../../runtime/host.js';
import type { Steps } from '../../runtime/steps.js';
import { clashError, isOurOwnFolder, prepareFor, targetOf } from './paths.js';

/** The argument of the `filter` of `TempDir.create`. It has the shape of an archive's entry. */
export interface TemplateEntry {
  /** Relative to `from`, with `/` and no trailing slash. */
  name: string;
  type: 'file' | 'directory' | 'symlink';
  /** Bytes of content: 0 for a folder or link. */
  size: number;
  mtime: Date;
  /** The permission bits. */
  mode: number;
  linkTarget?: string;
}

type Filter = (entry: TemplateEntry) => unknown;

/** @internal Throws unless the absolute `path`, from the `from` option, is a folder. */
export function checkTemplate(path: string): void {
  if (statOfSource('from', path).isDirectory()) return;
  const message = `from must be a folder, but ${path} is a file. Use cp() to copy a file in, or TempUnzip for an archive.`;
  throw systemError('ENOTDIR', message, path);
}

/** @internal Warns of what passes `filter` but cannot be copied. */
export function shouldCopy(found: Found, filter?: Filter): boolean {
  if (isOurOwnFolder(found) || (filter && !passesFilter(filter, found))) return false;
  if (canCopy(found.stats)) return true;
  warn(`${printable(found.path)} is a socket, FIFO or device, and was not copied.`, 'ENTRY_SKIPPED');
  return false;
}

function passesFilter(filter: Filter, { name, path, stats }: Found): boolean {
  const type = stats.isDirectory() ? 'directory' : stats.isSymbolicLink() ? 'symlink' : 'file';
  const size = stats.isFile() ? stats.size : 0;
  const entry: TemplateEntry = { name, type, size, mtime: stats.mtime, mode: stats.mode & 0o777 };
  if (type === 'symlink') entry.linkTarget = readlinkSync(onDisk(path));
  const answer = filter(entry);
  if (!isThenable(answer)) return Boolean(answer);
  answer.then(ignore, ignore);
  throw new TempError(
    'ERR_TEMP_OPTION',
    'filter returned a promise. Make it synchronous: its argument already has the size and type.',
  );
}

function statOfSource(name: string, path: string): Stats {
  try {
    return statSync(path);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
    const message = `${name} does not exist: ${path}. A relative path starts at the working folder, not at your module.`;
    throw systemError('ENOENT', message, path);
  }
}

/** @internal Merges `given`, an absolute path, into the folder. A file or link that is in the way is replaced. */
export function* copyIn(root: string, given: string, path: PathLike | undefined, writable?: boolean): Steps {
  const stats = statOfSource('The source of cp', given);
  if (!canCopy(stats)) throw cannotCopyError(given);
  const source = realPath(given);
  const goesInto = path === undefined || namesFolder(path) || (!stats.isDirectory() && targetOf(root, path) === root);
  const top = followInside(root, join(targetOf(root, path ?? ''), goesInto ? basename(given) : ''));
  refuseCopyIntoItself(source, top);

  // Listed before anything is written, since the source may lie below the destination.
  const originals: Found[] = [{ name: '', path: source, stats }];
  for (const found of stats.isDirectory() ? walk(source, shouldCopy) : []) {
    originals.push(found);
    yield 0;
  }
  prepareFor(root, top);
  const newFolders: [string, Stats][] = [];
  function* copyAll(newDraft: NewDraft): Steps {
    // Nothing is replaced until all is copied, since what is replaced may be a part of the source.
    const placeFor = (name: string): string => {
      const wanted = join(top, name);
      const destination = join(followInside(root, dirname(wanted)), basename(wanted));
      const present = lstatIfExists(onDisk(destination));
      if (present?.isDirectory()) throw clashError(destination, true);
      return present ? newDraft(destination) : destination;
    };
    const links: [target: Buffer, name: string][] = [];
    for (const { name, path, stats } of originals) {
      if (stats.isSymbolicLink()) links.push([readlinkSync(onDisk(path), 'buffer'), name]);
      else if (stats.isFile()) yield* copyOneFile(onDisk(path), onDisk(placeFor(name)), stats, writable);
      else {
        const folder = followInside(root, join(top, name));
        if (makeMissingFolder(folder)) newFolders.push([folder, stats]);
      }
      yield 0;
    }
    // Links come last, because Windows has to know what each one leads to.
    for (const [target, name] of targetsFirst(links, ([target, name]) => [target, join(top, name)])) {
      makeLink(target, placeFor(name));
      yield 0;
    }
  }
  yield* withDrafts(copyAll);
  yield* copyFolderAttributes(newFolders, writable);
}

/** Returns whether it was missing. */
function makeMissingFolder(folder: string): boolean {
  const present = lstatIfExists(onDisk(folder));
  if (present && !present.isDirectory()) throw clashError(folder, false);
  if (!present) mkdirSync(onDisk(folder), 0o700);
  return !present;
}

function refuseCopyIntoItself(source: string, destination: string): void {
  // Inodes are compared too, since another case or a bind mount can give the source a second path.
  const original = lstatSync(source, { bigint: true });
  const isSource = (path: string): boolean => {
    const stats = attempt(() => lstatIfExists(path));
    return isSameFile(original, stats);
  };
  if (!isInside(source, destination) && !(original.isDirectory() && foldersDownTo(destination).some(isSource))) return;
  const message = `Cannot copy ${source} into itself, to ${destination}. Choose a path outside it.`;
  throw new TempError('ERR_TEMP_PATH', message, { path: destination });
}
