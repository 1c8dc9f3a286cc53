// Timers and the time of day that a test's fake clock cannot change. Under fake timers a disposal would wait for ever,
// and under a fake date a kept folder would expire at once. To measure a duration, use `process.uptime()`:
// no library of fake timers replaces it.
import { setImmediate, setTimeout } from 'node:timers';
import { runInNewContext } from 'node:vm';
import { whenAborted } from './abort.js';

const sourceOf = (method: object): string => Function.prototype.toString.call(method);

/** Whether `method` is the built-in function `name`. A bound fake also prints as native code, but has another name. */
function isNative(method: { name: string }, name: string): boolean {
  return method.name === name && sourceOf(method).includes('[native code]');
}

// Saved at load, unless a test has faked them already. Node and Deno write their timers in JavaScript, so those are
// recognised by their source text. Bun's are native code.
const realSetTimeout =
  sourceOf(setTimeout).includes('new Timeout(') || isNative(setTimeout, 'setTimeout') ? setTimeout : undefined;
const realSetImmediate =
  sourceOf(setImmediate).includes('new Immediate(') || isNative(setImmediate, 'setImmediate')
    ? setImmediate
    : undefined;
let realDateNow: (() => number) | undefined = isNative(Date.now, 'now') ? Date.now : undefined;

/** What `Date.now()` gives when nothing fakes it. */
export function realNow(): number {
  realDateNow ??= runInNewContext('Date.now') as () => number;
  return realDateNow();
}

/** Calls back in the event loop's next turn, like `setImmediate`. */
export function onNextTurn(callback: () => void): void {
  if (realSetImmediate) {
    realSetImmediate(callback);
    return;
  }
  // A message also arrives in a later turn. It needs a new channel each time, because one port delivers up to a
  // thousand messages before it lets the event loop go on.
  const { port1, port2 } = newChannel();
  port1.once('message', () => {
    port1.close();
    callback();
  });
  port2.postMessage(0);
}

export interface Timer {
  cancel(): void;
  /** Lets the process end before the timer fires. */
  unref(): void;
}

/** Like `setTimeout`. */
export function afterDelay(callback: () => void, milliseconds: number): Timer {
  if (realSetTimeout) {
    const timer = realSetTimeout(callback, milliseconds);
    // `close` is a `clearTimeout` that no test replaces.
    return { cancel: () => void (timer as unknown as { close(): void }).close(), unref: () => void timer.unref() };
  }
  // The timeout of `Atomics.waitAsync` stands in for the timer. It does not keep the process alive, so an open port
  // with a listener does that.
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const { port1 } = newChannel();
  let isCancelled = false;
  port1.on('message', () => {});
  Promise.resolve(Atomics.waitAsync(cell, 0, 0, Math.max(milliseconds, 1)).value).then(() => {
    port1.close();
    if (!isCancelled) callback();
  });
  return {
    cancel(): void {
      isCancelled = true;
      Atomics.notify(cell, 0);
    },
    unref: () => port1.unref(),
  };
}

/** Resolves after the delay, or rejects with the signal's reason as soon as that fires. */
export function delay(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const timer = afterDelay(() => {
      stopListening();
      resolve();
    }, milliseconds);
    const stopListening = whenAborted(signal, (reason) => {
      timer.cancel();
      reject(reason);
    });
  });
}

function newChannel(): import('node:worker_threads').MessageChannel {
  return new (process.getBuiltinModule('node:worker_threads').MessageChannel)();
}
