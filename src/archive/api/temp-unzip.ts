import type { Claim } from '../../lifecycle/claims/claim.js';
import {
  claimFolder,
  fillOrUndo,
  fillOrUndoSync,
  PLACE_OPTIONS,
  type PlaceOptions,
} from '../../lifecycle/claims/create.js';
import { type KeepOnErrorOption, runBody, runBodySync, type SyncBody } from '../../resources/body.js';
import { TempDir } from '../../resources/temp-dir.js';
import { nextSlice, sliceIsOver } from '../../runtime/pace.js';
import { runAsync, runSync } from '../../runtime/steps.js';
import type {
  ArchiveEntry,
  ArchiveOptions,
  ArchiveSource,
  ArchiveWarning,
  ExtractResult,
  MapOption,
  SyncArchiveSource,
} from '../types.js';
import { checkSyncCall, type Signature, withArchiveCall } from './arguments.js';

/** Options of {@link TempUnzip.create} and {@link TempUnzip.createSync}. */
export interface TempUnzipOptions extends ArchiveOptions, MapOption, PlaceOptions {
  /** The mode of the folder itself. The default is 0o700. */
  mode?: number | undefined;
}

const FOLDER_OPTIONS: string[] = [...PLACE_OPTIONS, 'mode', 'map'];

/** Lets the functions below call the private constructor. */
const construct = (claim: Claim, result: ExtractResult): TempUnzip => Reflect.construct(TempUnzip, [claim, result]);

/** Hides the static methods of `TempDir` from TypeScript, since `TempUnzip.create` takes other arguments. */
const Folder = TempDir as unknown as abstract new (claim: Claim) => TempDir;

/** A {@link TempDir} that holds an extracted archive. */
export class TempUnzip extends Folder {
  /** What was extracted, in the archive's order. */
  readonly entries: ArchiveEntry[];
  /** What was changed, guessed or left out. */
  readonly warnings: ArchiveWarning[];

  private constructor(claim: Claim, result: ExtractResult) {
    super(claim);
    this.entries = result.entries;
    this.warnings = result.warnings;
  }

  /** Extracts `source` into a new private folder. A failure or abort leaves nothing. */
  static create(source: ArchiveSource, options: TempUnzipOptions = {}): Promise<TempUnzip> {
    return unzip({ name: 'TempUnzip.create', options: FOLDER_OPTIONS }, source, options);
  }

  /** The synchronous form of {@link TempUnzip.create}, for a zip, tar or gzipped tar that is given as a path or bytes. */
  static createSync(source: SyncArchiveSource, options: TempUnzipOptions = {}): TempUnzip {
    return unzipSync({ name: 'TempUnzip.createSync', options: FOLDER_OPTIONS }, source, options);
  }
}

/** Extracts `source`, runs `body`, removes the folder, and returns what `body` returned or throws what it threw. */
export async function withExtractedZip<T>(
  source: ArchiveSource,
  body: (zip: TempUnzip) => T | PromiseLike<T>,
  options: TempUnzipOptions & KeepOnErrorOption = {},
): Promise<T> {
  return runBody(await unzip(helperSignature('withExtractedZip', body), source, options), body, options);
}

/** The synchronous form of {@link withExtractedZip}. A body that returns a promise is `ERR_TEMP_OPTION`. */
export function withExtractedZipSync<T>(
  source: SyncArchiveSource,
  body: SyncBody<TempUnzip, T>,
  options: TempUnzipOptions & KeepOnErrorOption = {},
): T {
  return runBodySync(unzipSync(helperSignature('withExtractedZipSync', body), source, options), body, options);
}

function helperSignature(name: string, body: unknown): Signature {
  return { name, options: [...FOLDER_OPTIONS, 'keepOnError'], callback: { body, parameters: 'source, body, options' } };
}

function unzip(signature: Signature, source: ArchiveSource, options: TempUnzipOptions): Promise<TempUnzip> {
  return withArchiveCall(signature, source, options, async (call) => {
    const claim = claimFolder('unzip', options);
    const fill = async (signal: AbortSignal): Promise<ExtractResult> => {
      // Making a process's first folder and loading the archive code each take some milliseconds. Let the loop run between.
      if (sliceIsOver()) await nextSlice();
      const { extractInto } = await import('../extract/extract-into.js');
      return runAsync(extractInto(call, claim.root, signal));
    };
    return construct(claim, await fillOrUndo(claim, options, fill));
  });
}

function unzipSync(signature: Signature, source: SyncArchiveSource, options: TempUnzipOptions): TempUnzip {
  const call = checkSyncCall(signature, source, options);
  const claim = claimFolder('unzip', options);
  const result = fillOrUndoSync(claim, options, () => {
    const { extractInto } = require('../extract/extract-into.js') as typeof import('../extract/extract-into.js');
    return runSync(extractInto(call, claim.root, options.signal));
  });
  return construct(claim, result);
}
