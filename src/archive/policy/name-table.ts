import { quote } from '../../base/text.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { allowedName, canConfuseNames, type DiskRules, diskKey, numbered } from './disk-names.js';
import type { LimitCounter } from './limit-counter.js';
import { targetOnDisk } from './links.js';
import type { Mapping } from './mapping.js';
import { Placement } from './placement.js';

/** Which entry holds each name of the archive, and what that name becomes on the disk. */
export class NameTable {
  /** True once the disk could not hold some name as it was. */
  #hasRenamed = false;
  readonly #context: ReadContext;
  readonly #counter: LimitCounter;
  readonly #rules: DiskRules | undefined;
  readonly #mapping: Mapping | undefined;
  readonly #byName = new Map<string, Placement>();
  /** Kept only for a disk on which two names can mean one file, such as `a` and `A`. */
  readonly #byDiskKey: Map<string, Placement> | undefined;
  /** For each name that clashed, the number to try next in `name (2)`, so that many clashes take linear time. */
  readonly #nextNumber = new Map<string, number>();

  /** Without `rules`, nothing is going to be written and names stay as they are. */
  constructor(context: ReadContext, counter: LimitCounter, rules: DiskRules | undefined, mapping: Mapping | undefined) {
    this.#mapping = mapping;
    this.#context = context;
    this.#counter = counter;
    this.#rules = rules;
    this.#byDiskKey = rules && canConfuseNames(rules) ? new Map() : undefined;
  }

  /** `name` is the one that was added, before any change for the disk. Implied folders are found too. */
  get(name: string): Placement | undefined {
    return this.#byName.get(name);
  }

  /** Call after the last entry: points each symbolic link at the name that its target has on the disk. */
  *mendLinks(): Steps {
    if (!this.#hasRenamed) return;
    // Targets are changed only at the end, since following one link reads the original targets of the others.
    const mended = new Map<Placement, string>();
    for (const [name, link] of this.#byName) {
      if (link.linkTarget === undefined) continue;
      const target = targetOnDisk(name, link.linkTarget, (each) => this.#byName.get(each));
      mended.set(link, target);
      yield 0;
    }
    for (const [link, target] of mended) link.linkTarget = target;
  }

  /**
   * Gives `placement` its name on the disk, in place of any earlier entry of the same name.
   * Returns false for an empty file `docs` that comes after `docs/a.txt`, which is how some tools write a folder.
   */
  add(placement: Placement): boolean {
    const { name, type } = placement;
    const earlier = this.#byName.get(name);
    if (!earlier) {
      this.#addNew(placement);
      return true;
    }
    if (earlier.hasChildren && type !== 'directory') {
      if (placement.mayBeFolder) return false;
      throw this.#clash(name, type);
    }
    if (earlier.hasChildren) placement.markAsParent();
    earlier.isLeftOut = true;
    placement.name = earlier.name;
    this.#byName.set(name, placement);
    if (this.#rules) this.#byDiskKey?.set(diskKey(placement.name, this.#rules), placement);
    if (type !== 'directory' || earlier.type !== 'directory')
      this.#context.warn('DUPLICATE_ENTRY', earlier.name, `${quote(name)} occurs more than once. The last one counts.`);
    return true;
  }

  #addNew(placement: Placement): Placement {
    const { name } = placement;
    const slash = name.lastIndexOf('/');
    const folder = slash < 0 ? '' : name.slice(0, slash);
    const folderOnDisk = slash < 0 ? '' : this.#folder(folder).name;
    const rules = this.#rules;
    if (rules) {
      const base = name.slice(slash + 1);
      const staysAsItIs =
        !this.#byDiskKey && (!this.#hasRenamed || folderOnDisk === folder) && allowedName(base, rules) === base;
      if (!staysAsItIs) this.#nameOnDisk(placement, folderOnDisk && `${folderOnDisk}/`, base, rules);
    }
    this.#byName.set(name, placement);
    return placement;
  }

  #folder(name: string): Placement {
    const folder = this.#byName.get(name) ?? this.#implyFolders(name);
    if (folder.type !== 'directory' && !folder.mayBeFolder) throw this.#clash(name, folder.type);
    folder.markAsParent();
    return folder;
  }

  /** Adds `name` and the missing folders above it. It loops, since a path may be deeper than the call stack. */
  #implyFolders(name: string): Placement {
    const missing = [name];
    for (let slash = name.lastIndexOf('/'); slash > 0; slash = name.lastIndexOf('/', slash - 1)) {
      if (this.#byName.has(name.slice(0, slash))) break;
      missing.push(name.slice(0, slash));
    }
    this.#counter.countImpliedFolders(missing.length, name);
    for (const each of missing) this.#context.countMemoryOf(each);
    return missing
      .reverse()
      .map((each) => this.#addNew(Placement.implied(each)))
      .at(-1) as Placement;
  }

  #clash(name: string, type: Placement['type']): Error {
    if (type === 'symlink')
      return this.#context.unsafe(`entries would be written through the link ${quote(name)}`, name);
    if (this.#mapping?.hasRenamed)
      return this.#context.error(
        'ERR_TEMP_OPTION',
        `has, after map, ${quote(name)} as both a file and a folder.`,
        name,
      );
    return this.#context.corrupt(`${quote(name)} is both a file and a folder`, name);
  }

  #nameOnDisk(placement: Placement, prefix: string, base: string, rules: DiskRules): void {
    const { name } = placement;
    const allowed = allowedName(base, rules);
    let onDisk = prefix + allowed;
    const taken = this.#byDiskKey;
    if (taken) {
      const key = diskKey(onDisk, rules);
      const rival = taken.get(key);
      if (rival?.type === 'directory' && placement.type === 'directory') {
        // The folders merge, and neither spelling may later be replaced by a file or link.
        onDisk = rival.name;
        rival.markAsParent();
        placement.markAsParent();
      } else if (rival) {
        let count = this.#nextNumber.get(key) ?? 2;
        while (taken.has(diskKey(onDisk, rules))) onDisk = prefix + allowedName(numbered(allowed, count++), rules);
        this.#nextNumber.set(key, count);
        taken.set(diskKey(onDisk, rules), placement);
      } else taken.set(key, placement);
    }
    if (onDisk === name) return;
    placement.name = onDisk;
    this.#hasRenamed = true;
    if (onDisk !== prefix + base) {
      const message = `${quote(name)} became ${quote(onDisk)}, as this disk cannot hold that name.`;
      this.#context.warn('NAME_CHANGED', onDisk, message);
    }
  }
}
