import { quote } from '../../base/text.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { ReadContext } from '../api/context.js';
import type { ArchiveEntry } from '../types.js';
import { askMap } from './callbacks.js';
import { toEntryPath, whyUnsafe } from './entry-path.js';
import type { Placement } from './placement.js';

/** Applies the caller's `map` to the entries of one extraction. */
export class Mapping {
  readonly #map: (entry: ArchiveEntry) => unknown;
  readonly #context: ReadContext;
  /** The name that each renamed entry had when `map` saw it. */
  readonly #formerNames = new Map<Placement, string>();

  constructor(map: (entry: ArchiveEntry) => unknown, context: ReadContext) {
    this.#map = map;
    this.#context = context;
  }

  get hasRenamed(): boolean {
    return this.#formerNames.size > 0;
  }

  /** Returns false for a folder that has become the destination itself, which needs no entry. */
  apply(placement: Placement): boolean {
    const { name, mode, mtimeMs } = askMap(this.#map, placement.toEntry());
    // Setting a link's mode would set that of its target.
    if (mode !== undefined && placement.type !== 'symlink') placement.exactMode = mode;
    // A hard link shares the time of its file. Otherwise `mtime: new Date()` would turn every one into a copy.
    if (mtimeMs !== undefined && !placement.sameAs) placement.mtimeMs = mtimeMs;
    if (name !== undefined && name !== placement.name) this.#rename(placement, name);
    return placement.name !== '';
  }

  /** `later` is about to replace `earlier`. That is refused if they share a name only because of `map`. */
  refuseCollision(earlier: Placement, later: Placement): void {
    const [first, second] = [earlier, later].map((each) => this.#formerNames.get(each) ?? later.name);
    if (first === second) return;
    const both = `${quote(first as string)} and ${quote(second as string)}`;
    const problem = `has ${both}, and after map both are named ${quote(later.name)}`;
    throw this.#context.error('ERR_TEMP_OPTION', `${problem}. Leave one out with filter.`, later.name);
  }

  #rename(placement: Placement, wanted: string): void {
    const context = this.#context;
    const former = placement.name;
    const path = toEntryPath(wanted, IS_WINDOWS || placement.raw.backslashSeparates, 0);
    if (!path) {
      const problem = `map renames ${quote(former)} to ${quote(wanted)}, which ${whyUnsafe(wanted)}`;
      throw context.unsafe(problem, former, 'Return a relative path from map.');
    }
    if (path.name === '' && placement.type !== 'directory') {
      const problem = `has ${quote(former)}, to which map gives no name. To leave an entry out, use filter.`;
      throw context.error('ERR_TEMP_OPTION', problem, former);
    }
    if (path.changed) context.warn('NAME_CHANGED', path.name, `${quote(wanted)} became ${quote(path.name)}.`);
    this.#formerNames.set(placement, former);
    placement.name = path.name;
  }
}
