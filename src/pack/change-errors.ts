// The errors for a file that does not stay as it was listed.
import { hasCode, messageOf, setMessage, TempError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Item } from './item.js';

export function changedError({ name, path, size }: Item): TempError {
  const what = path === undefined ? `The content of ${quote(name)}` : quote(String(path));
  const message = `${what} changed while it was being packed: it is no longer a file of ${size} bytes. Pack it when nothing writes to it, or leave it out with filter.`;
  return new TempError('ERR_TEMP_CHANGED', message, { path: path?.toString(), entry: name });
}

/** Adds to the message of an ENOENT that the file was there when its folder was listed. The code stays. */
export function explainVanishing(error: unknown, path: string | Buffer): unknown {
  if (hasCode(error, 'ENOENT', 'ENOTDIR')) {
    setMessage(error as Error, `${quote(String(path))} vanished while it was being packed. ${messageOf(error)}`);
  }
  return error;
}
