// disposeWith(child, { kill: true })
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { PassThrough } from 'node:stream';
import { TempDir, withTempDir } from 'tempscope';
import { describe, expect, test, vi } from 'vitest';
import { runProgram, startProgram } from '../support/child.js';
import { box, clearTemp, coded, exists, inWork, isWindows, posixTest, text, thrownBy } from '../support/sandbox.js';

/** Like a browser, it makes its folder again whenever that is missing. It gives up once the test's folders are gone. */
const BROWSER = `const fs = require('fs'); const [folder, work] = process.argv.slice(1);
  const fill = () => { fs.mkdirSync(folder, { recursive: true }); fs.writeFileSync(folder + '/state', ''); };
  fill(); setInterval(() => (fs.existsSync(work) ? fill() : process.exit()), 5); console.log(process.pid);`;
const STUBBORN = `process.on('SIGTERM', () => {}); ${BROWSER}`;
const launcher = (program, then = '') =>
  `require('child_process').spawn(process.execPath, ['-e', ${JSON.stringify(program)}, ...process.argv.slice(1)], { stdio: 'inherit' })${then}`;

function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return !(exists('/proc/self/stat') && !isWindows && /\) Z /.test(text(`/proc/${pid}/stat`)));
  } catch {
    return false;
  }
}

async function startIn(dir, program, options) {
  const child = spawn(process.execPath, ['-e', program, dir.path, box.work], options);
  const closed = once(child, 'close');
  dir.disposeWith(child, { kill: true });
  const [line] = await once(child.stdout, 'data');
  return { child, closed, pid: Number(line) };
}

describe.each(['dispose', 'disposeSync'])('%s', (method) => {
  test('ends the child', async () => {
    const dir = await TempDir.create();
    const { pid, closed } = await startIn(dir, BROWSER);
    await dir[method]();
    expect([isRunning(pid), exists(dir.path)]).toEqual([false, false]);
    if (!isWindows) expect(await closed).toEqual([null, 'SIGTERM']);
  });

  posixTest('lets it finish while its files are there', async () => {
    const dir = await TempDir.create();
    const inner = await TempDir.create({ parent: dir });
    const note = `fs.writeFileSync(work + '/seen', String(fs.existsSync(${JSON.stringify(inner.path)})))`;
    const polite = `process.on('SIGTERM', () => setTimeout(() => { ${note}; process.exit(); }, 50)); ${BROWSER}`;
    const { closed } = await startIn(dir, polite);
    await dir[method]();
    expect([await closed, text(inWork('seen'))]).toEqual([[0, null], 'true']);
  });

  posixTest('kills the group of a detached child, also a member that ignores SIGTERM', async () => {
    const dir = await TempDir.create();
    const { pid } = await startIn(dir, launcher(STUBBORN), { detached: true });
    await dir[method]();
    expect([isRunning(pid), exists(dir.path)]).toEqual([false, false]);
  });
});

posixTest('a child that ignores SIGTERM is killed', async () => {
  const dir = await TempDir.create();
  const { closed } = await startIn(dir, STUBBORN);
  await dir.dispose();
  expect([await closed, exists(dir.path)]).toEqual([[null, 'SIGKILL'], false]);
});

posixTest('a group is ended after its leader has left', async () => {
  const dir = await TempDir.create();
  const { child, pid } = await startIn(dir, launcher(BROWSER, '.unref()'), { detached: true });
  if (child.exitCode === null) await once(child, 'exit');
  await dir.dispose();
  expect([isRunning(pid), exists(dir.path)]).toEqual([false, false]);
});

test('a child that closes first, or never starts, takes the resource along', async () => {
  const children = [spawn(process.execPath, ['-e', '']), spawn('no-such-program-anywhere').on('error', () => {})];
  const dirs = children.map((child) => TempDir.createSync().disposeWith(child, { kill: true }));
  await expect.poll(() => dirs.map(({ path }) => exists(path)), { timeout: 10_000 }).toEqual([false, false]);
});

test.each([
  ['dispose', true, (dir) => dir.dispose()],
  ['keep', false, (dir) => dir.keep()],
])('tied after %s, the child is ended: %s', async (_, isEnded, end) => {
  const dir = await TempDir.create({ parent: box.work });
  await end(dir);
  const child = spawn(process.execPath, ['-e', 'process.stdin.resume()']);
  const closed = once(child, 'close');
  dir.disposeWith(child, { kill: true });
  child.stdin.on('error', () => {}).end();
  expect((await closed)[0] !== 0).toBe(isEnded);
});

test.each([
  ['without kill', (dir, child) => dir.disposeWith(child).dispose()],
  ['after keep', (dir, child) => dir.disposeWith(child, { kill: true }).keep()],
  ['after persist', (dir, child) => dir.disposeWith(child, { kill: true }).persist(inWork('out'), { update: true })],
])('%s the child goes on', async (_, end) => {
  fs.mkdirSync(inWork('out'));
  const dir = await TempDir.create({ parent: box.work });
  const child = spawn(process.execPath, ['-e', 'process.stdin.resume()']);
  const closed = once(child, 'close');
  await end(dir, child);
  await dir.dispose();
  child.stdin.end();
  expect(await closed).toEqual([0, null]);
});

test('keepOnError keeps the folder and ends the child', async () => {
  const printing = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const body = async (dir) => Promise.reject({ dir, ...(await startIn(dir, BROWSER)) });
  const { dir, pid } = await thrownBy(() => withTempDir(body, { keepOnError: true }));
  printing.mockRestore();
  expect([isRunning(pid), exists(dir.path)]).toEqual([false, true]);
  clearTemp();
});

describe.each([false, true])('with detached %s', (detached) => {
  const program = `const dir = TempDir.createSync();
    const args = ['-e', ${JSON.stringify(BROWSER)}, dir.path, process.cwd()];
    const child = require('child_process').spawn(process.execPath, args, { detached: ${detached} });
    dir.disposeWith(child, { kill: true });
    await require('events').once(child.stdout, 'data');
    say(child.pid);`;

  test.each(['process.exit()', 'throw new Error()'])('an exit by "%s" ends the child', async (ending) => {
    const { stdout } = await runProgram(program + ending);
    expect([isRunning(Number(stdout)), fs.readdirSync(box.temp)]).toEqual([false, []]);
  });

  posixTest('so does a signal, and a child that has ended is not waited for', async () => {
    const parent = startProgram(`const kill = process.kill;
      process.kill = (pid, signal) => { if (signal) say(signal); return kill(pid, signal); };
      ${program} child.kill = (signal) => process.kill(child.pid, signal); say('ready');`);
    const pid = Number(await parent.line());
    await parent.line(1);
    const { signal, stdout } = await parent.kill('SIGINT');
    expect([signal, isRunning(pid), fs.readdirSync(box.temp)]).toEqual(['SIGINT', false, []]);
    expect([stdout.includes('SIGTERM'), stdout.includes('SIGKILL')]).toEqual([true, false]);
  });
});

posixTest('at exit, all children are ended together, before any resource is removed', async () => {
  // Each ends only once the other has had its SIGTERM too, and then notes whether the newest folder is still there.
  const polite = `const fs = require('fs'); const [name, newest] = process.argv.slice(1);
    const finish = () => { fs.writeFileSync(name, String(fs.existsSync(newest))); process.exit(); };
    process.on('SIGTERM', () => fs.writeFileSync(name, ''));
    setInterval(() => ['a', 'b'].every(fs.existsSync) && finish(), 5); console.log();`;
  await runProgram(`const [a, b, newest] = [1, 2, 3].map(() => TempDir.createSync());
    for (const [name, dir] of Object.entries({ a, b })) {
      const child = require('child_process').spawn(process.execPath, ['-e', ${JSON.stringify(polite)}, name, newest.path]);
      dir.disposeWith(child, { kill: true });
      await require('events').once(child.stdout, 'data');
    }
    process.exit();`);
  expect([text(inWork('a')), text(inWork('b'))]).toEqual(['true', 'true']);
});

test('kill is a boolean, for a child process', () => {
  using dir = TempDir.createSync();
  expect(() => dir.disposeWith(new PassThrough(), { kill: true })).toThrow(coded('ERR_TEMP_OPTION', /child process/));
  expect(() => dir.disposeWith(new PassThrough(), { kill: 'SIGTERM' })).toThrow(coded('ERR_TEMP_OPTION', /kill/));
});

posixTest('the child is ended even while a test has replaced process.kill with an empty function', async () => {
  const { stdout } = await runProgram(`const child = require('node:child_process').spawn('sleep', ['3']);
    process.kill = () => {};
    const dir = TempDir.createSync();
    dir.disposeWith(child, { kill: true });
    dir.disposeSync();
    child.on('exit', (_, signal) => say(signal));`);
  expect(stdout).toBe('SIGTERM\n');
});
