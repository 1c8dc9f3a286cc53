import { rmdir, rmdirSync, unlink, unlinkSync } from '../runtime/fs.js';
import { type Steps, slowCall } from '../runtime/steps.js';
import type { RawPath } from './list-entries.js';

/** How far apart in a batch the paths are that the pool's threads work on at one time. */
const STRIDE = 64;

/** Starts to remove files or empty folders. Run the steps that it returns to wait for the end and get the errors. */
export function* startRemoving(paths: RawPath[], kind: 'file' | 'folder'): Steps<Steps<unknown[]>> {
  const [removeSync, remove] = kind === 'file' ? [unlinkSync, unlink] : [rmdirSync, rmdir];
  const errors: unknown[] = [];
  let finished: Promise<void> | undefined;
  const removeNow = (): void => {
    for (const path of paths) {
      try {
        removeSync(path);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  const handToPool = async (): Promise<void> => {
    finished = new Promise((resolve) => {
      let pending = paths.length;
      const onDone = (error: unknown): void => {
        if (error) errors.push(error);
        if (--pending === 0) resolve();
      };
      // Neighbours share a folder, and the pool's threads would wait for each other's lock on it.
      for (let first = 0; first < STRIDE; first++) {
        for (let at = first; at < paths.length; at += STRIDE) remove(paths[at] as RawPath, onDone);
      }
    });
  };
  yield* slowCall(removeNow, handToPool);
  return slowCall(
    () => errors,
    async () => (await finished) ?? errors,
  );
}
