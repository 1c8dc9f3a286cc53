import { onNextTurn } from './clock.js';

/** A decoder in another thread waits for its next input until the slice ends, so a longer one would leave it idle. */
const SLICE_SECONDS = 0.002;

let sliceStart: number = process.uptime();
let nextTurn: Promise<void> | undefined;

/**
 * Small file-system calls are several times cheaper made directly than through the thread pool, so asynchronous work
 * makes them in short slices: `if (sliceIsOver()) await nextSlice()`. All such work shares one time budget.
 */
export function sliceIsOver(): boolean {
  return process.uptime() - sliceStart > SLICE_SECONDS;
}

export function nextSlice(): Promise<void> {
  nextTurn ??= new Promise((resolve) => {
    onNextTurn(() => {
      nextTurn = undefined;
      sliceStart = process.uptime();
      resolve();
    });
  });
  return nextTurn;
}
