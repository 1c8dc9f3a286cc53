import { basename, dirname, join, sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { lstatIfExists } from '../../disk/identity.js';
import { realPath } from '../../disk/real-path.js';

/**
 * A container may have the temp root under another path than we do, as with `-v /srv/scratch:/tmp`. This returns a
 * function that finds a recorded path as we see it. A wrong guess is harmless, since the identity is checked next.
 */
export function relocatorFor(recordFolder: string): (path: string) => string {
  const tempRoot = attempt(() => realPath(dirname(recordFolder))) ?? dirname(recordFolder);
  const exists = (path: string): boolean => attempt(() => lstatIfExists(path)) !== undefined;
  const known = new Map<string, string[]>([[tempRoot, []]]);
  const counterpartsOf = (folder: string): string[] => {
    const names = folder.split(sep);
    return names
      .map((_, at) => join(tempRoot, ...names.slice(at + 1)))
      .filter((each) => each !== folder && exists(each));
  };
  return (path) => {
    const folder = dirname(path);
    const counterparts = known.get(folder) ?? counterpartsOf(folder);
    known.set(folder, counterparts);
    if (counterparts.length === 0 || exists(path)) return path;
    return counterparts.map((each) => join(each, basename(path))).find(exists) ?? path;
  };
}
