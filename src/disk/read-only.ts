import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { chmodSync, lstatSync } from '../runtime/fs.js';
import { onDisk } from './spelling.js';

export function isOwnReadOnlyFolder(stats: Stats): boolean {
  return stats.isDirectory() && !(stats.mode & 0o200) && stats.uid === process.geteuid?.();
}

/** Opens the folder that holds `path` for one call only, so that a kill is unlikely to leave it open. */
export function despiteReadOnly<T>(path: string, call: () => T, mayOpen = (_folder: string): boolean => true): T {
  try {
    return call();
  } catch (error) {
    const folder = onDisk(dirname(path));
    const stats = hasCode(error, 'EACCES') && mayOpen(dirname(path)) ? lstatSync(folder) : undefined;
    if (!stats || !isOwnReadOnlyFolder(stats)) throw error;
    chmodSync(folder, stats.mode | 0o200);
    try {
      return call();
    } finally {
      attempt(() => chmodSync(folder, stats.mode));
    }
  }
}
