import { askMap } from '../../archive/policy/callbacks.js';
import { toEntryPath } from '../../archive/policy/entry-path.js';
import { TempError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parentOf } from '../../resources/tree.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { type Item, toEntry } from '../item.js';
import type { PackOptions } from '../types.js';

/** The items with the changes that `map` asks for, in the same order. */
export function* applyMap(items: Item[], map: NonNullable<PackOptions['map']>): Steps<Item[]> {
  const mapped: Item[] = [];
  /** For each name in the archive, the item that gets it. */
  const sources = new Map<string, Item>();
  for (const item of items) {
    yield 0;
    const changed = withChanges(item, map);
    // A folder that is renamed to nothing becomes the archive's top, which has no entry.
    if (changed.name === '') continue;
    const rival = sources.get(changed.name);
    if (rival) {
      const problem = `${quote(rival.name)} and ${quote(item.name)} would both be packed as ${quote(changed.name)}`;
      throw clashError(problem, item);
    }
    sources.set(changed.name, item);
    mapped.push(changed);
  }
  // Nothing may have been moved into a file or a link.
  for (const [name, item] of sources) {
    yield 0;
    let folder = parentOf(name);
    while (folder !== '' && !sources.has(folder)) folder = parentOf(folder);
    const above = sources.get(folder);
    if (above && above.type !== 'directory') {
      const problem = `${quote(item.name)} would be packed as ${quote(name)}, inside ${quote(above.name)}, which is not a folder`;
      throw clashError(problem, item);
    }
  }
  return mapped;
}

function withChanges(item: Item, map: NonNullable<PackOptions['map']>): Item {
  const { name, mode = item.mode, mtimeMs } = askMap(map, toEntry(item));
  const changed = { ...item, mode };
  // A `map` that returns `{ ...entry, mode }` must not replace the exact name and time with the rounded ones it saw.
  if (name !== undefined && name !== item.name.toWellFormed()) changed.name = checkName(name, item);
  if (mtimeMs !== undefined && mtimeMs !== Math.trunc(item.mtimeMs)) {
    changed.mtimeMs = mtimeMs;
    changed.hasFixedTime = true;
  }
  return changed;
}

/** Returns the name without empty and `.` parts. What an extraction would refuse or mend is refused. */
function checkName(name: string, item: Item): string {
  const path = toEntryPath(name, IS_WINDOWS, 0);
  // The archive may be opened on Windows, where a backslash separates names.
  if (!path || path.changed || !toEntryPath(name, true, 0)) {
    const message = `map renamed ${quote(item.name)} to ${quote(name)}, which is not a name inside the archive. Give a relative path with no "..".`;
    throw new TempError('ERR_ARCHIVE_UNSAFE', message, { entry: item.name });
  }
  if (path.name === '' && item.type !== 'directory') {
    const message = `map gave ${quote(item.name)} no name. To leave an entry out, use filter.`;
    throw new TempError('ERR_TEMP_OPTION', message, { entry: item.name });
  }
  return path.name.toWellFormed();
}

function clashError(problem: string, { name }: Item): TempError {
  const message = `After map, ${problem}. Give one of them another name, or leave it out with filter.`;
  return new TempError('ERR_TEMP_OPTION', message, { entry: name });
}
