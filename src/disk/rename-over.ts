import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { chmodSync, renameSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { lstatIfExists } from './identity.js';

/** Like `renameSync`, and it replaces a read-only file on Windows too, as other systems do. */
export function renameOver(source: string | Buffer, destination: string | Buffer): void {
  try {
    renameSync(source, destination);
  } catch (error) {
    const replaced = IS_WINDOWS && hasCode(error, 'EPERM') ? lstatIfExists(destination, { bigint: false }) : undefined;
    if (!replaced?.isFile() || replaced.mode & 0o200) throw error;
    chmodSync(destination, replaced.mode | 0o200);
    try {
      renameSync(source, destination);
    } catch (secondError) {
      attempt(() => chmodSync(destination, replaced.mode));
      throw secondError;
    }
  }
}
