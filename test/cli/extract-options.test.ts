import fs from 'node:fs';
import { expect, test } from 'vitest';
import { rawTar } from '../support/build-archive.js';
import { cli, node } from '../support/cli.js';
import { inWork, plant } from '../support/sandbox.js';

test('--touch gives files and folders the time of extraction', async () => {
  plant('', { 'a.tar': rawTar([{ name: 'src/', flag: '5' }, { name: 'src/main.c' }]) });
  const before = Date.now() - 2000;
  for (const flags of [['plain'], ['touched', '--touch'], ['once', '--touch', '--once']])
    expect(await cli(['extract', 'a.tar', ...flags])).toMatchObject({ code: 0, stderr: '' });
  const areNew = (out) => ['src', 'src/main.c'].map((name) => fs.statSync(inWork(out, name)).mtimeMs > before);
  expect(['plain', 'touched', 'once'].flatMap(areNew)).toEqual([false, false, true, true, true, true]);
  const show = node('console.log(fs.statSync(process.argv[1]).mtimeMs)', '{}/src/main.c');
  expect(Number((await cli(['run', 'a.tar', '--touch', ...show])).stdout)).toBeGreaterThan(before);
});

test('a link that leads out is refused with advice in flags', async () => {
  plant('', { 'a.tar': rawTar([{ name: 'link', flag: '2', target: '../outside' }]) });
  const { stderr } = await cli(['extract', 'a.tar', 'out']);
  expect(stderr).toContain('Use --symlinks skip-outside to extract the rest, or --symlinks keep if you trust');
});
