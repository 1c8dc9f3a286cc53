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
async function sweepOnceDead(folder: string, stemPart: string): Promise<void> {
  for (let round = 1; ; round++) {
    const names = attempt(() => readdirSync(folder))?.filter((name) => name.includes(stemPart));
    const [files] = groupByOwner(folder, names ?? []);
    if (!files) return;
    // On macOS only a thorough look shows a zombie. It starts a process, so it is taken ever more rarely.
    const thorough = round > 2 && Number.isInteger(Math.log2(round));
    if ((await runAsync(judge(files, { thorough }))) !== 'alive') return sweep(folder, { stemPart, thorough });
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
}

async function guard(firstFolder: string, stemPart: string): Promise<void> {
  let input = '';
  await new Promise((resolve) => {
    process.stdin.setEncoding('utf8').on('end', resolve).on('error', resolve);
    process.stdin.on('data', (text) => {
      input += text;
    });
  });
  const others = input.split('\n').flatMap((line) => attempt<string>(() => JSON.parse(line)) ?? []);
  for (const folder of [firstFolder, ...others]) await sweepOnceDead(folder, stemPart);
}

if (env.TEMPSCOPE_SWEEP_FOLDER) sweep(env.TEMPSCOPE_SWEEP_FOLDER, { within: env.TEMPSCOPE_SWEEP_WITHIN });
else guard(env.TEMPSCOPE_WATCH_FOLDER as string, env.TEMPSCOPE_WATCH_STEM as string);
