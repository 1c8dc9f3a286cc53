import { expect, test } from 'vitest';
import { box, clearTemp, posixTest } from '../support/sandbox.js';
import { foldersKeptIn, runVitest } from './run-vitest.js';

test.each([
  ['a worker for each file', []],
  ['one worker for all files', ['--no-isolate', '--no-file-parallelism']],
])('with %s, cleanups that run after afterAll are no leak', async (_, flags) => {
  const { code, stderr, files } = await runVitest(['shared-correct', 'shared-scope'], { flags });
  expect(code, stderr).toBe(0);
  expect(Object.values(files).map(({ status }) => status)).toEqual(['passed', 'passed']);
  expect(foldersKeptIn(box.temp)).toEqual([]);
  clearTemp();
});

test.each(['forks', 'threads'])('in the %s pool, a leak fails and shows the line that made it', async (pool) => {
  const { code, stderr, files } = await runVitest(['plain-leak', 'shared-leak'], { flags: [`--pool=${pool}`] });
  expect(code).toBe(1);
  for (const name of ['plain-leak', 'shared-leak']) {
    const message = expect.stringMatching(new RegExp(`^1 temp resource was never disposed[^]*${name}.spec.mjs:5:`));
    expect(files[name]).toMatchObject({ status: 'failed', message });
  }
  // What a worker's fixture leaks is known only after the last file.
  expect(stderr).toMatch(/Unhandled Rejection[\s\S]*never disposed:\n.*\n.*shared\.mjs:/);
  expect(foldersKeptIn(box.temp)).toEqual([]);
  clearTemp();
});

posixTest("control characters in a leak's path are escaped", async () => {
  const { files } = await runVitest(['plain-leak'], { env: { LEAK_PREFIX: 'a\x07' } });
  expect(files['plain-leak'].message).toContain(String.raw`/a\x07`);
  clearTemp();
});
