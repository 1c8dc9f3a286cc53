// The writer thread's own side. The build turns this file into the string that writer-thread.ts runs.

import { parentPort, workerData } from 'node:worker_threads';
import { lstatSync } from '../../../runtime/fs.js';
import { writeNewFile } from '../new-file.js';
import { type Order, type Reply, type Shared, STOPPED, WRITING } from './protocol.js';

const { root, gate, slots }: Shared = workerData;

// Under a mock of `fs`, the folder exists only for the main thread. This one then ends before it is given any work.
lstatSync(root);

function carryOut({ slot, paths, numbers }: Order): Reply {
  const bytes = slots[slot] as Uint8Array;
  const numberAt = (index: number): number => numbers[index] as number;
  Atomics.store(gate, WRITING, 1);
  try {
    for (let index = 0; index < paths.length && Atomics.load(gate, STOPPED) === 0; index++) {
      const at = 4 * index;
      writeNewFile(paths[index] as string, numberAt(at), numberAt(at + 1), bytes, numberAt(at + 2), numberAt(at + 3));
    }
    return {};
  } catch (error) {
    return { failure: { ...(error as object), message: (error as Error).message } };
  } finally {
    Atomics.store(gate, WRITING, 0);
    Atomics.notify(gate, WRITING);
  }
}

parentPort?.on('message', (order: Order) => parentPort?.postMessage(carryOut(order))).postMessage({});
