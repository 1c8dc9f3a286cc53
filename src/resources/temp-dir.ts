import type { ReadStream } from 'node:fs';
import { TempError } from '../base/errors.js';
import {
  badOption,
  checkMode,
  checkSignal,
  checkType,
  type PathLike,
  refuseUnknownOptions,
  toAbsolutePath,
  warnOfExtraArgument,
  warnOfLikelyMistake,
  warnOfUnknownOptions,
} from '../base/options.js';
import { consuming } from '../bytes/capture.js';
import type { Content, SyncContent } from '../bytes/content.js';
import { copyContents } from '../disk/copy.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { CLAIM, type FolderLike, toFolderPath } from '../lifecycle/claims/claim-key.js';
import {
  claimFolder,
  fillOrUndo,
  fillOrUndoSync,
  PLACE_OPTIONS,
  type PlaceOptions,
} from '../lifecycle/claims/create.js';
import { runAsync, runSync, type Steps } from '../runtime/steps.js';
import { checkHelperCall, type KeepOnErrorOption, runBody, runBodySync, type SyncBody } from './body.js';
import { checkTemplate, copyIn, shouldCopy, type TemplateEntry } from './folder/copy-in.js';
import { exists, mkdir, move, remove, write } from './folder/edit.js';
import { resolveIn, targetOf } from './folder/paths.js';
import { diffTree, listTree, snapshotTree, type TreeDiff } from './folder/read-tree.js';
import { fillWithItems, writeItems } from './folder/write-tree.js';
import { readJson, toJson } from './json.js';
import { perform, performSync, type Work, whileUsing } from './perform.js';
import { type ReadStreamOptions, TempResource } from './resource.js';
import { contentsOf, flattenTree, isTree, type SyncTree, type Tree, type TreeFile, type TreeSymlink } from './tree.js';
import { readWhole } from './whole-file.js';

/** Options of {@link TempDir.create}. */
export interface TempDirOptions extends PlaceOptions {
  /** The files to write into the new folder. */
  files?: Tree | undefined;
  /** A folder whose contents are copied in, with modes and links, before `files`. */
  from?: FolderLike | undefined;
  /** Returns true for each entry of `from` to copy. It must be synchronous. A rejected folder is skipped whole. */
  filter?: ((entry: TemplateEntry) => boolean) | undefined;
  /** Lets the owner write to every copy of what `from` holds, though the original is read-only. */
  writable?: boolean | undefined;
  /** The folder's mode. The default is 0o700. */
  mode?: number | undefined;
  /** Aborts the creation. Nothing is left on disk. */
  signal?: AbortSignal | undefined;
}

/** Options of {@link TempDir.createSync}. */
export interface TempDirSyncOptions extends TempDirOptions {
  files?: SyncTree | undefined;
}

/** Options of {@link TempDir.cp}. */
export interface CopyOptions {
  /** Lets the owner write to every copy, though the original is read-only. */
  writable?: boolean | undefined;
}

/** @internal */
export const DIR_OPTIONS: readonly string[] = [
  ...PLACE_OPTIONS,
  'files',
  'from',
  'filter',
  'writable',
  'mode',
  'signal',
];

/**
 * A private temporary folder. It is removed with all it holds on disposal, or else when the process exits.
 *
 * Each `path` is relative to the folder. A path that leads outside it, even through a link, fails with `ERR_TEMP_PATH`.
 */
export class TempDir extends TempResource {
  /** Creates the folder and fills it. A failure or abort leaves nothing. */
  static create(options?: TempDirOptions): Promise<TempDir>;
  static create(options: TempDirOptions = {}, extra?: unknown): Promise<TempDir> {
    return consuming(contentsOf(options?.files), async () => {
      warnOfUnknownOptions('TempDir.create', options, DIR_OPTIONS);
      warnOfExtraArgument('TempDir.create(options)', extra);
      const { claim, fill } = claimEmptyFolder(options, false);
      if (fill) {
        const run = (signal: AbortSignal | undefined): Promise<void> => runAsync(fill(signal), { signal });
        await fillOrUndo(claim, options, (signal) => whileUsing(options.from, signal, run));
      }
      return new TempDir(claim);
    });
  }

  /** The synchronous form of {@link TempDir.create}. */
  static createSync(options: TempDirSyncOptions = {}): TempDir {
    warnOfUnknownOptions('TempDir.createSync', options, DIR_OPTIONS);
    const { claim, fill } = claimEmptyFolder(options, true);
    if (fill) fillOrUndoSync(claim, options, () => runSync(fill(undefined)));
    return new TempDir(claim);
  }

  /** The absolute path of something in the folder. It checks the path as a string, and does not follow links. */
  resolve(...segments: PathLike[]): string {
    return resolveIn(this.path, ...segments);
  }

  /** Writes a file or link, and makes the folders that lead to it. */
  write(path: PathLike, content: Content | TreeFile | TreeSymlink): Promise<void>;
  /** Writes a whole {@link Tree}. Files and links that already exist at its paths are replaced. */
  write(tree: Tree): Promise<void>;
  write(path: PathLike | Tree, content?: unknown, extra?: unknown): Promise<void> {
    warnOfExtraArgument('write(path, content)', extra);
    return perform(this[CLAIM], (signal) => write(this.path, path, content, signal), contentsOf(content ?? path));
  }

  /** The synchronous form of {@link write}. */
  writeSync(path: PathLike, content: SyncContent | TreeFile<SyncContent> | TreeSymlink): void;
  writeSync(tree: SyncTree): void;
  writeSync(path: PathLike | SyncTree, content?: unknown, extra?: unknown): void {
    warnOfExtraArgument('writeSync(path, content)', extra);
    performSync(this[CLAIM], () => write(this.path, path, content));
  }

  /** Reads a whole file: as bytes, or with an encoding as text. */
  read(path: PathLike): Promise<Buffer>;
  read(path: PathLike, encoding: BufferEncoding): Promise<string>;
  read(path: PathLike, encoding?: BufferEncoding): Promise<Buffer | string> {
    return perform(this[CLAIM], (signal) => readWhole(this.#follow(path), encoding, signal));
  }

  /** The synchronous form of {@link read}. */
  readSync(path: PathLike): Buffer;
  readSync(path: PathLike, encoding: BufferEncoding): string;
  readSync(path: PathLike, encoding?: BufferEncoding): Buffer | string {
    return performSync(this[CLAIM], () => readWhole(this.#follow(path), encoding));
  }

  /** Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark. Other content fails with `ERR_TEMP_JSON`. */
  readJson<T = unknown>(path: PathLike): Promise<T> {
    return perform(this[CLAIM], (signal) => readJson<T>(this.#follow(path), signal));
  }

  /** The synchronous form of {@link readJson}. */
  readJsonSync<T = unknown>(path: PathLike): T {
    return performSync(this[CLAIM], () => readJson<T>(this.#follow(path)));
  }

  /** Writes JSON, indented by two spaces and with a final newline. */
  writeJson(path: PathLike, value: unknown): Promise<void>;
  writeJson(path: PathLike, ...value: unknown[]): Promise<void> {
    return perform(this[CLAIM], (signal) => write(this.path, path, jsonArgument(value), signal));
  }

  /** The synchronous form of {@link writeJson}. */
  writeJsonSync(path: PathLike, value: unknown): void;
  writeJsonSync(path: PathLike, ...value: unknown[]): void {
    performSync(this[CLAIM], () => write(this.path, path, jsonArgument(value)));
  }

  /** A stream of one file. Disposal destroys it. */
  createReadStream(path: PathLike, options: ReadStreamOptions = {}): ReadStream {
    this[CLAIM].assertLive();
    return this.streamPath(this.#follow(path), options);
  }

  /** Whether a file, folder or link exists at `path`. A link counts even if its target is missing. */
  exists(path: PathLike): Promise<boolean> {
    return perform(this[CLAIM], () => exists(this.path, path));
  }

  /** The synchronous form of {@link exists}. */
  existsSync(path: PathLike): boolean {
    return performSync(this[CLAIM], () => exists(this.path, path));
  }

  /** Makes a folder and any missing parents. An existing folder is no error. */
  mkdir(path: PathLike, options?: never): Promise<void> {
    return perform(this[CLAIM], () => takesNo(options, 'mkdir', mkdir(this.path, path)));
  }

  /** The synchronous form of {@link mkdir}. */
  mkdirSync(path: PathLike, options?: never): void {
    performSync(this[CLAIM], () => takesNo(options, 'mkdirSync', mkdir(this.path, path)));
  }

  /** Removes a file, a link or a whole folder. A missing path is no error. To remove this folder itself, call `dispose`. */
  rm(path: PathLike, options?: never): Promise<void> {
    return perform(this[CLAIM], () => takesNo(options, 'rm', remove(this.path, path)));
  }

  /** The synchronous form of {@link rm}. */
  rmSync(path: PathLike, options?: never): void {
    performSync(this[CLAIM], () => takesNo(options, 'rmSync', remove(this.path, path)));
  }

  /** Copies a file or folder in from anywhere. `path` defaults to its name. Folders are merged, and files replaced. */
  async cp(source: PathLike | TempResource, path?: PathLike, options?: CopyOptions): Promise<void> {
    const run = (signal: AbortSignal | undefined): Promise<void> =>
      runAsync(copyIn(this.path, pathOfSource(source), path, isWritable('cp', options)), { signal });
    return this[CLAIM].activities.run((signal) => whileUsing(source, signal, run));
  }

  /** The synchronous form of {@link cp}. */
  cpSync(source: PathLike | TempResource, path?: PathLike, options?: CopyOptions): void {
    performSync(this[CLAIM], () => copyIn(this.path, pathOfSource(source), path, isWritable('cpSync', options)));
  }

  /** Moves or renames something within the folder, and makes the parents of `to`. A file at `to` is replaced. */
  mv(from: PathLike, to: PathLike, options?: never): Promise<void> {
    return perform(this[CLAIM], () => takesNo(options, 'mv', move(this.path, from, to)));
  }

  /** The synchronous form of {@link mv}. */
  mvSync(from: PathLike, to: PathLike, options?: never): void {
    performSync(this[CLAIM], () => takesNo(options, 'mvSync', move(this.path, from, to)));
  }

  /** The sorted paths of everything below `path`, at any depth. They are relative to `path` and use `/`. */
  list(path: PathLike = '', options?: never): Promise<string[]> {
    // In 0.1 `list` ignored its arguments, so a program may pass it options, or an index through `map`.
    if (isTree(path) || typeof path === 'number') {
      warnOfExtraArgument('list(path)', path);
      return this.list();
    }
    return perform(this[CLAIM], () => takesNo(options, 'list', listTree(this.#follow(path))));
  }

  /** The synchronous form of {@link list}. */
  listSync(path: PathLike = '', options?: never): string[] {
    return performSync(this[CLAIM], () => takesNo(options, 'listSync', listTree(this.#follow(path))));
  }

  /** The contents as a flat {@link Tree}, to compare in a test or to pass back as `files`. */
  snapshot(): Promise<SyncTree>;
  snapshot(extra?: unknown): Promise<SyncTree> {
    warnOfExtraArgument('snapshot()', extra);
    return perform(this[CLAIM], (signal) => snapshotTree(this.path, signal));
  }

  /** The synchronous form of {@link snapshot}. */
  snapshotSync(): SyncTree;
  snapshotSync(extra?: unknown): SyncTree {
    warnOfExtraArgument('snapshotSync()', extra);
    return performSync(this[CLAIM], () => snapshotTree(this.path));
  }

  /** What has been added, changed and removed, compared with a {@link Tree} such as an earlier snapshot. */
  diff(tree: Tree): Promise<TreeDiff> {
    return perform(this[CLAIM], (signal) => diffTree(this.path, tree, signal), contentsOf(tree));
  }

  /** The synchronous form of {@link diff}. */
  diffSync(tree: SyncTree): TreeDiff {
    return performSync(this[CLAIM], () => diffTree(this.path, tree));
  }

  #follow(path: PathLike): string {
    return targetOf(this.path, path);
  }
}

/** Runs `body` with a {@link TempDir}, removes the folder, and returns what `body` returned or throws what it threw. */
export async function withTempDir<T>(
  body: (dir: TempDir) => T | PromiseLike<T>,
  options: TempDirOptions & KeepOnErrorOption = {},
): Promise<T> {
  const create = () => TempDir.create(checkHelperCall('withTempDir', body, options, DIR_OPTIONS));
  return runBody(await consuming(contentsOf(options?.files), create), body, options);
}

/** The synchronous form of {@link withTempDir}. A body that returns a promise is `ERR_TEMP_OPTION`. */
export function withTempDirSync<T>(
  body: SyncBody<TempDir, T>,
  options: TempDirSyncOptions & KeepOnErrorOption = {},
): T {
  const dir = TempDir.createSync(checkHelperCall('withTempDirSync', body, options, DIR_OPTIONS));
  return runBodySync(dir, body, options);
}

/** The `node:fs` calls of the same names take options, and ignoring one such as `force: false` could cost a file. */
function takesNo<T>(options: unknown, call: string, steps: Steps<T>): Steps<T> {
  if (Object(options) === options) refuseUnknownOptions(call, options as object, []);
  return steps;
}

function isWritable(call: string, options: CopyOptions | undefined): boolean {
  if (Object(options) === options) refuseUnknownOptions(call, options as object, ['writable']);
  checkType('writable', options?.writable, 'boolean');
  return options?.writable === true;
}

/** `rest` are the arguments after the path. Other libraries take an indentation after the value, and ours is 2. */
function jsonArgument(rest: unknown[]): string {
  if (rest.length > 0 && (rest[1] ?? 2) === 2) return toJson(rest[0]);
  const message = 'Write writeJson(path, value). For another format, pass the result of JSON.stringify to write().';
  throw new TempError('ERR_TEMP_OPTION', message);
}

function pathOfSource(source: PathLike | TempResource): string {
  const claim: Claim | undefined = Object(source)[CLAIM];
  claim?.assertLive();
  return claim?.path ?? toAbsolutePath('source', source);
}

/** Checks the options, and makes the empty folder. `fill` is undefined if nothing more has to be done to it. */
function claimEmptyFolder(options: TempDirOptions, sync: boolean): { claim: Claim; fill?: Work } {
  const { from, files, filter, writable, mode } = options;
  if (isTree(from)) throw badOption('from', 'the path of a folder', from, 'To give the contents, write { files }.');
  const template = from === undefined ? undefined : toFolderPath('from', from);
  const items = files === undefined ? [] : flattenTree(files, sync);
  checkType('filter', filter, 'function');
  if (filter && template === undefined) warnOfLikelyMistake('filter', 'filter has no effect without from.');
  checkType('writable', writable, 'boolean');
  if (writable && template === undefined) warnOfLikelyMistake('writable', 'writable has no effect without from.');
  checkMode(mode);
  checkSignal(options.signal);
  if (template !== undefined) checkTemplate(template);

  const claim = claimFolder('dir', options);
  if (template === undefined && items.length === 0 && mode === undefined) return { claim };
  const fill: Work = (signal) => {
    if (template === undefined) return fillWithItems(claim.root, items, signal);
    const additions = writeItems(claim.root, items, signal);
    return copyContents(template, claim.root, { accept: (found) => shouldCopy(found, filter), additions, writable });
  };
  return { claim, fill };
}
