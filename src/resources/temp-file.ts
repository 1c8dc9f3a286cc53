import { closeSync, type ReadStream, type WriteStream } from 'node:fs';
import { TempError } from '../base/errors.js';
import {
  badOption,
  checkCount,
  checkMode,
  checkSignal,
  warnOfExtraArgument,
  warnOfLikelyMistake,
  warnOfUnknownOptions,
} from '../base/options.js';
import { consuming } from '../bytes/capture.js';
import { type Content, checkContent, checkSize, knownSize, type SyncContent } from '../bytes/content.js';
import { OPEN_TO_REPLACE } from '../disk/descriptor.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import {
  checkNamePart,
  claimFile,
  claimFolder,
  fillOrUndo,
  fillOrUndoSync,
  PLACE_OPTIONS,
  type PlaceOptions,
} from '../lifecycle/claims/create.js';
import { openSync } from '../runtime/fs.js';
import { runAsync, runSync, type Steps } from '../runtime/steps.js';
import { checkHelperCall, type KeepOnErrorOption, runBody, runBodySync, type SyncBody } from './body.js';
import { FileWriter } from './file-writer.js';
import { readJson, toJson } from './json.js';
import { perform, performSync } from './perform.js';
import { type ReadStreamOptions, TempResource } from './resource.js';
import { readWhole, writeWhole } from './whole-file.js';

export interface FileOptions<C extends Content> extends PlaceOptions {
  /** The initial content. By default the file is empty. */
  content?: C | undefined;
  /** Content of more than this many bytes fails with `ERR_TEMP_LIMIT`, at creation and in later writes. */
  maxBytes?: number | undefined;
  /** The file's mode. The default is 0o600. */
  mode?: number | undefined;
  /** Aborts the creation. Nothing is left on disk. */
  signal?: AbortSignal | undefined;
}

export type FileNaming =
  | {
      /** The end of the name, including the dot: `'.tar.gz'`. */
      extension?: string | undefined;
      name?: undefined;
    }
  | {
      /** The exact file name. The file is made in a private folder, which is removed with it. */
      name?: string | undefined;
      extension?: undefined;
    };

/** Options of {@link TempFile.create}. */
export type TempFileOptions = FileOptions<Content> & FileNaming;
/** Options of {@link TempFile.createSync}. */
export type TempFileSyncOptions = FileOptions<SyncContent> & FileNaming;

/** @internal */
export const FILE_OPTIONS: readonly string[] = [
  ...PLACE_OPTIONS,
  'extension',
  'name',
  'content',
  'maxBytes',
  'mode',
  'signal',
];

/** A private temporary file. It is removed on disposal, or else when the process exits. */
export class TempFile extends TempResource {
  readonly #maxBytes: number;
  readonly #writer: FileWriter;
  readonly #readers = new Set<ReadStream>();

  private constructor(claim: Claim, maxBytes = Infinity) {
    super(claim);
    this.#maxBytes = maxBytes;
    this.#writer = new FileWriter(claim, maxBytes);
  }

  /** Creates the file and writes `content` to it. A failure or abort leaves nothing. */
  static create(options?: TempFileOptions): Promise<TempFile>;
  static create(options: TempFileOptions = {}, extra?: unknown): Promise<TempFile> {
    return consuming([options?.content], async () => {
      warnOfUnknownOptions('TempFile.create', options, FILE_OPTIONS);
      warnOfExtraArgument('TempFile.create(options)', extra);
      const claim = claimEmptyFile(options, false);
      if (options.content !== undefined || options.mode !== undefined) {
        await fillOrUndo(claim, options, (signal) => runAsync(fill(claim, options, signal), { signal }));
      }
      return new TempFile(claim, options.maxBytes);
    });
  }

  /** The synchronous form of {@link TempFile.create}. */
  static createSync(options: TempFileSyncOptions = {}): TempFile {
    warnOfUnknownOptions('TempFile.createSync', options, FILE_OPTIONS);
    const claim = claimEmptyFile(options, true);
    fillOrUndoSync(claim, options, () => runSync(fill(claim, options)));
    return new TempFile(claim, options.maxBytes);
  }

  /** Replaces the content. Writes that overlap run in the order of their calls. */
  write(content: Content): Promise<void>;
  write(content: Content, extra?: unknown): Promise<void> {
    return consuming([content], async () => {
      warnOfExtraArgument("A TempFile's write(content)", extra);
      this.#checkContent(content, false);
      await this.#writer.write(content);
    });
  }

  /** The synchronous form of {@link write}. It throws `ERR_TEMP_OPTION` while an asynchronous write is under way. */
  writeSync(content: SyncContent): void;
  writeSync(content: SyncContent, extra?: unknown): void {
    warnOfExtraArgument("A TempFile's writeSync(content)", extra);
    this.#checkContent(content, true);
    this.#writer.writeSync(content);
  }

  /** Reads the whole file: as bytes, or with an encoding as text. */
  read(): Promise<Buffer>;
  read(encoding: BufferEncoding): Promise<string>;
  read(encoding?: BufferEncoding): Promise<Buffer | string> {
    return perform(this[CLAIM], (signal) => readWhole(this.path, encoding, signal));
  }

  /** The synchronous form of {@link read}. */
  readSync(): Buffer;
  readSync(encoding: BufferEncoding): string;
  readSync(encoding?: BufferEncoding): Buffer | string {
    return performSync(this[CLAIM], () => readWhole(this.path, encoding));
  }

  /** Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark. Other content fails with `ERR_TEMP_JSON`. */
  readJson<T = unknown>(): Promise<T> {
    return perform(this[CLAIM], (signal) => readJson<T>(this.path, signal));
  }

  /** The synchronous form of {@link readJson}. */
  readJsonSync<T = unknown>(): T {
    return performSync(this[CLAIM], () => readJson<T>(this.path));
  }

  /** Replaces the content with JSON, indented by two spaces and with a final newline. */
  writeJson(value: unknown): Promise<void>;
  async writeJson(value: unknown, extra?: unknown): Promise<void> {
    return this.write(onlyValueToJson(value, extra));
  }

  /** The synchronous form of {@link writeJson}. */
  writeJsonSync(value: unknown): void;
  writeJsonSync(value: unknown, extra?: unknown): void {
    this.writeSync(onlyValueToJson(value, extra));
  }

  /** A stream that replaces the content. Disposal destroys it. */
  createWriteStream(): WriteStream;
  createWriteStream(extra?: unknown): WriteStream {
    warnOfExtraArgument('createWriteStream()', extra);
    return this.#writer.createStream([...this.#readers].some((reader) => reader.readable));
  }

  /** A stream of the content. Disposal destroys it. */
  createReadStream(options: ReadStreamOptions = {}): ReadStream {
    const reader = this.streamPath(this.path, options);
    this.#readers.add(reader);
    return reader.once('close', () => this.#readers.delete(reader));
  }

  #checkContent(content: Content, sync: boolean): void {
    checkContent('content', content, sync);
    checkSize(knownSize(content), this.#maxBytes, this.path);
  }
}

/** Runs `body` with a {@link TempFile}, removes the file, and returns what `body` returned or throws what it threw. */
export async function withTempFile<T>(
  body: (file: TempFile) => T | PromiseLike<T>,
  options: TempFileOptions & KeepOnErrorOption = {},
): Promise<T> {
  const create = () => TempFile.create(checkHelperCall('withTempFile', body, options, FILE_OPTIONS));
  return runBody(await consuming([options?.content], create), body, options);
}

/** The synchronous form of {@link withTempFile}. A body that returns a promise is `ERR_TEMP_OPTION`. */
export function withTempFileSync<T>(
  body: SyncBody<TempFile, T>,
  options: TempFileSyncOptions & KeepOnErrorOption = {},
): T {
  const file = TempFile.createSync(checkHelperCall('withTempFileSync', body, options, FILE_OPTIONS));
  return runBodySync(file, body, options);
}

/** Refuses `writeJson(name, value)`, the form of a TempDir, which would write the name in place of the value. */
function onlyValueToJson(value: unknown, extra: unknown): string {
  if (extra === undefined) return toJson(value);
  throw new TempError('ERR_TEMP_OPTION', "A TempFile's writeJson takes the value alone. Write writeJson(value).");
}

function checkFileOptions(options: TempFileOptions, sync: boolean): void {
  const { name, extension, content, maxBytes } = options;
  checkCount('maxBytes', maxBytes);
  checkMode(options.mode);
  if (content !== undefined) {
    checkContent('content', content, sync);
    if (maxBytes !== undefined) checkSize(knownSize(content), maxBytes);
  }
  checkSignal(options.signal);
  if (typeof extension === 'string' && /^[a-z\d]+$/i.test(extension)) {
    warnOfLikelyMistake(
      'extension',
      `extension is used exactly as given. You probably mean ".${extension}", with the dot.`,
    );
  }
  if (name === undefined) return;
  if (['', '.', '..'].includes(name)) throw badOption('name', 'the name of a file', name);
  checkNamePart('name', name);
  if (extension !== undefined) throw badOption('extension', 'left out when name is given', extension);
}

function claimEmptyFile(options: TempFileOptions, sync: boolean): Claim {
  checkFileOptions(options, sync);
  if (options.name === undefined) return claimFile(options, options.extension);
  const claim = claimFolder('file', options, options.name);
  fillOrUndoSync(claim, {}, () => closeSync(openSync(claim.path, 'wx', 0o600)));
  return claim;
}

function* fill({ path }: Claim, { content, maxBytes }: TempFileOptions, signal?: AbortSignal): Steps {
  if (content !== undefined)
    yield* writeWhole(path, content, { flags: OPEN_TO_REPLACE, mode: 0o600, maxBytes, signal });
}
