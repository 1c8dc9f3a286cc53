import { hostProcess } from '../../runtime/host.js';

const beingEmitted: unknown[] = [];

/** Whether a call of `process.emit(event)` is under way. It only knows of calls made since {@link watchEmit}. */
export function isBeingEmitted(event: string): boolean {
  return beingEmitted.includes(event);
}

/** Wraps `process.emit` for good. `afterExit` runs after the last `exit` listener, even if one of them throws. */
export function watchEmit(afterExit: () => void): void {
  const target = hostProcess as unknown as { emit(...args: unknown[]): unknown };
  const { emit } = target;
  target.emit = function (this: unknown, ...args: unknown[]): unknown {
    beingEmitted.push(args[0]);
    try {
      return emit.apply(this, args);
    } finally {
      beingEmitted.pop();
      if (args[0] === 'exit') afterExit();
    }
  };
}
