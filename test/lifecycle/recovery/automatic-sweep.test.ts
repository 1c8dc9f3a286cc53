import fs from 'node:fs';
import { sweep } from 'tempscope';
import { expect, test } from 'vitest';
import { killedAfter, runProgram, startProgram } from '../../support/child.js';
import { rounds } from '../../support/needs.js';
import { OWN } from '../../support/records.js';
import { box, exists } from '../../support/sandbox.js';
import { expectThousandsSweptBy, SCRIPTS } from './short-scripts.js';

const REPORT_CHILDREN = `
  const children = require('node:child_process');
  for (const name of ['spawn', 'spawnSync']) {
    const real = children[name];
    children[name] = (...args) => { say('started'); return real(...args); };
  }`;
const left = () => fs.readdirSync(box.temp);

test('thousands of files go after one run of a short script', () => expectThousandsSweptBy(SCRIPTS[0]));

test('so does one large folder', async () => {
  await killedAfter(`
    const dir = TempDir.createSync();
    for (let i = 0; i < ${rounds(2500)}; i++) fs.writeFileSync(dir.resolve(String(i)), '');
    ready();`);
  await runProgram(SCRIPTS[0]);
  await expect.poll(left).toEqual([]);
});

test.each(SCRIPTS)('with nothing to sweep, no process is started by: %s', async (script) => {
  expect((await runProgram(REPORT_CHILDREN + script)).stdout).toBe('');
  const owner = startProgram(OWN);
  const path = await owner.line();
  expect([(await runProgram(REPORT_CHILDREN + script)).stdout, exists(path)]).toEqual(['', true]);
  await owner.kill('SIGKILL');
  await sweep();
});

test('with the sweep switched off, a short script leaves them', async () => {
  const path = await killedAfter(OWN);
  const { stdout } = await runProgram(REPORT_CHILDREN + SCRIPTS[0], { env: { TEMPSCOPE_SWEEP: '0' } });
  expect([stdout, exists(path)]).toEqual(['', true]);
  await sweep();
});
