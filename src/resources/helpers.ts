import { checkBody, checkType, warnOfExtraArgument, warnOfUnknownOptions } from '../base/options.js';
import { consuming } from '../bytes/capture.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { type KeepOnErrorOption, runBody, runBodySync } from './body.js';
import { DIR_OPTIONS, TempDir, type TempDirOptions, type TempDirSyncOptions } from './temp-dir.js';
import { FILE_OPTIONS, TempFile, type TempFileOptions, type TempFileSyncOptions } from './temp-file.js';
import { TempScope } from './temp-scope.js';
import { contentsOf } from './tree.js';

/** A body that must not return a promise. */
export type SyncBody<R, T> = ((resource: R) => T) &
  ([Extract<T, PromiseLike<unknown>>] extends [never]
    ? unknown
    : 0 extends 1 & T
      ? unknown
      : 'The body must not be async');

/** Runs `body` with a {@link TempFile}, removes the file, and returns what `body` returned or throws what it threw. */
export async function withTempFile<T>(
  body: (file: TempFile) => T | PromiseLike<T>,
  options: TempFileOptions & KeepOnErrorOption = {},
): Promise<T> {
  const file = await consuming([options?.content], () => {
    checkArguments('withTempFile', body, options, FILE_OPTIONS);
    return TempFile.make(options);
  });
  return runBody(file, body, options);
}

/** Runs `body` with a {@link TempDir}, removes the folder, and returns what `body` returned or throws what it threw. */
export async function withTempDir<T>(
  body: (dir: TempDir) => T | PromiseLike<T>,
  options: TempDirOptions & KeepOnErrorOption = {},
): Promise<T> {
  const dir = await consuming(contentsOf(options?.files), () => {
    checkArguments('withTempDir', body, options, DIR_OPTIONS);
    return TempDir.make(options);
  });
  return runBody(dir, body, options);
}

/** Runs `body` with a {@link TempScope}, disposes of it, and returns what `body` returned or throws what it threw. */
export function withTempScope<T>(body: (scope: TempScope) => T | PromiseLike<T>): Promise<T>;
export async function withTempScope<T>(body: (scope: TempScope) => T | PromiseLike<T>, extra?: unknown): Promise<T> {
  checkBody('withTempScope(body)', body);
  warnOfExtraArgument('withTempScope(body)', extra);
  // If the body and a deferred callback both fail, `leftovers()` does not show the callback's error, so warn of it.
  return runBody(new TempScope(), body, {}, warnOfFailedCleanup);
}

/** The synchronous form of {@link withTempFile}. A body that returns a promise is `ERR_TEMP_OPTION`. */
export function withTempFileSync<T>(
  body: SyncBody<TempFile, T>,
  options: TempFileSyncOptions & KeepOnErrorOption = {},
): T {
  checkArguments('withTempFileSync', body, options, FILE_OPTIONS);
  return runBodySync(TempFile.makeSync(options), body, options);
}

/** The synchronous form of {@link withTempDir}. A body that returns a promise is `ERR_TEMP_OPTION`. */
export function withTempDirSync<T>(
  body: SyncBody<TempDir, T>,
  options: TempDirSyncOptions & KeepOnErrorOption = {},
): T {
  checkArguments('withTempDirSync', body, options, DIR_OPTIONS);
  return runBodySync(TempDir.makeSync(options), body, options);
}

/** `known` names the resource's own options. Their values are checked when the resource is made. */
function checkArguments(call: string, body: unknown, options: KeepOnErrorOption, known: readonly string[]): void {
  checkBody(`${call}(body, options)`, body, options);
  warnOfUnknownOptions(call, options, [...known, 'keepOnError']);
  checkType('keepOnError', options.keepOnError, 'boolean');
}
