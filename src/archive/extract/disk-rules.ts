import { closeSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { hasCode } from '../../base/errors.js';
import { lstatIfExists } from '../../disk/identity.js';
import { openSync, unlinkSync } from '../../runtime/fs.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { DiskRules } from '../policy/disk-names.js';

/** Finds out how the disk treats names, by trying some in the empty, private `folder`. */
export function rulesOfDisk(folder: string): DiskRules {
  const { platform } = process;
  const otherSpelling = basename(folder).replace(/[a-z]/g, (letter) => letter.toUpperCase());
  // If the folder is not found in capitals, the disk minds case and there is no more to ask. Comparing inode numbers
  // would not do: exFAT through FUSE gives each spelling its own.
  if (!lstatIfExists(join(dirname(folder), otherSpelling))) return { platform, ignoresCase: false };

  const exists = (name: string): boolean => lstatIfExists(join(folder, name)) !== undefined;
  const rules = whileFileExists(join(folder, 'aß\u00e9ı'), () => ({
    platform,
    ignoresCase: exists('Aß\u00e9ı'),
    keepsApart: {
      expansions: !exists('ass\u00e9ı'),
      compositions: !exists('aße\u0301ı'),
      dotlessI: !exists('aß\u00e9I'),
    },
  })) ?? { platform, ignoresCase: true };
  const hasWindowsCharacters = IS_WINDOWS || !whileFileExists(join(folder, 'a?:'), () => true);
  return { ...rules, hasWindowsCharacters };
}

/** Returns nothing if the disk refuses the name. */
function whileFileExists<T>(path: string, look: () => T): T | undefined {
  let fd: number;
  try {
    fd = openSync(path, 'wx');
  } catch (error) {
    if (hasCode(error, 'EINVAL', 'ENOENT', 'EILSEQ', 'EPERM')) return undefined;
    throw error;
  }
  closeSync(fd);
  const found = look();
  unlinkSync(path);
  return found;
}
