import type { MessagePort } from 'node:worker_threads';
import { attempt } from '../../base/attempt.js';
import { IS_NODE } from '../../runtime/host.js';

/** Smaller buffers are not worth it, and may be part of Node's shared pool. */
const WORTH_FREEING: number = 256 * 1024;

let nowhere: MessagePort | undefined;

/**
 * Frees the whole allocation behind `bytes`, which nothing may use again. The collector would first let tens of
 * megabytes of these pile up, but memory that is sent through a closed port goes at once.
 */
export function freeNow({ buffer }: Buffer): void {
  if (!IS_NODE || buffer.byteLength < WORTH_FREEING) return;
  if (!nowhere) {
    nowhere = new (process.getBuiltinModule('node:worker_threads').MessageChannel)().port1;
    nowhere.close();
  }
  attempt(() => nowhere?.postMessage(null, [buffer as ArrayBuffer]));
}
