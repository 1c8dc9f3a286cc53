import fs from 'node:fs';
import { expect } from 'vitest';
import { requireSource } from '../support/bundle.js';
import { runProgram } from '../support/child.js';
import { inWork, modeOf, posixTest } from '../support/sandbox.js';

const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

posixTest.each([
  ['normally', []],
  ['under the permission model', [PERMISSION, '--allow-fs-read=*', '--allow-fs-write=*']],
])('an open file gets its times, mode and owner, and a folder is flushed, %s', async (_, flags) => {
  const { code, stderr } = await runProgram(
    `const { setMode, setOwner, setTimes } = ${await requireSource('disk/attributes.ts')};
    const fd = fs.openSync('a', 'w');
    setOwner(fd, 'a', process.getuid(), process.getgid());
    setMode(fd, 'a', 0o640);
    setTimes(fd, 'a', 1000, 2000);
    await TempDir.createSync({ files: { b: 'b' } }).persist('flushed', { flush: true });`,
    { flags },
  );
  expect(code, stderr).toBe(0);
  expect([modeOf(inWork('a')), fs.statSync(inWork('a')).mtimeMs]).toEqual([0o640, 2_000_000]);
});
