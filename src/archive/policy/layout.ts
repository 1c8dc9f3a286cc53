import { quote } from '../../base/text.js';
import { isPublishingName } from '../../publish/names.js';
import { sliceIsOver } from '../../runtime/pace.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import type { IndexedReader, RawEntry } from '../formats/format.js';
import type { ArchiveEntry } from '../types.js';
import { askFilter } from './callbacks.js';
import type { DiskRules } from './disk-names.js';
import { toEntryPath, whyUnsafe } from './entry-path.js';
import { LimitCounter } from './limit-counter.js';
import { checkLinks, type Surroundings } from './links.js';
import { isInMacFolder, isMacMetadata } from './mac-metadata.js';
import { Mapping } from './mapping.js';
import { NameTable } from './name-table.js';
import { Placement } from './placement.js';

/** Decides, without touching the disk, what each entry of any format becomes. */
export class Layout {
  /** Every entry that was taken, in the archive's order. Some may have been left out since. */
  readonly placements: Placement[] = [];
  /** False for a stream, whose entries cannot be read once they have passed. */
  canGoBack = true;
  /** Called when an entry takes the place of an earlier one, which may be on the disk by then. */
  onReplaced: ((earlier: Placement, later: Placement) => void) | undefined;
  readonly #context: ReadContext;
  readonly #strip: number;
  readonly #rules: DiskRules | undefined;
  readonly #counter: LimitCounter;
  readonly #names: NameTable;
  readonly #mapping: Mapping | undefined;
  /** For hard links: the entries that `#names` lacks under the archive's name, since they were left out or renamed. */
  readonly #byOriginalName = new Map<string, Placement | 'special'>();
  /** The first entry that `strip`, `filter` or `skipMacMetadata` left out. */
  #firstUnwanted: string | undefined;
  /** For `strip: 'auto'`: the folder that has held every entry so far, or false if there is none. */
  #top: string | false | undefined;
  /** With `needsIndex`, that folder is found first, and this prefix is taken off each name as it is admitted. */
  #prefixToStrip = '';
  /** Otherwise `finish` takes this prefix off, and the keys of `#names` still have it. */
  #strippedPrefix = '';

  /** Without `rules`, nothing is going to be written and names stay as they are. */
  constructor(context: ReadContext, rules?: DiskRules) {
    const { strip = 0, map } = context.options;
    this.#context = context;
    this.#rules = rules;
    this.#strip = strip === 'auto' ? 0 : strip;
    this.#top = strip === 'auto' ? undefined : false;
    this.#mapping = rules && map && new Mapping(map, context);
    this.#counter = new LimitCounter(context);
    this.#names = new NameTable(context, this.#counter, rules, this.#mapping);
  }

  get taken(): readonly Placement[] {
    return this.placements.filter(({ isLeftOut }) => !isLeftOut);
  }

  /** True while the entries so far suggest that the archive will be refused for the folders that it implies. */
  get isHeadingForRefusal(): boolean {
    return this.#counter.impliesFoldersTooFast;
  }

  /** `map` sees names after `strip: 'auto'`, and only the whole list of entries shows whether that strips anything. */
  get needsIndex(): boolean {
    return this.#mapping !== undefined && this.#context.options.strip === 'auto';
  }

  /** What the caller is told of the entries. */
  *entries(): Steps<ArchiveEntry[]> {
    const entries: ArchiveEntry[] = [];
    for (const placement of this.taken) {
      entries.push(placement.toEntry());
      if (sliceIsOver()) yield 0;
    }
    return entries;
  }

  /** The entry that has this name in the result. */
  find(name: string): Placement | undefined {
    const found = this.#names.get(this.#strippedPrefix + name);
    return found && !found.isImplied && !found.isLeftOut ? found : undefined;
  }

  /** With `needsIndex` it lists all entries first, to find the top folder. */
  *admitAll(reader: IndexedReader): Steps {
    if (!this.needsIndex) return yield* reader.list((raw) => this.admit(raw));
    const listed: RawEntry[] = [];
    const counter = new LimitCounter(this.#context);
    yield* reader.list((raw) => {
      counter.countSeen(raw);
      // Listing a tar means decoding it, so a bomb has to be stopped here already.
      if (!this.#context.options.filter) counter.countBytes(raw);
      const name = toEntryPath(raw.name, raw.backslashSeparates, 0)?.name;
      if (name) this.#noteTop(name, raw);
      listed.push(raw);
    });
    if (this.#top) this.#prefixToStrip = `${this.#top}/`;
    this.#top = false;
    for (const raw of listed) {
      this.admit(raw);
      if (sliceIsOver()) yield 0;
    }
  }

  /** Returns nothing for an entry that is left out, and throws for one that makes the whole archive unacceptable. */
  admit(raw: RawEntry): Placement | undefined {
    const context = this.#context;
    this.#counter.countSeen(raw);
    const path = toEntryPath(raw.name, raw.backslashSeparates, this.#strip);
    if (!path) throw context.unsafe(`the name ${quote(raw.name)} ${whyUnsafe(raw.name)}`, raw.name);
    const { name, originalName } = path;
    if (originalName === '') {
      if (raw.size > 0 && this.#strip === 0)
        throw context.corrupt(`a file with content has no usable name, only ${quote(raw.name)}`, raw.name);
      return undefined;
    }
    this.#noteTop(name, raw);
    const isUnwanted =
      name === '' || !name.startsWith(this.#prefixToStrip) || this.#isUnwantedMetadata(originalName, raw);
    const original = raw.type === 'hardlink' ? this.#originalOf(raw, isUnwanted) : undefined;
    if (raw.type === 'special' || original === 'special') {
      this.#byOriginalName.set(originalName, 'special');
      return isUnwanted ? undefined : this.#skip(name, 'it is a device, FIFO or socket');
    }
    if (raw.type === 'hardlink' && !original) return undefined;
    const placement = original ? original.linkedAs(name) : new Placement(name, raw);
    if (originalName !== name) placement.originalName = originalName;
    if (isUnwanted) this.#firstUnwanted ??= originalName;
    if (isUnwanted || !this.#applyOptions(placement, originalName)) return this.#leaveOut(originalName, placement);

    const earlier = this.#names.get(placement.name);
    if (earlier && !earlier.isImplied) this.#mapping?.refuseCollision(earlier, placement);
    // tar stores a file that was named twice as a hard link to itself.
    if (original && original === earlier) return undefined;
    if (original?.isLeftOut && placement.type === 'file') this.#takeOverContent(raw, placement);
    this.#counter.countTaken(placement);
    if (!this.#names.add(placement)) return undefined;
    // For an empty file `a` and a hard link `a/b` to it: `a` has just become a folder, so `a/b` is a file of its own.
    if (placement.sameAs?.type === 'directory') placement.sameAs = undefined;
    if (placement.originalName) this.#byOriginalName.set(originalName, placement);
    else this.#byOriginalName.delete(originalName);
    if (earlier && !earlier.isImplied) this.onReplaced?.(earlier, placement);
    if (path.changed)
      context.warn('NAME_CHANGED', placement.name, `${quote(raw.name)} became ${quote(placement.name)}.`);
    this.placements.push(placement);
    return placement;
  }

  /**
   * Call after the last entry. Points links at renamed targets, and applies `strip: 'auto'`.
   * Returns the name on the disk of the folder that this stripped, if any.
   */
  *finish(): Steps<string | undefined> {
    yield* this.#names.mendLinks();
    const top = this.#top;
    if (!top) return undefined;
    const onDisk = this.#names.get(top)?.name ?? top;
    this.#strippedPrefix = `${top}/`;
    this.#firstUnwanted ??= top;
    for (const placement of this.placements) {
      if (placement.name.startsWith(`${onDisk}/`)) {
        placement.originalName = placement.name;
        placement.name = placement.name.slice(onDisk.length + 1);
      } else placement.isLeftOut = true;
    }
    return onDisk;
  }

  /** Returns the links that it has left out. */
  checkLinks(surroundings?: Surroundings): Steps<Placement[]> {
    const links = this.placements.filter(({ type, isLeftOut }) => type === 'symlink' && !isLeftOut);
    return checkLinks(links, this.#rules as DiskRules, this.#context, surroundings);
  }

  warnIfNothingIsLeft(): void {
    const first = this.#firstUnwanted;
    if (first === undefined || this.placements.some((placement) => !placement.isLeftOut)) return;
    const { options } = this.#context;
    const culprits = (['strip', 'filter', 'skipMacMetadata'] as const).filter((name) => options[name]).join(' and ');
    const message = `Nothing was extracted: the archive has entries, such as ${quote(first)}, but ${culprits} left none.`;
    this.#context.warn('NOTHING_EXTRACTED', first, message);
  }

  #noteTop(name: string, { type }: RawEntry): void {
    if (this.#top === false || isMacMetadata(name, type === 'directory')) return;
    const slash = name.indexOf('/');
    const top = slash < 0 ? name : name.slice(0, slash);
    const isFolder = slash >= 0 || type === 'directory';
    this.#top = isFolder && (this.#top ?? top) === top ? top : false;
  }

  /** `strip` implies leaving out `__MACOSX/`: it would turn `__MACOSX/tool/` into `tool/`, on top of the real one. */
  #isUnwantedMetadata(originalName: string, { type }: RawEntry): boolean {
    const { skipMacMetadata, strip } = this.#context.options;
    if (skipMacMetadata) return isMacMetadata(originalName, type === 'directory');
    return Boolean(strip) && isInMacFolder(originalName);
  }

  /** Runs `filter`, `symlinks` and `map`, in that order. Returns whether the entry is to be written. */
  #applyOptions(placement: Placement, originalName: string): boolean {
    const { filter, symlinks } = this.#context.options;
    if (filter && !askFilter(filter, placement.toEntry())) {
      this.#firstUnwanted ??= originalName;
      return false;
    }
    if (placement.type === 'symlink' && symlinks === 'skip') {
      this.#skip(placement.name, 'it is a link');
      return false;
    }
    const { asFile } = this.#context.call;
    if (asFile) placement.exactMode = asFile.mode;
    if (this.#mapping) {
      placement.name = placement.name.slice(this.#prefixToStrip.length);
      if (placement.name !== originalName) placement.originalName = originalName;
      if (!this.#mapping.apply(placement)) return false;
      placement.originalName = placement.name === originalName ? undefined : originalName;
    }
    if (!this.#rules || !hasPublishingName(placement.name)) return true;
    this.#skip(placement.name, 'tempscope uses this name for its own locks and records');
    return false;
  }

  #skip(name: string, reason: string): undefined {
    this.#context.warn('ENTRY_SKIPPED', name, `${quote(name)} was skipped: ${reason}.`);
  }

  /** The entry is remembered, since a later hard link may point to it. */
  #leaveOut(originalName: string, placement: Placement): undefined {
    placement.isLeftOut = true;
    if (!this.canGoBack) placement.forgetContent();
    if (placement.type !== 'directory') this.#byOriginalName.set(originalName, placement.sameAs ?? placement);
  }

  /** The entry that a hard link points to. A link that is not wanted anyway may have none. */
  #originalOf(link: RawEntry, isUnwanted: boolean): Placement | 'special' | undefined {
    const target = this.#targetOf(link);
    const named = this.find(target);
    const original = this.#byOriginalName.get(target) ?? (named?.originalName ? undefined : named);
    if (original === 'special' || (original && original.type !== 'directory')) return original;
    if (isUnwanted) return undefined;
    const problem = `the hard link ${quote(link.name)} is to ${quote(link.linkTarget ?? '')}, which is not a file in the archive`;
    throw this.#context.unsafe(problem, link.name);
  }

  /** The first hard link to a file that was left out is written with its content, and further ones link to that. */
  #takeOverContent(link: RawEntry, placement: Placement): void {
    const target = quote(link.linkTarget ?? '');
    if (!placement.canBeRead && placement.size > 0) {
      const problem = `has ${quote(link.name)} as a hard link to ${target}, which was left out, and a stream cannot go back for its content`;
      const advice = `Extract ${target} too, or pass the archive as a path or bytes.`;
      throw this.#context.error('ERR_ARCHIVE_UNSUPPORTED', `${problem}. ${advice}`, placement.name);
    }
    this.#byOriginalName.set(this.#targetOf(link), placement);
  }

  /** No entry has the empty name, which stands for a target outside the archive. */
  #targetOf(link: RawEntry): string {
    return toEntryPath(link.linkTarget ?? '', link.backslashSeparates, this.#strip)?.originalName ?? '';
  }
}

/** Recovery after a kill trusts what it finds under a name such as `.tempscope-publish`, so an archive must not be able to plant one. */
function hasPublishingName(name: string): boolean {
  return /\.tempscope-/i.test(name) && name.split('/').some(isPublishingName);
}
