import { isUtf8 } from 'node:buffer';
import { messageOf, TempError } from '../base/errors.js';
import { badOption, isThenable } from '../base/options.js';
import { printable } from '../base/text.js';
import type { Steps } from '../runtime/steps.js';
import { readBytes } from './whole-file.js';

export function* readJson<T>(path: string, signal?: AbortSignal): Steps<T> {
  const bytes = yield* readBytes(path, signal);
  const invalid = (problem: string, cause?: unknown): TempError =>
    new TempError('ERR_TEMP_JSON', printable(`${path} is not valid JSON: ${problem}`), { path, cause });
  const text = decode(bytes)?.replace(/^\ufeff+/, '');
  if (text === undefined) throw invalid('it is neither UTF-8 nor UTF-16. Save it as UTF-8.');
  if (text.trim() === '') throw invalid('it is empty.');
  try {
    return JSON.parse(text);
  } catch (error) {
    // Newer versions of Node give the line themselves.
    const position = /position (\d+)$/.exec(messageOf(error))?.[1];
    const line = position === undefined ? '' : ` (line ${text.slice(0, Number(position)).split('\n').length})`;
    throw invalid(messageOf(error).replace(/\s+/g, ' ') + line, error);
  }
}

/** JSON starts with an ASCII character, so a zero in the first two bytes means UTF-16 without a byte-order mark. */
function decode(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  const isBigEndian = first === 0 || (first === 0xfe && second === 0xff);
  if (!isBigEndian && second !== 0 && !(first === 0xff && second === 0xfe)) {
    return isUtf8(bytes) ? bytes.toString() : undefined;
  }
  if (bytes.length % 2 !== 0) return undefined;
  const text = (isBigEndian ? bytes.swap16() : bytes).toString('utf16le');
  // UTF-32 would read as text with a NUL beside each character.
  return text.slice(0, 2).includes('\0') ? undefined : text;
}

export function toJson(value: unknown): string {
  let text: string | undefined;
  try {
    // A promise would be written as {}.
    if (!isThenable(value)) text = JSON.stringify(value, null, 2);
  } catch (cause) {
    throw new TempError('ERR_TEMP_OPTION', `value cannot be written as JSON: ${messageOf(cause)}`, { cause });
  }
  if (text === undefined) throw badOption('value', 'something that JSON can hold', value);
  return `${text}\n`;
}
