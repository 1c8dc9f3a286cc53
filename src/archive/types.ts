import type { Readable } from 'node:stream';
import type { PathLike } from '../base/options.js';
import type { Content } from '../bytes/content.js';
import type { TransferOptions } from '../download/options.js';
import type { TempFile } from '../resources/temp-file.js';

/** Where an archive comes from, in a synchronous call. A string is a path. */
export type SyncArchiveSource = PathLike | Uint8Array | ArrayBuffer | TempFile;

/**
 * Where an archive comes from. A string is always a path, and a `URL` of `http:` or `https:` is downloaded.
 * The format is told from the content. The name matters only for a single compressed file and for a split set.
 */
export type ArchiveSource = SyncArchiveSource | Exclude<Content, string> | Request | Response;

/** A file, folder or link in an archive. */
export interface ArchiveEntry {
  /** A relative path, with `/` between its names and no slash at the end. */
  name: string;
  /** The name in the archive. Present only where `strip` or `map` changed it. */
  originalName?: string;
  /** A hard link is a `'file'`. */
  type: 'file' | 'directory' | 'symlink';
  /** The bytes of content, holes included. It is 0 for a folder or link. */
  size: number;
  mtime: Date;
  /** The permission bits, without set-id bits unless `map` gave it those. */
  mode: number;
  /** What a symbolic link points to. */
  linkTarget?: string;
}

/** What `map` may change about an entry. Whatever is left out stays as it is. */
export interface EntryChanges {
  /** A relative path, with `/` between its names. Renaming a folder does not rename what is in it. */
  name?: string | undefined;
  /** The exact permission bits, whatever the umask. */
  mode?: number | undefined;
  /** A date, or milliseconds since 1970. */
  mtime?: Date | number | undefined;
}

/** Something that was changed, guessed or left out. */
export interface ArchiveWarning {
  code:
    | 'NAME_ENCODING_GUESSED'
    | 'NAME_CHANGED'
    | 'DUPLICATE_ENTRY'
    | 'ENTRY_SKIPPED'
    | 'NOTHING_EXTRACTED'
    | 'LINK_REPLACED'
    | 'LINK_LEADS_OUTSIDE';
  message: string;
  /** The entry concerned. If the warning is about the whole archive, the first entry that it applies to. */
  entry: string;
}

/** How far an extraction has come. The totals are undefined for a tar or a single compressed file, which have no index. */
export interface ArchiveProgress {
  entries: number;
  totalEntries: number | undefined;
  bytes: number;
  totalBytes: number | undefined;
}

/** An archive that goes past one of these is refused with `ERR_ARCHIVE_LIMIT`. `Infinity` lifts a limit. */
export interface ArchiveLimits {
  /** The size of everything that is extracted, holes included. The default is 32 GiB. */
  maxBytes?: number | undefined;
  /** The number of entries in the archive. The default is 1,000,000. */
  maxEntries?: number | undefined;
  /** The number of names in one path. The default is 256. */
  maxDepth?: number | undefined;
  /** The memory that a decoder such as xz's may need for its dictionary. The default is 512 MiB. */
  maxDictionary?: number | undefined;
  /**
   * The number of folders that are made only because a path has them, such as `a` and `a/b` for a lone entry `a/b/c`.
   * The default is 10,000, plus 16 for each entry.
   */
  maxImpliedFolders?: number | undefined;
}

/** How to read an archive. */
export interface ArchiveOptions extends TransferOptions {
  /** Takes only the entries that this accepts. It sees names after a numeric `strip`, but before `'auto'`. */
  filter?: ((entry: ArchiveEntry) => unknown) | undefined;
  /**
   * How many leading folders to drop, as tar's `--strip-components`. `'auto'` drops the top folder if everything else,
   * Mac metadata aside, is inside it. With either, `__MACOSX/` is left out.
   */
  strip?: number | 'auto' | undefined;
  /** Leaves out `__MACOSX/`, `._*` files and `.DS_Store`. */
  skipMacMetadata?: boolean | undefined;
  /**
   * The encoding of names that are not UTF-8, as older archives have: a `TextDecoder` label, `'cp437'` or `'cp850'`.
   * Without it, the encoding is guessed.
   */
  encoding?: string | undefined;
  /** For an encrypted archive. A string is used as UTF-8. */
  password?: string | Uint8Array | undefined;
  /**
   * What to do with symbolic links. `'inside'`, the default, makes them, and refuses the archive if one leads out of
   * the folder. `'skip-outside'` leaves out only those, and `'skip'` all. `'keep'`, for a trusted archive, makes them all.
   */
  symlinks?: 'inside' | 'skip-outside' | 'skip' | 'keep' | undefined;
  /** Bounds on what the archive may cost. For uploads, set `maxBytes` and `maxEntries`. */
  limits?: ArchiveLimits | undefined;
  /** Aborts the call, which then leaves nothing behind. */
  signal?: AbortSignal | undefined;
  /** Called as entries and bytes are written. */
  onProgress?: ((progress: ArchiveProgress) => void) | undefined;
  /** Called for each warning. Without it, there is one `process.emitWarning` for each code and archive. */
  onWarning?: ((warning: ArchiveWarning) => void) | undefined;
}

/** The option of every call that writes an archive's entries to disk. */
export interface MapOption {
  /** Changes an entry's name, mode or time. It runs after `strip` and `filter`, and must be synchronous. */
  map?: ((entry: ArchiveEntry) => EntryChanges | undefined) | undefined;
}

/** Options of `extract` and `extractSync`. */
export interface ExtractOptions extends ArchiveOptions, MapOption {
  /** Replaces files and links that are in the way. Without it, one that is in the way is `ERR_TEMP_EXISTS`. */
  overwrite?: boolean | undefined;
  /** Every file and folder reaches the disk before it appears under its name, so a power cut cannot leave it empty. */
  flush?: boolean | undefined;
}

/** How `extractOnce` saves a source that is one file, such as a bare program. */
export interface AsFile {
  /** A relative path in the destination. */
  name: string;
  /** The exact permission bits, such as 0o755. The default is 0o644, under the umask. */
  mode?: number | undefined;
}

/** Options of `extractOnce`. */
export interface ExtractOnceOptions extends ArchiveOptions, MapOption {
  /** Saves the source as one file, after undoing gzip, xz, Zstandard or bzip2. It is not opened as an archive. */
  asFile?: AsFile | undefined;
  /** Every file and folder reaches the disk before the folder counts as done. The default is true. */
  flush?: boolean | undefined;
}

/** What an extraction wrote. */
export interface ExtractResult {
  entries: ArchiveEntry[];
  warnings: ArchiveWarning[];
}

/** An open archive, to read entries from without extracting. Dispose of it to close it. */
export interface Archive extends Disposable, AsyncDisposable {
  readonly entries: ArchiveEntry[];
  readonly warnings: ArchiveWarning[];
  readonly disposed: boolean;
  /** Reads a whole file and verifies its checksum. Returns bytes, or text if an encoding is given. */
  read(name: string): Promise<Buffer>;
  read(name: string, encoding: BufferEncoding): Promise<string>;
  /** A stream of one file. A wrong checksum fails it before its last chunk. Disposing of the archive destroys it. */
  stream(name: string): Readable;
  dispose(): Promise<void>;
  disposeSync(): void;
}
