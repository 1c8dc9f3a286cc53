import { join } from 'node:path';
import { expect, test } from 'vitest';
import { start } from '../support/child.js';
import { rounds } from '../support/needs.js';
import { DIST, inWork, plant, ROOT } from '../support/sandbox.js';

const INSTALL = {
  'node:test': "require('node:test').mock.timers.enable()",
  sinon: `require(${JSON.stringify(join(ROOT, 'node_modules/@sinonjs/fake-timers'))}).install({ toNotFake: ['nextTick'] })`,
};
const LOAD = `const tempscope = require(${JSON.stringify(join(DIST, 'index.js'))})`;
const WORK = `(async () => {
  const files = Object.fromEntries(Array.from({ length: ${rounds(500)} }, (_, i) => [i % 10 + '/' + i, 'x']));
  const dir = await tempscope.TempDir.create({ files });
  const copy = await tempscope.TempDir.create({ from: dir });
  await tempscope.pack(copy, 'all.zip');
  await tempscope.extract('all.zip', dir, { overwrite: true });
  await copy.persist('published');
  const count = Object.keys(await dir.snapshot()).length;
  await dir.dispose();
  require('node:fs').writeSync(1, 'settled with ' + count);
})()`;

test.each(
  Object.keys(INSTALL).flatMap((tool) => [
    [tool, 'before'],
    [tool, 'after'],
  ]),
)('work on many files settles when the timers of %s are installed %s we load', async (tool, order) => {
  const setUp = order === 'before' ? [INSTALL[tool], LOAD] : [LOAD, INSTALL[tool]];
  plant('', { 'program.cjs': [...setUp, WORK].join(';\n') });
  const { stdout, stderr } = await start(process.execPath, [inWork('program.cjs')]).ended;
  expect(stdout, stderr).toBe(`settled with ${rounds(500)}`);
});

test.each(Object.keys(INSTALL))('a busy file is waited for when the timers of %s are installed first', async (tool) => {
  const work = `const fs = require('node:fs');
    const file = tempscope.TempFile.createSync();
    const { unlinkSync } = fs;
    fs.unlinkSync = () => { fs.unlinkSync = unlinkSync; throw Object.assign(new Error('busy'), { code: 'EBUSY' }); };
    file.dispose().then(() => fs.writeSync(1, 'exists: ' + fs.existsSync(file.path)))`;
  plant('', { 'program.cjs': [INSTALL[tool], LOAD, work].join(';\n') });
  const { stdout, stderr } = await start(process.execPath, [inWork('program.cjs')]).ended;
  expect(stdout, stderr).toBe('exists: false');
});
