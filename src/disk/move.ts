import { TempError } from '../base/errors.js';
import { linkSync } from '../runtime/fs.js';
import { runSync, type Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { lacksHardLinks } from './link.js';
import { retryWhileBusy } from './remove.js';
import { renameOver } from './rename-over.js';

/** On Windows, a virus scanner often holds what was just written. These waits add up to five seconds. */
export const SCANNER_WAITS: readonly number[] = [10, 20, 40, 80, 160, 320, 640, 640, 640, 1280, 1280];

export function existsError(path: string, cause?: unknown): TempError {
  return new TempError('ERR_TEMP_EXISTS', `${path} already exists. Set overwrite to replace it.`, { path, cause });
}

export function* despiteScanners<T>(call: () => T): Steps<T> {
  if (!IS_WINDOWS) return call();
  // biome-ignore lint/correctness/useYield: only the waits between the tries pause
  return yield* retryWhileBusy(function* () {
    return call();
  }, SCANNER_WAITS);
}

export function rename(source: string | Buffer, destination: string | Buffer): void {
  runSync(despiteScanners(() => renameOver(source, destination)));
}

export function tryHardLink(source: string | Buffer, destination: string | Buffer): boolean {
  try {
    linkSync(source, destination);
    return true;
  } catch (error) {
    if (lacksHardLinks(error)) return false;
    throw error;
  }
}
