import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { TempDir, withTempDir, withTempFile, withTempScope } from 'tempscope';
import { expect, test, vi } from 'vitest';
import { PRELUDE, runProgram } from '../support/child.js';
import { box, clearTemp, exists, inWork, isWindows, plant, posixTest } from '../support/sandbox.js';

test.for(['dispose', 'disposeSync'])('%s removes a folder that holds the working folder', async (method) => {
  for (const inner of ['.', 'a/b', ...(isWindows ? ['A/B'] : [])]) {
    process.chdir(box.work);
    const dir = TempDir.createSync({ files: { 'a/b/c': 'c' } });
    process.chdir(dir.resolve(inner));
    await dir[method]();
    expect([exists(dir.path), process.cwd()]).toEqual([false, box.work]);
  }
});

test('a helper whose body changes into its folder returns its result', async () => {
  const before = process.cwd();
  const result = await withTempDir(({ path }) => {
    process.chdir(path);
    return path;
  });
  expect([exists(result), process.cwd()]).toEqual([false, before]);
});

test.each(['', 'process.exit(0)', 'throw new Error()'])('so does an exit by "%s"', async (ending) => {
  const { stderr } = await runProgram(
    `process.chdir(TempDir.createSync({ files: { a: {} } }).resolve('a')); ${ending}`,
  );
  expect(stderr).not.toContain('Could not remove');
  expect(fs.readdirSync(box.temp)).toEqual([]);
});

test('the working folder is left alone when it is elsewhere', () => {
  const dir = TempDir.createSync({ parent: box.work, files: { a: 'a' } });
  const lookalike = plant(join('.', `${dir.path.slice(box.work.length)}-2`), {});
  process.chdir(lookalike);
  dir.disposeSync();
  expect(process.cwd()).toBe(lookalike);
});

test.each([
  ['a move', {}],
  ['an update', { update: true }],
])('persist by %s goes back too', async (_, options) => {
  if (options.update) plant('out', {});
  process.chdir(box.work);
  const dir = TempDir.createSync({ files: { 'a/b': 'b' } });
  process.chdir(dir.resolve('a'));
  await dir.persist(inWork('out'), options);
  expect([exists(inWork('out/a/b')), exists(dir.path), process.cwd()]).toEqual([true, false, box.work]);
});

test('so does the private folder of a named file', async () => {
  process.chdir(box.work);
  await withTempFile(({ path }) => process.chdir(dirname(path)), { name: 'a' });
  expect(process.cwd()).toBe(box.work);
});

test('so does keepOnError, and keep does not', async () => {
  const { stdout } = await runProgram(`const start = process.cwd();
    await withTempDir((dir) => { process.chdir(dir.path); throw new Error(); }, { keepOnError: true }).catch(() => {});
    say(process.cwd() === start);
    await withTempDir((dir) => process.chdir(dir.keep()));
    say(process.cwd() === start);`);
  expect(stdout).toBe('true\nfalse\n');
  clearTemp();
});

test('if the earlier folder is gone, it goes to the nearest one above that', () => {
  process.chdir(plant('a/b/c', {}));
  const dir = TempDir.createSync();
  process.chdir(dir.path);
  fs.rmSync(inWork('a/b'), { recursive: true });
  dir.disposeSync();
  expect(process.cwd()).toBe(inWork('a'));
});

test.each(['the subfolder was removed', 'and cwd() had been called'])('it goes back though %s', async (variant) => {
  process.chdir(box.work);
  const dir = TempDir.createSync({ files: { a: {} } });
  process.chdir(dir.resolve('a'));
  if (variant.includes('cwd')) process.cwd();
  await dir.rm('a');
  await dir.dispose();
  expect(process.cwd()).toBe(box.work);
});

test('a scope unwinds through each of its folders', async () => {
  process.chdir(box.work);
  await withTempScope(async (scope) => {
    for (const parent of [undefined, undefined, '.']) process.chdir((await scope.dir({ parent })).path);
  });
  expect(process.cwd()).toBe(box.work);
});

test('it does not go back into a folder that is being removed', async () => {
  const first = TempDir.createSync({ files: { a: 'a' } });
  process.chdir(first.path);
  const second = TempDir.createSync();
  process.chdir(second.path);
  await Promise.all([first.dispose(), second.dispose()]);
  expect(process.cwd()).toBe(box.temp);
});

test('an outer folder goes back past an inner one', async () => {
  process.chdir(box.work);
  const outer = TempDir.createSync();
  process.chdir(outer.path);
  process.chdir(TempDir.createSync({ parent: outer }).path);
  await outer.dispose();
  expect(process.cwd()).toBe(box.work);
});

test('a mocked process.cwd moves nothing', () => {
  process.chdir(box.work);
  const cwd = vi.spyOn(process, 'cwd').mockReturnValue(box.base);
  const dir = TempDir.createSync();
  cwd.mockReturnValue(dir.path);
  dir.disposeSync();
  cwd.mockRestore();
  expect(process.cwd()).toBe(box.work);
});

posixTest('a worker thread, which cannot go back, still removes its folder', async () => {
  const worker = `const { parentPort } = require('worker_threads'); ${PRELUDE}
    const dir = TempDir.createSync();
    parentPort.once('message', () => dir.dispose()).postMessage(dir.path);`;
  const { stdout, code } = await runProgram(`
    const worker = new (require('worker_threads').Worker)(${JSON.stringify(worker)}, { eval: true });
    const [path] = await require('events').once(worker, 'message');
    process.chdir(path);
    worker.on('exit', () => say(fs.existsSync(path))).postMessage('dispose');`);
  expect([stdout, code]).toEqual(['false\n', 0]);
});
