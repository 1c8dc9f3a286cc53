// A hold is the lock on one path: an empty file in a lock folder, named after the holder and the path.
import { dirname, relative, sep } from 'node:path';
import { shortHash } from '../../base/text.js';
import { foldCase } from '../../disk/spelling.js';

/** Keeps a hold's file name short. A path with more parts is locked through its ancestor at this depth. */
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
