// A container may have the temp root under another path than we do, as with `-v /srv/scratch:/tmp`.
// `home` is the real path under which we see the folder that holds the record folder.
import type { BigIntStats } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasIdentity, lstatIfExists } from '../../disk/identity.js';
import type { RecordLine } from './record-format.js';

const look = (path: string): BigIntStats | undefined => attempt(() => lstatIfExists(path));

/**
 * Our paths that may be the owner's `folder`. For `/tmp/a`: those of `<home>/tmp/a`, `<home>/a` and `<home>` that
 * exist.
 */
export function guessesFor(folder: string, home: string): string[] {
  if (folder === home) return [];
  const names = folder.split(sep);
  return names.map((_, at) => join(home, ...names.slice(at + 1))).filter((each) => each !== folder && look(each));
}

/** Returns a function that gives a line's path as we see it. */
export function relocatorFor(home: string): (line: RecordLine) => string {
  const guesses = new Map<string, string[]>();
  return (line) => {
    const [folder, name] = [dirname(line.path), basename(line.path)];
    if (line.beside) return join(home, name);
    const folders = guesses.get(folder) ?? guessesFor(folder, home);
    guesses.set(folder, folders);
    if (folders.length === 0 || !('ino' in line) || look(line.path)) return line.path;
    // A guessed path must also have the recorded inode, since a user may have copied the resource there.
    const isSame = (path: string): boolean => {
      const stats = look(path);
      return stats !== undefined && hasIdentity(path, stats, line);
    };
    return folders.map((each) => join(each, name)).find(isSame) ?? line.path;
  };
}
