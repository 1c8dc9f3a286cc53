// What it costs to clean up after a process that was killed.
import { compare, mb, ms, TMPFS, table } from '../harness/index.mjs';

export const order = 90;

const ENTRY = `${import.meta.dirname}/../../dist/index.js`;
/** A program that makes a temp folder, says so, and waits to be killed. */
const OWNER = `require(${JSON.stringify(ENTRY)}).TempDir.createSync({ files: { a: 'a' } });
console.log();
setInterval(Date, 1000);`;

const sweepAmongMany = async ({ owner, temp, timed }) => {
  const { once } = require('node:events');
  const fs = require('node:fs');
  const { sweep } = require('tempscope');
  const foreign = Array.from({ length: 100_000 }, (_, index) => `${temp}/foreign-${index}`);
  for (const path of foreign) fs.writeFileSync(path, '');
  const child = require('node:child_process').spawn(process.execPath, ['-e', owner]);
  await once(child.stdout, 'data');
  child.kill('SIGKILL');
  await once(child, 'exit');
  await timed(sweep);
  for (const path of foreign) fs.unlinkSync(path);
};

const guardian = async ({ owner, temp, timed, peakBytes }) => {
  const fs = require('node:fs');
  const { setTimeout: sleep } = require('node:timers/promises');
  const env = { ...process.env, TEMPSCOPE_GUARDIAN: '1' };
  const child = require('node:child_process').spawn(process.execPath, ['-e', owner], { env });
  await require('node:events').once(child.stdout, 'data');
  await sleep(200);
  const peak = peakBytes(fs.readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim());
  child.kill('SIGKILL');
  await timed(async () => {
    while (fs.readdirSync(temp).length > 0) await sleep(2);
  });
  return { peak };
};

/** A script that ends at once, alone and then after a killed run has left 5,000 files. */
const shortScript = async ({ entry, temp, ending }) => {
  const { spawnSync } = require('node:child_process');
  const fs = require('node:fs');
  const run = (code) => {
    const start = performance.now();
    spawnSync(process.execPath, [
      '-e',
      `const { TempFile, withTempFileSync } = require(${JSON.stringify(entry)}); ${code}`,
    ]);
    return performance.now() - start;
  };
  const script = `withTempFileSync(() => {}); ${ending}`;
  const alone = [run(script), run(script), run(script)].sort((a, b) => a - b)[1];
  run(`for (let i = 0; i < 5000; i++) TempFile.createSync(); process.kill(process.pid, 'SIGKILL');`);
  const start = performance.now();
  const delay = run(script) - alone;
  while (fs.readdirSync(temp).length > 0) await new Promise((done) => setTimeout(done, 20));
  return { delay, gone: performance.now() - start };
};

export default async ({ wants }) => {
  const row = table(`Cleaning up after a kill, on ${TMPFS.name}`, 'Work', 'Time', 'Peak memory');
  const measure = async (title, run) => {
    const [ours] = await compare([{ name: 'tempscope', run }], { on: TMPFS, input: { owner: OWNER }, rounds: 3 });
    row(title, ms(ours.ms), mb(ours.peak));
  };
  if (wants('sweep')) await measure('A sweep that finds one leftover among 100,000 foreign files', sweepAmongMany);
  for (const [title, ending] of wants('short')
    ? [
        ['A short script', ''],
        ['One that ends in `process.exit`', 'process.exit();'],
      ]
    : []) {
    const input = { entry: ENTRY, ending };
    const [ours] = await compare([{ name: 'tempscope', run: shortScript }], { on: TMPFS, input, rounds: 3 });
    row(`${title}, until the 5,000 files of a killed run are gone`, ms(ours.gone));
    row('How much longer that script takes', ms(ours.delay));
  }
  if (wants('guardian') && process.platform === 'linux') {
    await measure('From SIGKILL until the guardian is done (the memory is its own, while it waits)', guardian);
  }
};
