// Copying from anywhere into a TempDir: its `from` option, and `cp`.
import { randomBytes } from 'node:crypto';
import type { Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { hasCode, systemError, TempError } from '../../base/errors.js';
import { isThenable, type PathLike } from '../../base/options.js';
import { printable } from '../../base/text.js';
import { canCopy, copyContents, copyFolderAttributes, copyOneFile } from '../../disk/copy.js';
import { isSameFile, lstatIfExists } from '../../disk/identity.js';
import { followInside, isInside } from '../../disk/inside.js';
import { makeLink } from '../../disk/link.js';
import { realPath } from '../../disk/real-path.js';
import { onDisk } from '../../disk/spelling.js';
import { type Found, walk } from '../../disk/walk.js';
import { isLockFolderName } from '../../lifecycle/recovery/record-format.js';
import { lstatSync, mkdirSync, readlinkSync, renameSync, statSync, unlinkSync } from '../../runtime/fs.js';
import { warn } from '../../runtime/host.js';
import type { Steps } from '../../runtime/steps.js';
import { clashError, namesFolder, prepareFor, targetOf } from './paths.js';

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

/** @internal */
export interface Template {
  path: string;
  filter?: (entry: TemplateEntry) => unknown;
}

/** @internal `path` is absolute. */
export function checkTemplate(path: string): void {
  if (statOfSource('from', path).isDirectory()) return;
  const message = `from must be a folder, but ${path} is a file. Use cp() to copy a file in, or TempUnzip for an archive.`;
  throw systemError('ENOTDIR', message, path);
}

/** @internal Copies into the empty folder `root`. `additions` runs while every folder can still be written to. */
export function copyTemplate(root: string, { path, filter }: Template, additions: Steps): Steps {
  const accept = (found: Found): boolean => (!filter || asks(filter, found)) && isCopyableOrWarn(found);
  return copyContents(path, root, { accept, additions });
}

function asks(filter: (entry: TemplateEntry) => unknown, { name, path, stats }: Found): boolean {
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

function isCopyableOrWarn({ path, stats }: Found): boolean {
  // A copy of a live publisher's lock would hold the copy for as long as that process lives.
  if (isLockFolderName(basename(path))) return false;
  if (canCopy(stats)) return true;
  warn(`${printable(path)} is a socket, FIFO or device, and was not copied.`, 'ENTRY_SKIPPED');
  return false;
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
export function* copyIn(root: string, given: string, path: PathLike | undefined): Steps {
  const stats = statOfSource('The source of cp', given);
  if (!canCopy(stats)) {
    throw new TempError('ERR_TEMP_OPTION', `Cannot copy ${given}: it is a socket, FIFO or device.`, { path: given });
  }
  const source = realPath(given);
  const goesInto = path === undefined || namesFolder(path) || (!stats.isDirectory() && targetOf(root, path) === root);
  const top = followInside(root, join(targetOf(root, path ?? ''), goesInto ? basename(given) : ''));
  refuseCopyIntoItself(source, top);

  // Listed before anything is written, since the source may lie below the destination.
  const originals: Found[] = [{ name: '', path: source, stats }];
  for (const found of stats.isDirectory() ? walk(source, isCopyableOrWarn) : []) {
    originals.push(found);
    yield 0;
  }
  prepareFor(root, top);
  const newFolders: [string, Stats][] = [];
  // Links come last, because Windows has to know what each one leads to.
  const isLink = ({ stats }: Found): number => Number(stats.isSymbolicLink());
  for (const original of originals.sort((a, b) => isLink(a) - isLink(b))) {
    const wanted = join(top, original.name);
    if (original.stats.isDirectory()) {
      const folder = followInside(root, wanted);
      const present = lstatIfExists(onDisk(folder));
      if (present && !present.isDirectory()) throw clashError(folder, false);
      if (!present) {
        mkdirSync(onDisk(folder), 0o700);
        newFolders.push([folder, original.stats]);
      }
    } else yield* copyOver(original, join(followInside(root, dirname(wanted)), basename(wanted)));
    yield 0;
  }
  yield* copyFolderAttributes(newFolders);
}

function refuseCopyIntoItself(source: string, destination: string): void {
  // By identity too, which sees through differences of case and through bind mounts.
  const original = lstatSync(source, { bigint: true });
  let isWithin = isInside(source, destination);
  for (let path = destination; original.isDirectory() && path !== dirname(path); path = dirname(path)) {
    isWithin ||=
      original.ino !== 0n &&
      isSameFile(
        original,
        attempt(() => lstatIfExists(path)),
      );
  }
  if (!isWithin) return;
  const message = `Cannot copy ${source} into itself, to ${destination}. Choose a path outside it.`;
  throw new TempError('ERR_TEMP_PATH', message, { path: destination });
}

/** What is there goes only once the copy is whole. Writing into it could change a file that it is linked to. */
function* copyOver({ path, stats }: Found, destination: string): Steps {
  const present = lstatIfExists(onDisk(destination));
  if (present?.isDirectory()) throw clashError(destination, true);
  const copy = present ? join(dirname(destination), `.copy-${randomBytes(6).toString('hex')}`) : destination;
  try {
    if (stats.isSymbolicLink()) makeLink(readlinkSync(onDisk(path), 'buffer'), copy);
    else yield* copyOneFile(onDisk(path), onDisk(copy), stats);
    if (present) renameSync(onDisk(copy), onDisk(destination));
  } catch (error) {
    if (present) attempt(() => unlinkSync(onDisk(copy)));
    throw error;
  }
}
