import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { chmodSync, lstatSync } from '../runtime/fs.js';
import { onDisk } from './spelling.js';

export function isOwnReadOnlyFolder(stats: Stats): boolean {
  return stats.isDirectory() && !(stats.mode & 0o200) && stats.uid === process.geteuid?.();
}

/**
 * Runs `call`. If it fails because the folder of `path` is ours and read-only, it runs again with the folder writable.
 * The mode is restored after each call, so that a kill is unlikely to leave it changed.
 */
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
