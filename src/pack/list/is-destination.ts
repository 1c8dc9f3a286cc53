import { basename, dirname, join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { lstatIfExists } from '../../disk/identity.js';
import { realPath } from '../../disk/real-path.js';
import { foldCase } from '../../disk/spelling.js';
import { readdirSync } from '../../runtime/fs.js';

/** The path with the links above it resolved. The last name stays, since a link there is replaced and not followed. */
const withRealParent = (path: string): string => join(realPath(dirname(path)), basename(path));

/** Returns a test of whether a path is `destination` under any spelling, so that an archive never holds its last version. */
export function destinationTest(destination: string | undefined): (path: string, name?: string) => boolean {
  if (destination === undefined) return () => false;
  const foldedName = foldCase(basename(destination));
  return (path, name = basename(path)) => {
    if (foldCase(name) !== foldedName || !path.isWellFormed()) return false;
    const here = withRealParent(path);
    const there = attempt(() => withRealParent(destination));
    if (there === undefined || here === there) return here === there;
    // The disk may ignore case, or the folder may be mounted twice.
    const [a, b] = [here, there].map((place) => lstatIfExists(place));
    if (!a || !b || a.size !== b.size || a.mtimeNs !== b.mtimeNs) return false;
    if (a.dev === b.dev && a.ino === b.ino && a.nlink === 1n) return true;
    // Some disks that ignore case give each spelling its own inode number, but list only one of the spellings.
    return foldCase(here) === foldCase(there) && !isListed(there, here);
  };
}

/** Whether `path` is listed under its own spelling, and so is not just `twin` in another case or Unicode form. */
function isListed(path: string, twin: string): boolean {
  if (path === twin) return true;
  return readdirSync(dirname(path)).includes(basename(path)) && isListed(dirname(path), dirname(twin));
}
