import { isAbsolute } from 'node:path';
import { nearestTo } from '../base/option-hints.js';
import {
  badOption,
  checkMode,
  checkSignal,
  checkType,
  type PathLike,
  pickOptions,
  refuseUnknownOptions,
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
export interface PersistRequest extends PersistOptions {
  destination: string;
  /** Whether the destination was given with a trailing separator. */
  namesFolder: boolean;
  /** With `/` between names, and none at either end. */
  preserve: string[] | undefined;
}

const PERSIST_OPTIONS: readonly string[] = ['overwrite', 'update', 'preserve', 'followLink', 'flush', 'mode', 'signal'];

/** @internal */
export function toPersistRequest(destination: PathLike, options: PersistOptions): PersistRequest {
  // Ignoring a misspelt `preserve` would delete what it names.
  const likePreserve = Object.entries(Object(options)).filter(
    ([key]) => !PERSIST_OPTIONS.includes(key) && nearestTo(key, ['preserve']),
  );
  refuseUnknownOptions('persist', Object.fromEntries(likePreserve), PERSIST_OPTIONS);
  warnOfUnknownOptions('persist', options, PERSIST_OPTIONS);
  for (const name of ['overwrite', 'update', 'followLink', 'flush'] as const) checkType(name, options[name], 'boolean');
  checkMode(options.mode);
  checkSignal(options.signal);
  return {
    ...pickOptions(options, PERSIST_OPTIONS),
    destination: toAbsolutePath('destination', destination),
    namesFolder: namesFolder(destination),
    preserve: options.preserve === undefined ? undefined : checkPreserve(options.preserve),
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
