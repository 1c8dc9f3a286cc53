// Calls the user's `filter` and `map` and checks what they return, for extracting and packing alike.
import { types } from 'node:util';
import { ignore } from '../../base/attempt.js';
import { TempError } from '../../base/errors.js';
import { badOption, checkMode, checkType, isThenable } from '../../base/options.js';
import { quote } from '../../base/text.js';
import type { ArchiveEntry, EntryChanges } from '../types.js';

/** What `map` asked for, with its types checked. Whether the name is safe and free is for the caller to decide. */
interface CheckedChanges {
  name?: string | undefined;
  mode?: number | undefined;
  mtimeMs?: number | undefined;
}

const CHANGEABLE: string[] = ['name', 'mode', 'mtime'];

export function askFilter<E>(filter: (entry: E) => unknown, entry: E): boolean {
  const answer = filter(entry);
  if (!isThenable(answer)) return Boolean(answer);
  answer.then(ignore, ignore);
  const message = 'filter returned a promise, which would accept everything. Make it synchronous.';
  throw new TempError('ERR_TEMP_OPTION', message);
}

export function askMap<E extends Pick<ArchiveEntry, 'name'>>(map: (entry: E) => unknown, entry: E): CheckedChanges {
  // Noted first, since `map` may change the entry and return it.
  const subject = `map's result for ${quote(entry.name)}`;
  const keysOfEntry = Object.keys(entry);
  const answer = map(entry);
  if (answer === undefined) return {};
  if (isThenable(answer)) {
    answer.then(ignore, ignore);
    throw new TempError('ERR_TEMP_OPTION', `${subject} is a promise. Make map synchronous.`);
  }
  if (typeof answer !== 'object' || answer === null) {
    const hint = typeof answer === 'string' ? 'To rename it, return { name }.' : 'To leave an entry out, use filter.';
    throw badOption(subject, 'undefined or { name, mode, mtime }', answer, hint);
  }
  // The entry's other keys are let through, so that `{ ...entry, mode }` works.
  const unknown = Object.keys(answer).find((key) => !CHANGEABLE.includes(key) && !keysOfEntry.includes(key));
  if (unknown !== undefined)
    throw new TempError('ERR_TEMP_OPTION', `${subject} has ${quote(unknown)}. Only name, mode and mtime can change.`);

  const { name, mode, mtime } = answer as EntryChanges;
  checkType(`The name in ${subject}`, name, 'string');
  checkMode(mode, `The mode in ${subject}`);
  if (mtime === undefined) return { name, mode };
  const mtimeMs = typeof mtime === 'number' || types.isDate(mtime) ? new Date(mtime).getTime() : Number.NaN;
  if (Number.isNaN(mtimeMs)) throw badOption(`The mtime in ${subject}`, 'a valid Date or milliseconds', mtime);
  return { name, mode, mtimeMs };
}
