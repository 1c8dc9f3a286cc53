import type { Stats } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { attempt, succeeds } from '../base/attempt.js';
import { systemError } from '../base/errors.js';
import { linkSync, statSync, symlinkSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { lstatIfExists } from './identity.js';
import { onDisk, type RawPath } from './spelling.js';

const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EMLINK', ...(IS_WINDOWS ? ['EISDIR'] : [])];

/** Returns false if the disk has no hard links, as FAT, exFAT and some network mounts do not. */
export function tryHardLink(source: RawPath, destination: RawPath): boolean {
  return succeeds(() => linkSync(source, destination), NO_HARD_LINKS);
}

type Link = [target: string | Buffer, path: string];

function statOfTarget([target, path]: Link): Stats | undefined {
  return attempt(() => statSync(resolve(dirname(path), String(target))));
}

/**
 * Yields `links` in the order in which to make them. Make each one before taking the next. Windows has to be told
 * whether a link leads to a file or a folder, so there a link comes after those it leads through.
 */
export function* targetsFirst<T>(links: T[], describe: (link: T) => Link): Generator<T> {
  let waiting = links;
  while (IS_WINDOWS) {
    const dangling: T[] = [];
    for (const link of waiting) {
      if (statOfTarget(describe(link))) yield link;
      else dangling.push(link);
    }
    if (dangling.length === waiting.length) break;
    waiting = dangling;
  }
  yield* waiting;
}

/** Makes a symbolic link. Create its target first, which on Windows decides whether it is a file or a folder link. */
export function makeLink(target: string | Buffer, path: string): void {
  const toFolder = IS_WINDOWS && statOfTarget([target, path])?.isDirectory();
  symlinkSync(target, onDisk(path), toFolder ? 'dir' : 'file');
  // Wine reports success and makes nothing. EPERM is what Windows itself says when it makes no links.
  if (IS_WINDOWS && !lstatIfExists(path)) throw systemError('EPERM', `the system did not make the link ${path}`, path);
}
