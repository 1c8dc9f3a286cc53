// The exit hooks use a few private parts of Node. These programs take each away, as a later Node might.
import { expect, test } from 'vitest';
import { runProgram, startProgram } from '../../support/child.js';
import { posixTest } from '../../support/sandbox.js';
import { left, OWN } from './programs.js';

test.each(['_exiting', '_fatalException', 'reallyExit'])('without process.%s, the end cleans up', async (name) => {
  const end = await runProgram(`
    Object.defineProperty(process, '${name}', { get() {}, set() {} });
    ${OWN}`);
  expect([end.code, end.stderr, left()]).toEqual([0, '', []]);
});

test('after a library has put the original process.emit back, the end cleans up', async () => {
  const end = await runProgram(`const { emit } = process; ${OWN} process.emit = emit;`);
  expect([end.code, end.stderr, left()]).toEqual([0, '', []]);
});

posixTest.each([
  [
    'a signal handle that it does not know',
    `Object.defineProperty(process.versions, 'node', { value: '99.0.0' });
    require('node:async_hooks').executionAsyncResource = () => ({});`,
  ],
  ['no way to make a pipe blocking', 'process.stdout._handle.setBlocking = undefined;'],
])('on a Node with %s, a signal cleans up and ends the process', async (_, change) => {
  const child = startProgram(`${change} ${OWN} ready();`);
  await child.line();
  expect([await child.kill('SIGINT'), left()]).toMatchObject([{ signal: 'SIGINT', stderr: '' }, []]);
});
