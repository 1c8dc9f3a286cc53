import { afterDelay } from './clock.js';
import { nextSlice, sliceIsOver } from './pace.js';

type Step = number | { sync(): unknown; async(): Promise<unknown> };

/**
 * Work that is written once, as a generator, and run by either {@link runSync} or {@link runAsync}. It yields a call
 * that may be slow, or a number of milliseconds to wait. Yielding 0 lets the event loop run if it is due a turn.
 */
export type Steps<T = void> = Generator<Step, T, unknown>;

/** A step with two forms: {@link runSync} calls `sync`, and {@link runAsync} awaits `async`. */
export function* slowCall<T>(sync: () => T, async: () => Promise<T>): Steps<T> {
  return (yield { sync, async }) as T;
}

/** A step that has no synchronous form. Use it only in steps that {@link runAsync} runs. */
export function asyncCall<T>(async: () => Promise<T>): Steps<T> {
  const cannotWait = (): never => {
    throw new Error('A synchronous call cannot wait for a promise.');
  };
  return slowCall(cannotWait, async);
}

export function runSync<T>(steps: Steps<T>): T {
  let next = steps.next();
  while (!next.done) next = takeStep(steps, next.value);
  return next.value;
}

/** Does synchronously what `steps` have just yielded, and runs them on to their next `yield`. */
export function takeStep<T>(steps: Steps<T>, step: Step): IteratorResult<Step, T> {
  let result: unknown;
  try {
    if (typeof step !== 'number') result = step.sync();
    else if (step > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, step);
  } catch (error) {
    return steps.throw(error);
  }
  return steps.next(result);
}

interface AsyncRun {
  /** When it fires, its reason is thrown inside the generator at the next step, so that `finally` blocks run. */
  signal?: AbortSignal;
  /** The work pauses every 10 ms, and does not keep the process alive during a pause. */
  background?: boolean;
}

export async function runAsync<T>(steps: Steps<T>, { signal, background }: AsyncRun = {}): Promise<T> {
  let awakeSince = process.uptime();
  let next = steps.next();
  while (!next.done) {
    const step = next.value;
    let result: unknown;
    try {
      let wait = typeof step === 'number' ? step : 0;
      if (background && process.uptime() - awakeSince > 0.01) wait ||= 1;
      if (wait > 0) {
        await sleep(wait, background);
        awakeSince = process.uptime();
      } else if (sliceIsOver()) await nextSlice();
      signal?.throwIfAborted();
      if (typeof step !== 'number') {
        result = await step.async();
        signal?.throwIfAborted();
      }
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(result);
  }
  return next.value;
}

function sleep(milliseconds: number, background?: boolean): Promise<void> {
  return new Promise<void>((resolve) => {
    const timer = afterDelay(resolve, milliseconds);
    if (background) timer.unref();
  });
}

/**
 * Throws the signal's reason into `steps` at their next `yield`. It is thrown again at every later one, so their
 * `catch` and `finally` blocks must not yield.
 */
export function* abortable<T>(steps: Steps<T>, signal: AbortSignal): Steps<T> {
  signal.throwIfAborted();
  let next = steps.next();
  while (!next.done) {
    let result: unknown;
    try {
      result = yield next.value;
      signal.throwIfAborted();
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(result);
  }
  return next.value;
}
