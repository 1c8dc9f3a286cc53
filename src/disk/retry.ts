// Work that fails only while another program has a file open is tried again.
import { hasCode } from '../base/errors.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';

/** On Windows, a virus scanner often keeps a new file open for a moment. These waits add up to five seconds. */
export const SCANNER_WAITS: number[] = IS_WINDOWS ? [10, 20, 40, 80, 160, 320, 640, 640, 640, 1280, 1280] : [];

export const isBusy = (error: unknown): boolean =>
  hasCode(error, 'EBUSY', 'EPERM', 'ENOTEMPTY', 'EEXIST', 'EMFILE', 'ENFILE');

/** `waits` has the milliseconds between one try and the next. */
export function* retryWhileBusy<T>(work: () => Steps<T>, waits: readonly number[]): Steps<T> {
  for (const wait of waits) {
    try {
      return yield* work();
    } catch (error) {
      if (!isBusy(error)) throw error;
      yield wait;
    }
  }
  return yield* work();
}

export function* despiteScanners<T>(call: () => T): Steps<T> {
  if (!IS_WINDOWS) return call();
  // biome-ignore lint/correctness/useYield: only the waits between the tries pause
  return yield* retryWhileBusy(function* () {
    return call();
  }, SCANNER_WAITS);
}
