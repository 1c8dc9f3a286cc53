import { isAbsolute } from 'node:path';
import {
  badOption,
  checkMode,
  checkSignal,
  checkType,
  type PathLike,
  toAbsolutePath,
  warnOfUnknownOptions,
} from '../base/options.js';
import { namesFolder } from '../disk/inside.js';
import { IS_WINDOWS } from '../runtime/system.js';

/** Options of `persist`. */
export interface PersistOptions {
  /** Replace what is at the destination. Without this, an existing destination fails with `ERR_TEMP_EXISTS`. */
  overwrite?: boolean | undefined;
  /** For a folder: make the destination equal to it in place, touching only the files that differ. */
  update?: boolean | undefined;
  /**
   * For a folder: paths or globs, relative to the destination, that stay as they are, such as `['.git', 'uploads/**']`.
   * Where the destination lacks such a path, the resource's own is published. The folder is then updated in place.
   */
  preserve?: readonly string[] | undefined;
  /**
   * If the destination is a link, publish to where it leads, and keep the link. By default the link is replaced, with
   * the warning `LINK_REPLACED`. `false` silences that.
   */
  followLink?: boolean | undefined;
  /** For a folder: every file and folder reaches the disk before it appears under its name. A single file always does. */
  flush?: boolean | undefined;
  /** The mode of the result. By default it gets the mode of what it replaces, or the usual one for the umask. */
  mode?: number | undefined;
  /** Aborts the move, or the wait for another publisher. The resource is then still yours. */
  signal?: AbortSignal | undefined;
}

/** @internal */
export interface PersistRequest {
  destination: string;
  /** Whether it was given with a trailing separator. */
  namesFolder: boolean;
  overwrite: boolean;
  update: boolean;
  /** With `/` between names, and none at either end. */
  preserve?: string[];
  followLink?: boolean;
  flush?: boolean;
  signal?: AbortSignal;
  mode?: number;
  /** The mode that the resource was created with, if one was asked for. */
  chosenMode?: number;
}

const PERSIST_OPTIONS: readonly string[] = ['overwrite', 'update', 'preserve', 'followLink', 'flush', 'mode', 'signal'];

/** @internal */
export function toPersistRequest(destination: PathLike, options: PersistOptions, chosenMode?: number): PersistRequest {
  warnOfUnknownOptions('persist', options, PERSIST_OPTIONS);
  const { overwrite = false, update = false, preserve, followLink, flush, mode, signal } = options;
  checkType('overwrite', overwrite, 'boolean');
  checkType('update', update, 'boolean');
  checkType('followLink', followLink, 'boolean');
  checkType('flush', flush, 'boolean');
  checkMode(mode);
  checkSignal(signal);
  return {
    destination: toAbsolutePath('destination', destination),
    namesFolder: namesFolder(destination),
    overwrite,
    update,
    preserve: preserve === undefined ? undefined : checkPreserve(preserve),
    followLink,
    flush,
    mode,
    signal,
    chosenMode,
  };
}

/** A pattern that could never match would leave its files to be deleted, so it is refused. */
function checkPreserve(patterns: readonly string[]): string[] {
  if (!Array.isArray(patterns)) throw badOption('preserve', 'an array of paths or globs', patterns);
  return patterns.map((pattern: unknown) => {
    const isRelative = typeof pattern === 'string' && !isAbsolute(pattern);
    const names = isRelative ? pattern.split(IS_WINDOWS ? /[\\/]/ : '/').filter((name) => name && name !== '.') : [];
    if (names.length > 0 && !names.includes('..')) return names.join('/');
    throw badOption('Each item of preserve', 'a path or glob inside the destination, relative to it', pattern);
  });
}
