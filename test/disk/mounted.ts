import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { privateMounts } from '../support/namespaces.js';
import { box, clearTemp, giveBoxToOrdinaryUser, inWork, modeOf, plant, treeOf } from '../support/sandbox.js';

const DATA = { precious: 'precious', 'inner/also': 'also' };
export const REPORT = '(error) => say(error.code + error.message)';

/** How each program ends, once its standard input has. The sweep's victim is killed instead. */
export const ENDINGS = {
  dispose: `await dir.dispose().catch(${REPORT});`,
  disposeSync: `try { dir.disposeSync(); } catch (error) { (${REPORT})(error); }`,
  exit: 'process.exit();',
  sweep: `process.kill(process.pid, 'SIGKILL');`,
};

/** Each mounts on one of the program's folders, and returns the mount point. They run side by side, to share the waits. */
export const PLACES = {
  top: (mounts, root) => mounts.bind(inWork('data'), root),
  deep: (mounts, root) => mounts.bind(inWork('data'), join(root, 'a/b')),
  file: (mounts, root) => mounts.bind(inWork('data/precious'), join(root, 'a/b/file')),
  belowReadOnly(mounts, root) {
    fs.chmodSync(join(root, 'a'), 0o500);
    return mounts.bind(inWork('data'), join(root, 'a/b'));
  },
  closedTop: (mounts, root) => mounts.bind(inWork('closed'), root),
};

export async function startOwner(mounts, ending, before = '') {
  const child = mounts.startProgram(`${before}
    becomeOrdinaryUser();
    configure({ sweep: false });
    const dir = TempDir.createSync({ parent: 'parent', files: { 'a/b/file': 'ours', 'other/file': 'ours' } });
    say(dir.path);
    fs.readFileSync(0);
    ${ENDINGS[ending]}`);
  return { child, root: await child.line() };
}

export async function prepare() {
  const mounts = await privateMounts();
  plant('data', DATA);
  plant('closed', DATA);
  plant('parent', {});
  giveBoxToOrdinaryUser();
  fs.chmodSync(inWork('closed'), 0);
  box.cleanups.push(clearTemp);
  return mounts;
}

export function expectDataUntouched() {
  expect([treeOf(inWork('data')), modeOf(inWork('data'))]).toEqual([DATA, 0o755]);
  expect([treeOf(inWork('closed')), modeOf(inWork('closed'))]).toEqual([DATA, 0]);
}

export const finish = ({ child }) => {
  child.process.stdin.end();
  return child.ended;
};

export async function expectNoMountEntered(ending, parentMode) {
  const mounts = await prepare();
  const places = Object.keys(PLACES);
  const owners = await Promise.all(places.map(() => startOwner(mounts, ending)));
  const points = places.map((place, index) => PLACES[place](mounts, owners[index].root));
  fs.chmodSync(inWork('parent'), parentMode);
  const results = await Promise.all(owners.map(finish));
  if (ending === 'sweep') await mounts.runProgram('becomeOrdinaryUser(); await tempscope.sweep();');

  expectDataUntouched();
  for (const [index, { root }] of owners.entries()) {
    if (points[index] !== root) expect(treeOf(root), places[index]).toEqual({ 'a/b/file': 'ours' });
    const { stdout, stderr } = results[index];
    if (ending !== 'sweep') expect(stdout + stderr, places[index]).toContain(`${points[index]}': something is mounted`);
    if (ending.startsWith('dispose')) expect(stdout).toContain('ERR_TEMP_CLEANUP');
  }

  for (const point of points) mounts.run('umount', point);
  fs.chmodSync(inWork('parent'), 0o755);
  await mounts.runProgram('becomeOrdinaryUser(); await tempscope.sweep();');
  expect(fs.readdirSync(inWork('parent'))).toEqual([]);
}
