import { hasCode, TempError } from '../base/errors.js';
import { linkSync, openSync, renameSync } from '../runtime/fs.js';
import { runSync, type Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { flush } from './attributes.js';
import { usingDescriptor } from './descriptor.js';
import { lacksHardLinks } from './link.js';
import { retryWhileBusy } from './remove.js';

export function existsError(path: string, cause?: unknown): TempError {
  return new TempError('ERR_TEMP_EXISTS', `${path} already exists. Set overwrite to replace it.`, { path, cause });
}

export function rename(source: string | Buffer, destination: string | Buffer): void {
  if (!IS_WINDOWS) {
    renameSync(source, destination);
    return;
  }
  // A virus scanner often still holds what was just written.
  runSync(
    retryWhileBusy(function* (): Steps {
      renameSync(source, destination);
      yield 0;
    }),
  );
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

export async function flushToDisk(path: string): Promise<void> {
  try {
    // Windows flushes only through a handle that can write.
    await usingDescriptor(openSync(path, IS_WINDOWS ? 'r+' : 'r'), flush);
  } catch (error) {
    if (!(IS_WINDOWS && hasCode(error, 'EPERM'))) throw error;
  }
}
