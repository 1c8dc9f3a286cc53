import fs from 'node:fs';
import { join } from 'node:path';
import { sweep } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { PRELUDE, runProgram, start } from '../../support/child.js';
import { DIST, inWork } from '../../support/sandbox.js';
import { left, OWN } from './programs.js';

const THROW = `setImmediate(() => { throw new Error('first'); });`;
const REJECT = `Promise.reject(new Error('first'));`;
const MAKE = `say(TempDir.createSync({ files: { a: 'a' } }).disposed)`;
/** Installs the hooks, and owns nothing. */
const EARLIER = 'TempFile.createSync().disposeSync();';
const AGAIN = `throw new Error('second')`;

describe.each([
  ['an uncaughtException handler', (body) => `process.on('uncaughtException', () => { ${body} }); ${THROW}`],
  ['the same after a rejection', (body) => `process.on('uncaughtException', () => { ${body} }); ${REJECT}`],
  ['a monitor', (body) => `process.on('uncaughtExceptionMonitor', () => { ${body} }); ${THROW}`],
  ['a capture callback', (body) => `process.setUncaughtExceptionCaptureCallback(() => { ${body} }); ${THROW}`],
  ['a domain', (body) => `require('node:domain').create().on('error', () => { ${body} }).run(() => { ${THROW} });`],
])('when %s throws', (_, handling) => {
  test('what was owned lasts through it and is removed, and the status stays 7', async () => {
    const result = await runProgram(OWN + handling(`say(fs.existsSync(dir.path)); ${AGAIN}`));
    expect(result).toMatchObject({ code: 7, stdout: 'true\n', stderr: expect.stringContaining('Error: second') });
    expect(left()).toEqual([]);
  });

  test('a resource made in it is removed', async () => {
    expect(await runProgram(EARLIER + handling(`${MAKE}; ${AGAIN}`))).toMatchObject({ code: 7, stdout: 'false\n' });
    expect(left()).toEqual([]);
  });

  test('a first resource made in it is left to the sweep', async () => {
    expect(await runProgram(handling(`${MAKE}; ${AGAIN}`))).toMatchObject({ code: 7, stdout: 'false\n' });
    expect((await sweep()).removed).toHaveLength(1);
    expect(left()).toEqual([]);
  });
});

test('a handled error removes nothing', async () => {
  const handler = `process.on('uncaughtException', () => setImmediate(() => say(fs.existsSync(dir.path))));`;
  expect(await runProgram(OWN + handler + THROW)).toMatchObject({ code: 0, stdout: 'true\n' });
});

test('the report of an uncaught error still shows the line that threw', async () => {
  const { stderr } = await runProgram(`${OWN} process.on('uncaughtException', () => {\n${AGAIN} });\n${THROW}`);
  expect(stderr).toMatch(/^.*program-\d+\.cjs:2\r?\nthrow new Error\('second'\)/);
});

test('a worker whose handler throws cleans up by itself', async () => {
  const worker = `${PRELUDE} ${EARLIER} process.on('uncaughtException', () => { ${MAKE}; ${AGAIN} }); ${THROW}`;
  const { stdout } = await runProgram(`
    new (require('node:worker_threads').Worker)(${JSON.stringify(worker)}, { eval: true })
      .on('error', (error) => say(error.message)).on('exit', () => say(fs.readdirSync(process.env.TMPDIR).length));`);
  expect(stdout).toBe('false\nsecond\n0\n');
});

describe('a resource that is made during the exit is removed', () => {
  const inListener = (body) => `process.on('exit', () => { ${body} });`;
  const withSignalExit = `${OWN} fromProject('signal-exit').onExit(() => { ${MAKE} });`;
  test.each([
    ['after an uncaught error', EARLIER + inListener(MAKE) + THROW, 1],
    ['after an unhandled rejection', EARLIER + inListener(MAKE) + REJECT, 1],
    ['beside older ones', OWN + inListener(MAKE) + THROW, 1],
    ['by a listener that then throws', EARLIER + inListener(`${MAKE}; ${AGAIN}`) + THROW, 1],
    ['after process.exit', `${inListener(MAKE)} process.exit(3);`, 3],
    ['after an await', `${OWN} process.on('exit', async () => { await 0; await 0; ${MAKE}; });`, 0],
    ['by a library that runs after all listeners', withSignalExit, 0],
    ['by that library after an uncaught error', withSignalExit + THROW, 1],
  ])('%s', async (_, program, code) => {
    expect(await runProgram(program)).toMatchObject({ code, stdout: 'false\n' });
    expect(left()).toEqual([]);
  });

  test.each([THROW, REJECT])('by the guardian, if it is the first and follows %s', async (failure) => {
    expect(await runProgram(inListener(MAKE) + failure)).toMatchObject({ code: 1, stdout: 'false\n' });
    await expect.poll(left).toEqual([]);
  });

  test.each([1, 5])(
    'by the guardian, if the package is only loaded after an uncaught error (status %i)',
    async (code) => {
      const load = `require(${JSON.stringify(join(DIST, 'index.js'))})`;
      fs.writeFileSync(
        inWork('late.cjs'),
        inListener(`process.exitCode = ${code}; console.log(${load}.TempDir.createSync().disposed)`) + THROW,
      );
      expect(await start(process.execPath, ['late.cjs']).ended).toMatchObject({ code, stdout: 'false\n' });
      await expect.poll(left).toEqual([]);
    },
  );
});
