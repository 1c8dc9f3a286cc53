import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { chmodSync, renameSync } from '../runtime/fs.js';
import { runSync, type Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { lstatIfExists } from './identity.js';
import { despiteScanners } from './retry.js';
import type { RawPath } from './spelling.js';

/** Like `renameSync`, and it replaces a read-only file on Windows too, as other systems do. */
export function renameOver(source: RawPath, destination: RawPath): void {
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

/** {@link renameOver}, which on Windows blocks until a virus scanner has closed the file. */
export function rename(source: RawPath, destination: RawPath): void {
  runSync(despiteScanners(() => renameOver(source, destination)));
}

/** Like {@link rename}, but it waits without blocking. */
export function* renameWhenFree(source: RawPath, destination: RawPath): Steps {
  yield* despiteScanners(() => renameOver(source, destination));
  yield 0;
}
