// The fixtures under a vitest whose private parts are not what they expect. The tests play that vitest's part.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { TempFile } from 'tempscope';
import { describe, expect, test, vi } from 'vitest';
import { box, clearTemp, DIST, exists, resourcesIn } from '../support/sandbox.js';

const { provideTempDir, provideTempScope, watchForLeftovers } = createRequire(import.meta.url)(
  join(DIST, 'vitest/support.js'),
);

describe.each([
  ['no list of hooks', { context: { onTestFinished() {} } }],
  ['a list that onTestFinished does not use', { context: { onTestFinished() {} }, onFinished: [] }],
  ['no context', {}],
])('with %s', (_, parts) => {
  const newTask = () => ({ name: 'a test', result: { state: 'pass', repeatCount: 0 }, ...parts });

  test('the fixtures of a test that passed go with their teardown, and the working folder is restored', async () => {
    process.chdir(box.work);
    await provideTempDir(newTask(), async (dir) => process.chdir(dir.path));
    await provideTempScope(newTask(), async (scope) => process.chdir((await scope.dir()).path));
    expect([resourcesIn(), process.cwd()]).toEqual([[], box.work]);
  });

  test('a test that failed keeps its folder, and the working folder is restored', async () => {
    const printing = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    const [task, error] = [newTask(), new Error('failed')];
    process.chdir(box.work);
    await provideTempDir(task, async (dir) => {
      process.chdir(dir.path);
      Object.assign(task.result, { state: 'fail', errors: [error] });
    });
    printing.mockRestore();
    expect([fs.readdirSync(/kept at (.*)/.exec(error.message)[1]), process.cwd()]).toEqual([[], box.work]);
    clearTemp();
  });
});

test('where test.extend is missing or cannot be replaced, a leak is still found', async () => {
  const check = watchForLeftovers([{}, Object.freeze({ extend() {} })]);
  const { path } = await TempFile.create();
  await expect(check()).rejects.toThrow(path);
  expect(exists(path)).toBe(false);
});
