import type { RawEntry, Taken } from '../formats/format.js';
import type { ArchiveEntry } from '../types.js';

/** Takes the place of a reader's entry that is not needed again. */
const FORGOTTEN: RawEntry = { name: '', backslashSeparates: false, type: 'file', size: 0, mtimeMs: 0, mode: 0 };
const OWNER_MAY = { file: 0o400, directory: 0o700, symlink: 0 } as const;

type Facts = Pick<Placement, 'type' | 'size' | 'mode' | 'mtimeMs'>;

/** An entry as the policy decided it: what it becomes, and under which name. */
export class Placement implements Taken {
  /** Where it goes on the disk, once the layout has placed it. */
  name: string;
  originalName: string | undefined;
  type: ArchiveEntry['type'];
  size: number;
  mode: number;
  /** Where its content is. For a hard link, that of the file that it links to. */
  raw: RawEntry;
  /** A symbolic link's target, or the file that a hard link links to. */
  link: string | Placement | undefined;
  /** True if it was not taken, or if a later entry has taken its place. */
  isLeftOut = false;
  /** A million placements must fit in a heap of 256 MB. Unlike milliseconds, whole seconds take no memory of their own. */
  #mtimeSeconds = 0;

  // Nor do these, where they are not set.
  /** A mode that the caller chose, which the umask does not limit. */
  declare exactMode?: number | undefined;
  declare hasChildren?: true;
  /** A folder that has no entry of its own. */
  declare isImplied?: true;

  private constructor(name: string, { type, size, mode, mtimeMs }: Facts, raw: RawEntry) {
    this.name = name;
    this.type = type;
    this.size = size;
    this.mode = mode;
    this.mtimeMs = mtimeMs;
    this.raw = raw;
  }

  /** The owner can always read a file, and read, write and enter a folder. */
  static of(name: string, raw: RawEntry): Placement {
    const type = raw.type === 'directory' || raw.type === 'symlink' ? raw.type : 'file';
    const mode = (raw.mode & 0o777) | OWNER_MAY[type];
    const size = type === 'file' ? raw.size : 0;
    const placement = new Placement(name, { type, size, mode, mtimeMs: raw.mtimeMs }, raw);
    if (type === 'symlink') placement.link = raw.linkTarget;
    return placement;
  }

  static implied(name: string): Placement {
    const folder = new Placement(name, { type: 'directory', size: 0, mode: 0, mtimeMs: 0 }, FORGOTTEN);
    folder.isImplied = true;
    return folder;
  }

  /** What a hard link to this becomes. If this is not on the disk, the link needs the content itself. */
  linkedAs(name: string): Placement {
    const copy = new Placement(name, this, this.raw);
    copy.link = this.type === 'symlink' ? this.link : this.isLeftOut ? undefined : this;
    return copy;
  }

  get mtimeMs(): number {
    return Math.round(this.#mtimeSeconds * 1000);
  }

  set mtimeMs(milliseconds: number) {
    this.#mtimeSeconds = milliseconds / 1000;
  }

  get linkTarget(): string | undefined {
    return typeof this.link === 'string' ? this.link : undefined;
  }

  get sameAs(): Placement | undefined {
    return typeof this.link === 'object' ? this.link : undefined;
  }

  get needsContent(): boolean {
    return this.type === 'file' && !this.isLeftOut && this.link === undefined;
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
      this.link = undefined;
    }
    this.hasChildren = true;
  }

  /** Frees the reader's entry, which is most of the memory. */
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
    placement.link = isGone(original) ? heirs.get(original) : original;
    if (!placement.link) heirs.set(original, placement);
  }
}
