// The process of the guardian, and of the sweeper that finishes what a short script began.
// The build turns this file into the string that lifecycle/recovery/sweeper.ts runs.

import { attempt } from './base/attempt.js';
import { judge } from './lifecycle/recovery/liveness.js';
import { groupByOwner } from './lifecycle/recovery/record-format.js';
import { type SweepResult, type SweepRules, sweepRecords } from './lifecycle/recovery/sweep-records.js';
import { sweepLockFolder } from './publish/recover.js';
import { readdirSync } from './runtime/fs.js';
import { runAsync } from './runtime/steps.js';

const { env } = process;

function sweep(folder: string, rules: SweepRules): Promise<void> {
  const result: SweepResult = { removed: [], failed: [] };
  rules.recoverPublishing = (lockFolder, dead) => sweepLockFolder(lockFolder, {}, result, dead);
  return runAsync(sweepRecords(folder, rules, result));
}

/** The pipe also closes when only a worker ends, and a little before a dying process is quite gone. */
async function sweepOnceDead(): Promise<void> {
  const { TEMPSCOPE_WATCH_FOLDER: folder = '', TEMPSCOPE_WATCH_PREFIX: prefix = '' } = env;
  const names = attempt(() => readdirSync(folder))?.filter((name) => name.startsWith(prefix));
  const [footprint] = groupByOwner(folder, names ?? []);
  if (!footprint) return;
  if ((await runAsync(judge(footprint))) === 'alive') setTimeout(sweepOnceDead, 100);
  else await sweep(folder, { prefix });
}

if (env.TEMPSCOPE_SWEEP_FOLDER) sweep(env.TEMPSCOPE_SWEEP_FOLDER, {});
else if (env.TEMPSCOPE_PIPE_CLOSED) sweepOnceDead();
else process.stdin.once('end', sweepOnceDead).once('error', sweepOnceDead).resume();
