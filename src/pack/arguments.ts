import { basename } from 'node:path';
import { badOption, checkChoice, checkSignal, checkType, isPathLike } from '../base/options.js';
import { isTempDir, toFolderPath } from '../lifecycle/claims/claim-key.js';
import { flattenTree, type Tree, type TreeItem } from '../resources/tree.js';
import type { PackOptions, StreamZipOptions } from './types.js';

export type Format = NonNullable<PackOptions['format']>;

export const SHARED_OPTIONS: readonly string[] = [
  'mtime',
  'level',
  'filter',
  'map',
  'root',
  'symlinks',
  'onProgress',
  'onWarning',
  'signal',
];

/** The checked arguments of `pack`, `streamZip` or `streamTar`. */
export interface PackRequest
  extends Pick<StreamZipOptions, 'filter' | 'map' | 'symlinks' | 'onProgress' | 'onWarning'> {
  /** An absolute folder, or the items of a tree. */
  source: string | TreeItem[];
  format: Format;
  mtime: Date | undefined;
  level: number;
  /** The names of the folders that everything goes under, outermost first. */
  root: string[];
  /** Whether the entries are sorted, as a folder's always are, or stay in the order of a tree's keys. */
  sorts: boolean;
}

/** A tree is sorted when `mtime` asks for reproducible bytes, unless `keepsTreeOrder` is set, as for `streamZip`. */
export function toRequest(
  given: unknown,
  format: Format,
  options: StreamZipOptions,
  { keepsTreeOrder = false } = {},
): PackRequest {
  const { level = 6, symlinks, filter, map, onProgress, onWarning } = options;
  const mtime = options.mtime === undefined ? undefined : new Date(options.mtime);
  if (Number.isNaN(mtime?.getTime())) throw badOption('mtime', 'a Date or milliseconds since 1970', options.mtime);
  if (!Number.isInteger(level) || level < 0 || level > 9) throw badOption('level', 'a whole number from 0 to 9', level);
  checkChoice('symlinks', symlinks, ['keep', 'follow']);
  for (const name of ['filter', 'map', 'onProgress', 'onWarning'] as const) checkType(name, options[name], 'function');
  const root = splitRoot(options.root);
  checkSignal(options.signal);
  const source = toSource(given);
  const sorts = typeof source === 'string' || (mtime !== undefined && !keepsTreeOrder);
  return { source, format, mtime, level, root, sorts, symlinks, filter, map, onProgress, onWarning };
}

function toSource(source: unknown): PackRequest['source'] {
  // A tree may have a file called "href", which would make it look like a URL.
  const isPlainObject = Object(source) === source && !Object.getPrototypeOf(Object.getPrototypeOf(source) ?? {});
  if (isTempDir(source) || (isPathLike(source) && !isPlainObject)) return toFolderPath('source', source);
  if (Object(source) !== source) throw badOption('source', 'a folder or a tree', source);
  return flattenTree(source as Tree, false);
}

function splitRoot(root: string | undefined): string[] {
  checkType('root', root, 'string');
  const names =
    root
      ?.toWellFormed()
      .split('/')
      .filter((name) => name !== '' && name !== '.') ?? [];
  // Backslashes and drives are refused on every system, since the archive may be opened on Windows.
  if (names.includes('..') || /^\/|^[a-z]:|[\\\0]/i.test(root ?? '')) {
    throw badOption('root', 'a relative folder name such as "package", with no ".." or backslash', root);
  }
  return names;
}

const ENDINGS: Record<Format, RegExp> = {
  zip: /\.(zip|epub|jar|war|whl|vsix)$/i,
  tar: /\.tar$/i,
  tgz: /\.(tgz|tar\.gz)$/i,
  'tar.zst': /\.(tzst|tar\.zst)$/i,
};

export function formatOf(destination: string, format: unknown): Format {
  const formats = Object.keys(ENDINGS) as Format[];
  const found = formats.find((each) => (format === undefined ? ENDINGS[each].test(destination) : format === each));
  if (found) return found;
  if (format !== undefined) throw badOption('format', '"zip", "tar", "tgz" or "tar.zst"', format);
  const expected =
    'a name that ends in .zip, .tar, .tgz, .tar.gz, .tzst, .tar.zst, .epub, .jar, .war, .whl or .vsix, unless the format option is set';
  throw badOption('destination', expected, basename(destination));
}
