// A hold is an empty file in a lock folder. Its name says who holds which path below the lock folder's parent.
import { dirname, relative, sep } from 'node:path';
import { shortHash } from '../../base/text.js';
import { foldCase } from '../../disk/spelling.js';

/** Keeps the name short. A deeper path shares the lock of its ancestor. */
const MOST_PARTS = 12;

/** A hash for each name on the way to `target`, so that one key starts with another if one path is inside the other. */
export function holdKey(lockFolder: string, target: string): string {
  const names = relative(dirname(lockFolder), target).split(sep).filter(Boolean).slice(0, MOST_PARTS);
  return names.map((name) => `.${shortHash(foldCase(name)).padStart(16, '0').slice(-8)}`).join('');
}

export const holdMarker = (workspace: string, key: string): string => `hold-${workspace}${key}`;

/** `workspace` is the number of the workspace that the hold was taken for. */
export function parseHold(marker: string): { workspace: string; key: string } | undefined {
  const [, workspace, key = ''] = /^hold-(\d+)(.*)$/.exec(marker) ?? [];
  return workspace === undefined ? undefined : { workspace, key };
}

export function holdOverlaps(marker: string, key: string): boolean {
  const held = parseHold(marker)?.key;
  return held !== undefined && (held.startsWith(key) || key.startsWith(held));
}
