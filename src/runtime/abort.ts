import { ignore } from '../base/attempt.js';

/** Calls back with the reason when `signal` fires, at once if it already has. Returns a function that stops listening. */
export function whenAborted(signal: AbortSignal | undefined, callback: (reason: unknown) => void): () => void {
  if (!signal) return ignore;
  const onAbort = (): void => callback(signal.reason);
  if (signal.aborted) onAbort();
  else signal.addEventListener('abort', onAbort, { once: true });
  return () => signal.removeEventListener('abort', onAbort);
}

/** Settles as `promise` does, or rejects with the signal's reason as soon as that fires. The work itself goes on. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const stopListening = whenAborted(signal, reject);
    promise.then(resolve, reject).finally(stopListening);
  });
}
