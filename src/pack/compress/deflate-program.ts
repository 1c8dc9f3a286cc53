// An extra thread's own side. The build turns this file into the string that extra-threads.ts runs.
import { parentPort } from 'node:worker_threads';
import { freeNow } from '../../archive/source/free-memory.js';
import { type Block, deflateBlockSync } from './block.js';

parentPort?.on('message', (block: Block) => {
  const output = deflateBlockSync(block);
  // A copy of just the right size, since all of the memory behind a view would be sent.
  const exact = new Uint8Array(output);
  parentPort?.postMessage(exact, [exact.buffer]);
  freeNow(output);
  freeNow(Buffer.from(block.bytes.buffer));
});
parentPort?.postMessage(undefined);
