import { sep } from 'node:path';
import {
  checkMode,
  checkSignal,
  checkType,
  type PathLike,
  toAbsolutePath,
  warnOfUnknownOptions,
} from '../base/options.js';

/** Options of `persist`. */
export interface PersistOptions {
  /** Replace what is at the destination. Without this, an existing destination fails with `ERR_TEMP_EXISTS`. */
  overwrite?: boolean | undefined;
  /** For a folder: make the destination equal to it in place, touching only the files that differ. */
  update?: boolean | undefined;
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
  signal?: AbortSignal;
  mode?: number;
  /** The mode that the resource was created with, if one was asked for. */
  chosenMode?: number;
}

const PERSIST_OPTIONS: readonly string[] = ['overwrite', 'update', 'mode', 'signal'];

/** @internal */
export function toPersistRequest(destination: PathLike, options: PersistOptions, chosenMode?: number): PersistRequest {
  warnOfUnknownOptions('persist', options, PERSIST_OPTIONS);
  const { overwrite = false, update = false, mode, signal } = options;
  checkType('overwrite', overwrite, 'boolean');
  checkType('update', update, 'boolean');
  checkMode(mode);
  checkSignal(signal);
  const namesFolder = ['/', sep].some((separator) => String(destination).endsWith(separator));
  return {
    destination: toAbsolutePath('destination', destination),
    namesFolder,
    overwrite,
    update,
    mode,
    signal,
    chosenMode,
  };
}
