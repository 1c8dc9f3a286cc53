import { badOption, checkSignal, checkType, isPathLike } from '../base/options.js';
import { isTempDir, toFolderPath } from '../lifecycle/claims/claim-key.js';
import { flattenTree, type Tree, type TreeItem } from '../resources/tree.js';
import type { PackOptions, StreamZipOptions } from './types.js';

export type Format = NonNullable<PackOptions['format']>;

export const SHARED_OPTIONS: readonly string[] = [
  'mtime',
  'level',
  'filter',
  'root',
  'symlinks',
  'onProgress',
  'onWarning',
  'signal',
];

/** The checked arguments of `pack`, `streamZip` or `streamTar`. */
export interface PackRequest extends Pick<StreamZipOptions, 'filter' | 'onProgress' | 'onWarning'> {
  /** An absolute folder, or the items of a tree. */
  source: string | TreeItem[];
  format: Format;
  mtime: Date | undefined;
  level: number;
  /** The names of the folders that everything goes under, outermost first. */
  root: string[];
  followsLinks: boolean;
  /** Whether a tree's entries are sorted, as a folder's always are, or stay in the order of its keys. */
  sortsTree: boolean;
}

export function toRequest(source: unknown, format: Format, options: StreamZipOptions): PackRequest {
  const { level = 6, symlinks = 'keep', filter, onProgress, onWarning } = options;
  const mtime = options.mtime === undefined ? undefined : new Date(options.mtime);
  if (Number.isNaN(mtime?.getTime())) throw badOption('mtime', 'a Date or milliseconds since 1970', options.mtime);
  if (!Number.isInteger(level) || level < 0 || level > 9) throw badOption('level', 'a whole number from 0 to 9', level);
  if (symlinks !== 'keep' && symlinks !== 'follow') throw badOption('symlinks', '"keep" or "follow"', symlinks);
  for (const name of ['filter', 'onProgress', 'onWarning'] as const) checkType(name, options[name], 'function');
  const root = splitRoot(options.root);
  checkSignal(options.signal);
  return {
    source: toSource(source),
    format,
    mtime,
    level,
    root,
    followsLinks: symlinks === 'follow',
    sortsTree: mtime !== undefined,
    filter,
    onProgress,
    onWarning,
  };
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
  const names = root?.split('/').filter((name) => name !== '' && name !== '.') ?? [];
  // Backslashes and drives are refused on every system, since the archive may be opened on Windows.
  if (names.includes('..') || /^\/|^[a-z]:|[\\\0]/i.test(root ?? '')) {
    throw badOption('root', 'a relative folder name such as "package", with no ".." or backslash', root);
  }
  return names;
}

export function formatOf(destination: string, format: unknown): Format {
  if (format === 'zip' || format === 'tar' || format === 'tgz') return format;
  if (format !== undefined) throw badOption('format', '"zip", "tar" or "tgz"', format);
  const ending = /\.(zip|tar|tgz|tar\.gz)$/i.exec(destination)?.[1]?.toLowerCase();
  if (ending) return ending === 'tar.gz' ? 'tgz' : (ending as Format);
  const expected = 'a name that ends in .zip, .tar, .tgz or .tar.gz, unless the format option is set';
  throw badOption('destination', expected, destination.split(/[\\/]/).pop());
}
