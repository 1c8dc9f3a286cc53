import fs from 'node:fs';
import { expect, test } from 'vitest';
import { box, inWork, treeOf } from '../support/sandbox.js';
import { expectDataUntouched, expectNoMountEntered, finish, PLACES, prepare, REPORT, startOwner } from './mounted.js';

test('dispose enters no mount, and removes the rest', () => expectNoMountEntered('dispose', 0o755));

test('without /proc, a read-only parent still hides no mount', async () => {
  const mounts = await prepare();
  const hideProc = `require('node:child_process').execSync('mount -t tmpfs none /proc/' + process.pid);`;
  const [top, closedTop, plain] = await Promise.all([1, 2, 3].map(() => startOwner(mounts, 'disposeSync', hideProc)));
  PLACES.top(mounts, top.root);
  PLACES.closedTop(mounts, closedTop.root);
  fs.chmodSync(inWork('parent'), 0o555);
  await Promise.all([top, closedTop, plain].map(finish));
  expectDataUntouched();
  expect(treeOf(plain.root)).toEqual({});
});

test('a file that is mounted on a temp file is neither removed nor emptied', async () => {
  const mounts = await prepare();
  const { stdout } = await mounts.runProgram(`
    const file = TempFile.createSync();
    const run = (...command) => require('node:child_process').execFileSync(command[0], command.slice(1));
    run('mount', '--bind', 'data/precious', file.path);
    await file.dispose().catch(${REPORT});
    run('umount', file.path);`);
  expect(stdout).toMatch(/ERR_TEMP_CLEANUP.*something is mounted/);
  expectDataUntouched();
  expect(fs.readdirSync(box.temp)).toEqual([]);
});
