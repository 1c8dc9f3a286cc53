import { attempt, ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { checkBody, checkType, isThenable, pickOptions, warnOfUnknownOptions } from '../base/options.js';
import { printable } from '../base/text.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import type { TempResource } from './resource.js';

/** The option that the callback helpers take in addition to those of the resource. */
export interface KeepOnErrorOption {
  /** If the body throws, leave the resource in place for three days, and print its path on stderr. */
  keepOnError?: boolean | undefined;
}

/** A body that must not return a promise. */
export type SyncBody<R, T> = ((resource: R) => T) &
  ([Extract<T, PromiseLike<unknown>>] extends [never]
    ? unknown
    : 0 extends 1 & T
      ? unknown
      : 'The body must not be async');

/** @internal Checks what a helper takes beyond the resource's `known` options, and returns those for its `create`. */
export function checkHelperCall<O extends KeepOnErrorOption>(
  call: string,
  body: unknown,
  options: O,
  known: readonly string[],
): O {
  checkBody(`${call}(body, options)`, body, options);
  warnOfUnknownOptions(call, options, [...known, 'keepOnError']);
  checkType('keepOnError', options.keepOnError, 'boolean');
  return pickOptions(options, known);
}

/** @internal Does what `keepOnError` promises. Returns whether the resource was kept. */
export function keepAfterError(resource: TempResource): boolean {
  const claim = resource[CLAIM];
  if (claim.state !== 'live') return false;
  let caveat = '';
  try {
    claim.releaseForNow();
  } catch {
    // Its record could not be changed. Left in place, it can at least be looked at until a sweep comes.
    claim.abandon();
    caveat = ', but the next sweep may remove it';
  }
  attempt(() => process.stderr.write(`tempscope: kept ${printable(resource.path)} after an error${caveat}\n`));
  return true;
}

/**
 * @internal Runs `body`, and then disposes of the resource. If both fail, the body's error is thrown, and the cleanup
 * error goes to `onHiddenError`. It also shows in `leftovers()`.
 */
export async function runBody<R extends AsyncDisposable, T>(
  resource: R,
  body: (resource: R) => T | PromiseLike<T>,
  { keepOnError }: KeepOnErrorOption = {},
  onHiddenError: (error: unknown) => void = ignore,
): Promise<T> {
  let result: T;
  try {
    result = await body(resource);
  } catch (error) {
    const kept = keepOnError && CLAIM in resource && keepAfterError(resource as unknown as TempResource);
    if (!kept) await resource[Symbol.asyncDispose]().then(ignore, onHiddenError);
    throw error;
  }
  await resource[Symbol.asyncDispose]();
  return result;
}

/** @internal */
export function runBodySync<R extends TempResource, T>(
  resource: R,
  body: (resource: R) => T,
  { keepOnError }: KeepOnErrorOption,
): T {
  let result: T;
  try {
    result = body(resource);
  } catch (error) {
    if (!(keepOnError && keepAfterError(resource))) attempt(() => resource.disposeSync());
    throw error;
  }
  if (isThenable(result)) {
    // The promise will probably reject once its files are gone. That must not be an unhandled rejection.
    result.then(ignore, ignore);
    attempt(() => resource.disposeSync());
    const message =
      'The body of a synchronous helper returned a promise. Use the helper without Sync, such as withTempDir, and await it.';
    throw new TempError('ERR_TEMP_OPTION', message);
  }
  resource.disposeSync();
  return result;
}
