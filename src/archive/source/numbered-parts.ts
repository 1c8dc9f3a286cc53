// `name.001`, `name.002` and so on: one file that was cut into pieces, with no mark but their names.

import { basename, dirname } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { quote } from '../../base/text.js';
import { readdirSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { joined } from './joined.js';
import { findPart, missingPart } from './parts.js';
import type { RandomAccess } from './random-access.js';

const ARCHIVE_STARTS: string[] = [
  '\x1f\x8b\x08',
  '\xfd7zXZ',
  'BZh',
  '\x28\xb5\x2f\xfd',
  '7z\xbc\xaf',
  'Rar!\x1a',
  '!<arch>\n',
  '\xed\xab\xee\xdb',
];
const TAR_END_SIZE = 1024;

/**
 * Joins the set that `path` is a piece of. Returns nothing for a whole archive with a number, such as `backup.tgz.002`.
 * Nothing says how many pieces there are, so damage is reported with the name of the piece that would come next.
 */
export function* joinNumberedParts(path: string, context: ReadContext): Steps<RandomAccess | undefined> {
  const stem = path.slice(0, -3);
  const pathOf = (number: number): string => stem + String(number).padStart(3, '0');
  const given = Number(path.slice(-3));
  const first = findPart(pathOf(0)) ? 0 : 1;
  const parts: RandomAccess[] = [];
  for (let part = findPart(pathOf(first)); part; part = findPart(pathOf(first + parts.length))) parts.push(part);
  const next = first + parts.length;

  const prefix = basename(stem);
  const afterGap = (attempt(() => readdirSync(dirname(path))) ?? [basename(path)])
    .filter((name) => name.startsWith(prefix) && /^\d{3,}$/.test(name.slice(prefix.length)))
    .map((name) => Number(name.slice(prefix.length)))
    .find((number) => number > next);
  // If a later file is an archive of its own, the numbers are only versions.
  const later = given > first ? given : parts.length > 1 ? first + 1 : afterGap;
  const laterPart = later === undefined ? undefined : findPart(pathOf(later));
  if (later && laterPart && (yield* startsAnArchive(laterPart, findPart(pathOf(later - 1)) ?? parts.at(-1))))
    return undefined;
  if (afterGap !== undefined) throw missingPart(pathOf(next), context);
  context.adviceOnDamage = `If it is a split set and the part ${quote(basename(pathOf(next)))} is missing, add it. Otherwise get a fresh copy.`;
  return joined(parts);
}

/** A cut can fall just before an entry of a tar, cpio or zip. So those count only if `previous` ends as an archive does. */
function* startsAnArchive(part: RandomAccess, previous: RandomAccess | undefined): Steps<boolean> {
  const head = (yield* part.read(0, 512)).toString('latin1');
  if (ARCHIVE_STARTS.some((start) => head.startsWith(start))) return true;
  const tail = previous && (yield* previous.read(Math.max(previous.size - TAR_END_SIZE, 0), TAR_END_SIZE));
  if (head.startsWith('PK\x03\x04')) return !tail || tail.includes('PK\x05\x06');
  const isCpio = /^(07070[127]|\xc7\x71|\x71\xc7)/.test(head);
  if (isCpio && tail?.includes('TRAILER!!!')) return true;
  return (isCpio || head.startsWith('ustar', 257)) && (!tail || tail.every((byte) => byte === 0));
}
