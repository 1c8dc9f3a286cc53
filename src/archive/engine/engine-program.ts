// The engine's worker. The build turns this file into the string that workers.ts runs.
import { parentPort, workerData } from 'node:worker_threads';
import type { EngineCode, Failure, Report, SharedMemory, Task } from './protocol.js';
import { SevenZip } from './seven-zip.js';
import { Input, Output } from './worker-io.js';

const shared: SharedMemory = workerData;
const send = (report: Report, transfer?: ArrayBuffer[]): void => parentPort?.postMessage(report, transfer);
const output = new Output(shared, send);
let code: EngineCode;
let engine: SevenZip | undefined;

async function carryOut(task: Task): Promise<Failure | undefined> {
  code = task.code ?? code;
  // The limit is checked only when the memory grows.
  if (engine && engine.memorySize > task.maxMemory) engine = undefined;
  try {
    engine ??= await SevenZip.start(code);
  } catch (error) {
    return { kind: 'start', reason: String((error as Error)?.message) };
  }
  const failure = engine.decode(task, new Input(shared, send, task.size), output);
  if (failure) engine = undefined;
  return failure;
}

parentPort?.on('message', async (task: Task) => {
  const failure = await carryOut(task);
  const bytes = output.takeRest();
  send({ kind: 'end', bytes, failure }, [bytes.buffer]);
});
