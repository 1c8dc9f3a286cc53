import type { ResourceLimits, Worker } from 'node:worker_threads';
import { attempt } from '../../base/attempt.js';
import { readFileSync } from '../../runtime/fs.js';
import { IS_NODE } from '../../runtime/host.js';

/** Ample for a few threads, each with its code range, stack and malloc arena. */
const ADDRESS_SPACE_FOR_THREADS: number = 2 ** 30;

/** Runs `program`, a script's text. Throws where no thread can start, as under the permission model. */
export function startThread(program: string, workerData?: unknown, limits?: ResourceLimits): Worker {
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  // It inherits no preloaded module, and does not touch the application's output.
  const isolation = { execArgv: [], env: {}, stdout: true, stderr: true };
  // The default reserves so much address space that under `ulimit -v` the whole process would die.
  const resourceLimits = { codeRangeSizeMb: 16, ...limits };
  return new Worker(program, { ...isolation, resourceLimits, eval: true, workerData });
}

/** Whether to start threads that only add speed. One that runs out of address space would end the whole process. */
export function canAffordThreads(): boolean {
  if (!IS_NODE) return false;
  const numberIn = (file: string, pattern: RegExp): number =>
    Number(attempt(() => pattern.exec(readFileSync(`/proc/self/${file}`, 'latin1'))?.[1]));
  const limit = process.platform === 'linux' && numberIn('limits', /^Max address space +(\d+)/m);
  return !limit || limit - 1024 * numberIn('status', /^VmSize:\s+(\d+)/m) > ADDRESS_SPACE_FOR_THREADS;
}
