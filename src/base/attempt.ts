import { hasCode } from './errors.js';

export function ignore(): void {}

/** Returns undefined if `action` throws. It is for a step whose failure must not replace the caller's outcome. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Returns undefined if `action` fails with one of `codes`. Any other error is thrown. */
export function ignoring<T>(codes: string[], action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  }
}

/** Whether `action` ran without an error. With `codes`, any other error is thrown. */
export function succeeds(action: () => void, codes?: string[]): boolean {
  try {
    action();
    return true;
  } catch (error) {
    if (codes && !hasCode(error, ...codes)) throw error;
    return false;
  }
}
