import type { ArchiveEntry, ArchiveProgress, ArchiveWarning, EntryChanges } from '../archive/types.js';

/** Options of `streamZip`. `pack` and `streamTar` take them too. */
export interface StreamZipOptions {
  /** The time of every entry. With it, the same input gives the same bytes. */
  mtime?: Date | number | undefined;
  /** From 0, which does not compress, to 9. The default is 6. */
  level?: number | undefined;
  /** Take only the entries that this accepts. A folder that it rejects is not entered. It sees names without `root`. */
  filter?: ((entry: ArchiveEntry) => unknown) | undefined;
  /** Changes an entry's name, mode or time, or returns nothing to leave it. It runs after `filter`, without `root`. */
  map?: ((entry: ArchiveEntry) => EntryChanges | undefined) | undefined;
  /** A folder name to put everything under, such as `'package'`. */
  root?: string | undefined;
  /**
   * `'keep'` stores links as links. `'follow'` stores what they lead to, and fails on a loop. By default links are kept,
   * with a warning for those that lead outside.
   */
  symlinks?: 'keep' | 'follow' | undefined;
  /** Called as entries and bytes are read. `totalBytes` is undefined if a tree holds a stream. */
  onProgress?: ((progress: ArchiveProgress) => void) | undefined;
  /** Called for a link that leads outside, or a special file that is left out. The default is `process.emitWarning`. */
  onWarning?: ((warning: ArchiveWarning) => void) | undefined;
  /** Stops the work, which then fails with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** Options of `streamTar`. */
export interface StreamTarOptions extends StreamZipOptions {
  /** Compress the tar with gzip, at `level`. */
  gzip?: boolean | undefined;
}

/** Options of `pack`. */
export interface PackOptions extends StreamZipOptions {
  /** The default follows from the destination's ending. `'tar.zst'` needs Node 22.15. */
  format?: 'zip' | 'tar' | 'tgz' | 'tar.zst' | undefined;
  /** Replace a file that is at the destination. Without this, an existing file fails with `ERR_TEMP_EXISTS`. */
  overwrite?: boolean | undefined;
}

/** The archive that `pack` wrote. */
export interface PackResult {
  /** The archive's absolute path. */
  path: string;
  /** The archive's size in bytes. */
  size: number;
  /** `sha256-<base64>`, as the `integrity` option takes it. */
  integrity: string;
}
