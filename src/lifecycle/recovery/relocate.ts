// A container may have the temp root under another path than we do, as with `-v /srv/scratch:/tmp`.
// `home` is the real path under which we see the folder that holds the record folder.
import type { BigIntStats } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasIdentity, lstatIfExists } from '../../disk/identity.js';
import type { RecordLine } from './record-format.js';

const look = (path: string): BigIntStats | undefined => attempt(() => lstatIfExists(path));

/** Where the owner's `folder` may be for us. For `/tmp/a`: those of `<home>/tmp/a`, `<home>/a` and `<home>` that exist. */
export function guessesFor(folder: string, home: string): string[] {
  if (folder === home) return [];
  const names = folder.split(sep);
  return names.map((_, at) => join(home, ...names.slice(at + 1))).filter((each) => each !== folder && look(each));
}

/** The line's path as we see it. */
export function relocate(line: RecordLine, home: string): string {
  const name = basename(line.path);
  if (line.beside) return join(home, name);
  if (!('ino' in line) || look(line.path)) return line.path;
  for (const folder of guessesFor(dirname(line.path), home)) {
    const path = join(folder, name);
    const stats = look(path);
    // The name alone is not enough, since a user may have copied the resource there.
    if (stats && hasIdentity(path, stats, line)) return path;
  }
  return line.path;
}
