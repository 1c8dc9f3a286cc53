import fs from 'node:fs';
import { sweep } from 'tempscope';
import { expect, test } from 'vitest';
import { killedAfter, PRELUDE, runProgram, startProgram } from '../../support/child.js';
import { box, exists, isWindows, linuxTest, plant, posixTest, resourcesIn, treeOf } from '../../support/sandbox.js';

const env = { TEMPSCOPE_GUARDIAN: '1', TEMPSCOPE_SWEEP: '0' };
const OWN = `TempDir.createSync({ parent: '.', files: { a: 'a' } }); TempFile.createSync();`;
const left = () => [...fs.readdirSync(box.temp), ...fs.readdirSync(box.work)];

function guardians() {
  return fs.readdirSync('/proc').filter((pid) => {
    try {
      return fs.readFileSync(`/proc/${pid}/environ`, 'latin1').includes(`TEMPSCOPE_WATCH_FOLDER=${box.temp}`);
    } catch {
      return false;
    }
  });
}

test.each([
  ['the environment', OWN, env],
  ['configure', `configure({ guardian: true }); ${OWN}`, {}],
  ['configure, afterwards', `${OWN} configure({ guardian: true });`, {}],
])('cleans up after SIGKILL when switched on by %s', async (_, code, env) => {
  const child = startProgram(`${code} ready();`, { env });
  await child.line();
  expect(resourcesIn()).toHaveLength(1);
  await child.kill('SIGKILL');
  await expect.poll(left).toEqual([]);
});

posixTest('cleans up after a kill of the process group', async () => {
  const child = startProgram(`${OWN} ready();`, { env, detached: true });
  await child.line();
  process.kill(-child.process.pid, 'SIGKILL');
  await expect.poll(left).toEqual([]);
});

test('cleans up after running out of memory, and spares what was kept', async () => {
  const { stdout, code } = await runProgram(
    `TempFile.createSync(); say(TempFile.createSync({ parent: '.' }).keep()); for (const hoard = []; ; ) hoard.push(new Array(1e5).fill(1));`,
    { env, flags: ['--max-old-space-size=16'] },
  );
  expect(code).not.toBe(0);
  await expect.poll(() => fs.readdirSync(box.temp)).toEqual([]);
  expect(exists(stdout.trim())).toBe(true);
});

test.each([
  ['the main thread', 'configure({ guardian: true });', {}],
  ['the environment', '', env],
])('switched on by %s, it covers a terminated worker', async (_, setup, env) => {
  const code = `${PRELUDE} ${OWN} require('node:worker_threads').parentPort.postMessage(0); stay();`;
  const result = await runProgram(
    `${setup} const worker = new (require('node:worker_threads').Worker)(${JSON.stringify(code)}, { eval: true });
    worker.on('message', async () => { await worker.terminate(); say(fs.readdirSync('.').filter((name) => name[0] !== '.').length); });`,
    { env },
  );
  expect(result).toMatchObject({ code: 0, stdout: '1\n' });
  await expect.poll(left).toEqual([]);
});

test('leaves other processes alone', async () => {
  const path = await startProgram(
    `ready(TempDir.createSync({ parent: '.', files: { a: 'a' } }).path); process.stdin.on('end', process.exit).resume();`,
    { env },
  );
  const other = await path.line();
  await runProgram(`TempFile.createSync(); process.kill(process.pid, 'SIGKILL');`, { env });
  await expect.poll(resourcesIn).toEqual([]);
  expect(treeOf(other)).toEqual({ a: 'a' });
  path.process.stdin.end();
  await path.ended;
});

linuxTest('there is one, it holds none of our output, and it leaves after a clean exit', async () => {
  const child = startProgram(`${OWN} say('ready'); process.stdin.resume();`, { env });
  await child.line();
  await expect.poll(guardians).toHaveLength(1);
  expect([1, 2].map((fd) => fs.readlinkSync(`/proc/${guardians()[0]}/fd/${fd}`))).toEqual(['/dev/null', '/dev/null']);
  child.process.stdin.end();
  expect(await child.ended).toMatchObject({ code: 0, stderr: '' });
  await expect.poll(guardians).toEqual([]);
});

test('one guardian covers any number of temp roots', async () => {
  const names = Array.from({ length: 50 }, (_, index) => (isWindows ? `${index}` : `${index} *\\n\n"é`));
  const roots = names.map((name) => plant(name, {}));
  const started = await killedAfter(
    `const children = require('node:child_process');
    const { spawn } = children;
    let started = 0;
    children.spawn = (...args) => (started++, spawn(...args));
    for (const root of ${JSON.stringify(roots)}) {
      process.env.TMPDIR = process.env.TEMP = root;
      const dir = TempDir.createSync();
      if (root === ${JSON.stringify(roots[0])}) dir.disposeSync();
    }
    setTimeout(() => ready(started), 100);`,
    { env },
  );
  expect(started).toBe('1');
  await expect.poll(() => roots.flatMap((root) => fs.readdirSync(root))).toEqual([]);
});

linuxTest('once it is switched off, it leaves and a kill is left to the sweep', async () => {
  const child = startProgram(`${OWN} ready(); process.stdin.on('data', () => configure({ guardian: false }));`, {
    env,
  });
  await child.line();
  await expect.poll(guardians).toHaveLength(1);
  child.process.stdin.write('off');
  await expect.poll(guardians).toEqual([]);
  await child.kill('SIGKILL');
  expect((await sweep()).removed).toHaveLength(2);
});

test('where it cannot start, a warning says why and the resources still work', async () => {
  const { code, stderr } = await runProgram(`process.pkg = {}; ${OWN} await new Promise(setImmediate);`, { env });
  expect(stderr).toContain('The guardian did not start: a single executable cannot run it.');
  expect([code, left()]).toEqual([0, []]);
});
