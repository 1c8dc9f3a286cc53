import { whenAborted } from './abort.js';
import { runAsync, runSync, type Steps, slowCall } from './steps.js';

/**
 * Runs `count` copies of `lane` side by side, which share out the work among themselves. A synchronous call runs one.
 * A failure stops the others at their next step, and is thrown once they have all ended and closed their files.
 */
export function inLanes(count: number, lane: (index: number) => Steps, signal: AbortSignal | undefined): Steps {
  const sideBySide = async (): Promise<void> => {
    const stop = new AbortController();
    const stopListening = whenAborted(signal, (reason) => stop.abort(reason));
    const failures: unknown[] = [];
    const run = (index: number): Promise<void> =>
      runAsync(lane(index), stop).catch((error) => {
        failures.push(error);
        stop.abort(error);
      });
    await Promise.all(Array.from({ length: count }, (_, index) => run(index)));
    stopListening();
    if (failures.length > 0) throw failures[0];
  };
  return slowCall(() => runSync(lane(0)), sideBySide);
}
