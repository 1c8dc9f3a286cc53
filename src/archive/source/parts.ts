// The other files of a split set, which lie beside the one that the caller named.

import { basename } from 'node:path';
import { quote } from '../../base/text.js';
import { statSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { fileBytes, type RandomAccess } from './random-access.js';

/** A set can have more parts than a process may have open files, so a part is open only while it is read. */
export function findPart(path: string): RandomAccess | undefined {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) return undefined;
  return {
    size: stats.size,
    *read(position, length, scratch): Steps<Buffer> {
      const file = fileBytes(path, stats.size);
      try {
        return yield* file.read(position, length, scratch);
      } finally {
        void file.close();
      }
    },
  };
}

/** The first of `paths` that exists. They are the names that one part may have, the usual one first. */
export function requirePart(paths: string[], context: ReadContext): RandomAccess {
  for (const path of paths) {
    const part = findPart(path);
    if (part) return part;
  }
  throw missingPart(paths[0] as string, context);
}

export function missingPart(path: string, context: ReadContext): Error {
  const problem = `is part of a split set, and the part ${quote(basename(path))} is missing`;
  return context.error('ERR_ARCHIVE_CORRUPT', `${problem}. Put all the parts in one folder.`);
}

/** Throws unless the source is a path, since the other parts are found by their names. */
export function pathOfPart(what: string, context: ReadContext): string {
  if (context.path !== undefined && context.options.integrity !== undefined) {
    const problem = `is one part of a split ${what}, and the integrity option cannot vouch for the other parts`;
    throw context.error('ERR_ARCHIVE_UNSUPPORTED', `${problem}. Check each part yourself, and leave the option out.`);
  }
  if (context.path !== undefined) return context.path;
  const advice = 'Put all the parts in one folder, and pass the path of one.';
  throw context.error('ERR_ARCHIVE_UNSUPPORTED', `is one part of a split ${what}. ${advice}`);
}
