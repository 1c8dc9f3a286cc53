export function ignore(): void {}

/** Runs a step whose failure must not replace the outcome that the caller is about to get. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
