import { formatBytes, quote } from '../../base/text.js';
import type { ReadContext } from '../api/context.js';
import { checkLinkLength, type RawEntry } from '../formats/format.js';
import type { ArchiveEntry } from '../types.js';
import { depthOf } from './entry-path.js';

/** Folders that only appear in paths are not entries, but a few deep paths must not make millions of them. */
const SPARE_IMPLIED_FOLDERS = 10_000;
const IMPLIED_FOLDERS_PER_ENTRY = 16;
/** The longest name that a zip can hold. */
const LONGEST_PATH = 0xffff;
/** All names and link targets together may have `SPARE_CHARACTERS`, and this many more for each entry. */
const CHARACTERS_PER_ENTRY = 512;
const SPARE_CHARACTERS: number = 16 << 20;
/** Allows for a real archive that starts with one deep path, which implies many folders for a single entry. */
const FOLDERS_OF_FIRST_PATHS = 256;

/** Counts what an archive costs, and throws once that is past the limits. */
export class LimitCounter {
  readonly #context: ReadContext;
  #seen = 0;
  #characters = 0;
  #bytes = 0;
  #implied = 0;

  constructor(context: ReadContext) {
    this.#context = context;
  }

  /** True while folders are implied at a rate that would go past the default limit if it lasted. */
  get impliesFoldersTooFast(): boolean {
    return this.#implied > FOLDERS_OF_FIRST_PATHS + IMPLIED_FOLDERS_PER_ENTRY * this.#seen;
  }

  /** For every entry, taken or not. */
  countSeen({ name, type, linkTarget = '' }: RawEntry): void {
    const context = this.#context;
    this.#characters += name.length + linkTarget.length;
    context.checkEntryCount(++this.#seen, this.#characters);
    if (type === 'symlink') checkLinkLength(name, linkTarget.length, context);
    // Names stay in memory, and gzip can pack a thousand of their characters into a byte.
    if (name.length > LONGEST_PATH || this.#characters > SPARE_CHARACTERS + this.#seen * CHARACTERS_PER_ENTRY) {
      throw context.unsafe(`its names, such as ${quote(name)}, are far longer than real ones`, name);
    }
  }

  countBytes({ name, size }: Pick<ArchiveEntry, 'name' | 'size'>): void {
    this.#bytes += size;
    if (this.#bytes > this.#context.limits.maxBytes)
      throw this.#context.overLimit('maxBytes', `expands to at least ${formatBytes(this.#bytes)}`, name);
  }

  countTaken(entry: Pick<ArchiveEntry, 'name' | 'size'>): void {
    const context = this.#context;
    const { name } = entry;
    this.countBytes(entry);
    if (name.length > context.limits.maxDepth && depthOf(name) > context.limits.maxDepth) {
      throw context.overLimit('maxDepth', `has a path that is ${depthOf(name)} levels deep`, name);
    }
  }

  countImpliedFolders(count: number, name: string): void {
    const context = this.#context;
    const inProportion = SPARE_IMPLIED_FOLDERS + IMPLIED_FOLDERS_PER_ENTRY * this.#seen;
    const most =
      context.options.limits?.maxImpliedFolders ??
      Math.min(inProportion, Math.max(context.limits.maxEntries, SPARE_IMPLIED_FOLDERS));
    this.#implied += count;
    if (this.#implied <= most) return;
    const amount = `has ${this.#seen} entries whose paths imply ${this.#implied} more folders`;
    const advice = 'Raise limits.maxImpliedFolders to extract it.';
    throw context.error('ERR_ARCHIVE_LIMIT', `${amount}, over the limit of ${most}. ${advice}`, name);
  }
}
