import { attempt, ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { isThenable } from '../base/options.js';
import { printable } from '../base/text.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import type { TempResource } from './resource.js';

/** The option that the callback helpers take in addition to those of the resource. */
export interface KeepOnErrorOption {
  /** If the body throws, leave the resource in place for three days, and print its path on stderr. */
  keepOnError?: boolean | undefined;
}

/** @internal */
export { isThenable };

/** @internal Returns whether it was kept. */
export function keepAfterError(resource: TempResource): boolean {
  const kept = attempt(() => {
    resource[CLAIM].assertLive();
    resource[CLAIM].releaseForNow();
    return true;
  });
  if (kept) attempt(() => process.stderr.write(`tempscope: kept ${printable(resource.path)} after an error\n`));
  return kept === true;
}

/** @internal The body's error always wins. A cleanup error behind it stays on the resource's row in `leftovers()`. */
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
    // It is about to fail for want of its files, and the error below says why.
    result.then(ignore, ignore);
    attempt(() => resource.disposeSync());
    const message =
      'The body of a synchronous helper returned a promise. Use the helper without Sync, such as withTempDir, and await it.';
    throw new TempError('ERR_TEMP_OPTION', message);
  }
  resource.disposeSync();
  return result;
}
