import type { RawEntry, Taken } from '../formats/format.js';
import type { ArchiveEntry } from '../types.js';

/** Stands in for `raw` where there is no content to read. */
const FORGOTTEN: RawEntry = { name: '', backslashSeparates: false, type: 'directory', size: 0, mtimeMs: 0, mode: 0 };
/** The owner can always read a file, and read, write and enter a folder. */
const OWNER_MAY = { file: 0o400, directory: 0o700, symlink: 0 } as const;

/** An entry as the policy decided it: what it becomes, and under which name. */
export class Placement implements Taken {
  /** Where it goes on the disk, once the layout has placed it. */
  name: string;
  originalName: string | undefined;
  type: ArchiveEntry['type'];
  size: number;
  mode: number;
  mtimeMs: number;
  /** Where its content is. For a hard link, that of the file that it links to. */
  raw: RawEntry;
  /** True if it was not taken, or if a later entry has taken its place. */
  isLeftOut = false;

  // Few entries have these. With `declare`, they take no memory in the others.
  /** Set for a symbolic link. */
  declare linkTarget?: string | undefined;
  /** Set for a hard link: the file that it links to. */
  declare sameAs?: Placement | undefined;
  /** A mode that the caller chose, which the umask does not limit. */
  declare exactMode?: number | undefined;
  declare hasChildren?: true;
  /** A folder that has no entry of its own. */
  declare isImplied?: true;

  constructor(name: string, raw: RawEntry) {
    this.name = name;
    this.type = raw.type === 'directory' || raw.type === 'symlink' ? raw.type : 'file';
    this.size = this.type === 'file' ? raw.size : 0;
    this.mode = (raw.mode & 0o777) | OWNER_MAY[this.type];
    this.mtimeMs = raw.mtimeMs;
    this.raw = raw;
    if (this.type === 'symlink') this.linkTarget = raw.linkTarget;
  }

  static implied(name: string): Placement {
    const folder = new Placement(name, FORGOTTEN);
    folder.isImplied = true;
    return folder;
  }

  /** A hard link to this entry. If this one is not written, the link has to be a file with the same content. */
  linkedAs(name: string): Placement {
    const { type, size, mode, mtimeMs, linkTarget } = this;
    const link = Object.assign(new Placement(name, this.raw), { type, size, mode, mtimeMs, linkTarget });
    if (type === 'file' && !this.isLeftOut) link.sameAs = this;
    return link;
  }

  get needsContent(): boolean {
    return this.type === 'file' && !this.isLeftOut && !this.sameAs;
  }

  /** Some tools write the folder of `docs/a.txt` as an empty file `docs`, without any mark. */
  get mayBeFolder(): boolean {
    return this.type === 'file' && (this.size === 0 || this.raw.mayBeFolder === true);
  }

  get canBeRead(): boolean {
    return this.raw !== FORGOTTEN;
  }

  /** Notes that other entries lie inside it. A file that `mayBeFolder` thereby becomes one. */
  markAsParent(): void {
    if (this.type !== 'directory') {
      this.type = 'directory';
      this.mode = 0o755;
      this.exactMode = undefined;
      this.size = 0;
      this.sameAs = undefined;
    }
    this.hasChildren = true;
  }

  /** Frees the reader's entry, which is half of the memory, once the content cannot be read again. */
  forgetContent(): void {
    this.raw = FORGOTTEN;
  }

  toEntry(): ArchiveEntry {
    const { name, type, size, exactMode, originalName } = this;
    const entry: ArchiveEntry = { name, type, size, mtime: new Date(this.mtimeMs), mode: exactMode ?? this.mode };
    if (type === 'symlink') entry.linkTarget = this.linkTarget;
    if (originalName !== undefined) entry.originalName = originalName;
    return entry;
  }
}

/** Call before hard links are written. If their file has been left out or replaced, the first of them gets its content. */
export function giveContentToOrphanedLinks(placements: Iterable<Placement>): void {
  const heirs = new Map<Placement, Placement>();
  const isGone = ({ isLeftOut, type }: Placement): boolean => isLeftOut || type !== 'file';
  for (const placement of placements) {
    let original = placement.sameAs;
    if (!original || placement.isLeftOut) continue;
    while (isGone(original) && original.sameAs) original = original.sameAs;
    placement.sameAs = isGone(original) ? heirs.get(original) : original;
    if (!placement.sameAs) heirs.set(original, placement);
  }
}
