// The two ways in which `symlinks: 'follow'` can fail.
import { TempError } from '../../base/errors.js';
import { quote } from '../../base/text.js';

const ADVICE = "Leave it out with filter, or pack links as they are with symlinks: 'keep'.";

export function loopError(entry: string, path?: string): TempError {
  const message = `Cannot follow ${quote(entry)}: the links make a loop. ${ADVICE}`;
  return new TempError('ERR_TEMP_PATH', message, { path, entry });
}

export function deadLinkError(entry: string, path?: string, cause?: unknown): TempError {
  const message = `Cannot follow the link ${quote(entry)}: what it leads to does not exist. ${ADVICE}`;
  return new TempError('ERR_TEMP_PATH', message, { path, entry, cause });
}
