import fs from 'node:fs';
import { join } from 'node:path';
import { createZip, extract, extractOnce, sweep, TempFile } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { shortHash } from '../../src/base/text.js';
import { runProgram, startProgram } from '../support/child.js';
import { privateMounts, runContainer } from '../support/namespaces.js';
import { needs } from '../support/needs.js';
import { after, FREEZE, KILL, swapping } from '../support/publishing.js';
import {
  box,
  clearTemp,
  coded,
  exists,
  giveBoxToOrdinaryUser,
  inWork,
  isWindows,
  modeOf,
  plant,
  posixTest,
  treeOf,
  warningsDuring,
} from '../support/sandbox.js';

describe('a folder that a kill left missing', () => {
  const interrupt = async (run = runProgram) => {
    plant('dist', { version: 'old' });
    await run(swapping(KILL));
    expect(exists(inWork('dist'))).toBe(false);
  };

  test('comes back with the next publish beside it', async () => {
    await interrupt();
    clearTemp();
    await TempFile.createSync().persist(inWork('other'));
    expect(treeOf(box.work)).toEqual({ 'dist/version': 'old', other: '' });
  });

  test('comes back before a publish without overwrite looks for it', async () => {
    await interrupt();
    await expect(extract(createZip({ version: 'new' }), inWork('dist'))).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
    expect(treeOf(box.work)).toEqual({ 'dist/version': 'old' });
    await sweep();
  });

  test('comes back after a short script that only makes a temp file', async () => {
    await interrupt();
    await runProgram('withTempFileSync(() => {});');
    await expect.poll(() => [fs.readdirSync(box.work), fs.readdirSync(box.temp)]).toEqual([['dist'], []]);
    expect(treeOf(box.work)).toEqual({ 'dist/version': 'old' });
  });

  test('comes back though its parent was made only after the call had begun', async () => {
    const makeOld = `fs.mkdirSync('site/dist', { recursive: true }); fs.writeFileSync('site/dist/version', 'old')`;
    await runProgram(after('mkdirSync', '/tempscope-publish/.test(from)', makeOld) + swapping(KILL, 'site/dist'));
    expect(exists(inWork('site/dist'))).toBe(false);
    await sweep();
    expect(treeOf(box.work)).toEqual({ 'site/dist/version': 'old' });
  });

  test('comes back by the guardian', async () => {
    plant('dist', { version: 'old' });
    await runProgram(swapping(KILL), { env: { TEMPSCOPE_GUARDIAN: '1' } });
    await expect.poll(() => [fs.readdirSync(box.work), fs.readdirSync(box.temp)]).toEqual([['dist'], []]);
  });

  test.each([
    ['full', 'size=4k,nr_inodes=1'],
    ['read-only', 'ro'],
  ])('comes back when the temp root was %s, in a new container that has the volume elsewhere', async (_, options) => {
    const mounts = await privateMounts();
    mounts.tmpfs(box.temp, options);
    const { via } = mounts;
    const STAGE = plant('../stage', {});
    await interrupt((code) => runContainer(code, { via, hostname: 'one', env: { STAGE } }));
    const elsewhere = mounts.bind(box.work, join(box.base, 'elsewhere'));
    const end = await runContainer(`await tempscope.sweep({ parent: '${elsewhere}' });`, { via, hostname: 'two' });
    expect([end.stderr, treeOf(box.work)]).toEqual(['', { 'dist/version': 'old' }]);
  });

  posixTest('comes back with its read-only mode', async () => {
    fs.chmodSync(plant('dist', { version: 'old' }), 0o555);
    giveBoxToOrdinaryUser();
    await runProgram(`becomeOrdinaryUser(); ${swapping(KILL)}`);
    await runProgram('becomeOrdinaryUser(); await tempscope.sweep();');
    expect([treeOf(box.work), modeOf(inWork('dist'))]).toEqual([{ 'dist/version': 'old' }, 0o555]);
  });

  test('is only reported by a dry run', async () => {
    await interrupt();
    expect((await sweep({ parent: box.work, dryRun: true })).removed).toHaveLength(1);
    expect(exists(inWork('dist'))).toBe(false);
    await sweep();
  });

  test.each([
    ['an empty folder', {}, { dist: '/' }],
    ['a new build', { version: 'mine' }, { 'dist/version': 'mine' }],
  ])('is discarded without a word once %s has its name', async (_, files, expected) => {
    await interrupt();
    plant('dist', files);
    expect(await warningsDuring(() => TempFile.createSync().persist(inWork('other')))).toEqual([]);
    expect(treeOf(box.work)).toEqual({ ...expected, other: '' });
    await sweep();
  });

  test('comes back whole when several recover at once', async () => {
    const files = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [index, 'old']));
    plant('dist', files);
    await runProgram(swapping(KILL));
    const ends = await Promise.all([1, 2, 3].map(() => runProgram(`await tempscope.sweep({ parent: '.' });`)));
    await sweep();
    expect([ends.map(({ stderr }) => stderr), fs.readdirSync(box.work)]).toEqual([['', '', ''], ['dist']]);
    expect(treeOf(inWork('dist'))).toEqual(files);
  });
});

test('a folder that was swapped and then deleted on purpose stays deleted', async () => {
  plant('dist', { version: 'old' });
  await runProgram(`
    ${after('unlinkSync', '/hold-/.test(from)', KILL)}
    await TempDir.createSync({ files: { version: 'new' } }).persist('dist', { overwrite: true });`);
  fs.rmSync(inWork('dist'), { recursive: true });
  await sweep();
  expect(fs.readdirSync(box.work)).toEqual([]);
});

test('a killed merge stays half done, and running it again finishes it', async () => {
  const files = { a: 'new', 'folder/ours': 'new', m: 'new', z: 'new' };
  plant('out', { a: 'old', m: 'old', z: 'old' });
  await runProgram(`
    ${after('renameSync', `/[\\\\/]m$/.test(to)`, KILL)}
    await extract(createZip(${JSON.stringify(files)}), 'out', { overwrite: true });`);
  expect((await sweep()).failed).toEqual([]);
  expect(treeOf(inWork('out'))).toEqual({ ...files, z: 'old' });
  await extract(createZip(files), inWork('out'), { overwrite: true });
  expect(treeOf(inWork('out'))).toEqual(files);
});

describe('a forged note', () => {
  /** Makes the note of a killed swap say that the old folder belongs at `path`. */
  async function forge(path, uid) {
    plant('site/dist', { version: 'old' });
    await runProgram(swapping(KILL, 'site/dist'));
    const name = fs.readdirSync(inWork('site'), { recursive: true }).find((each) => each.endsWith('plan.json'));
    const file = inWork('site', name);
    const note = JSON.parse(fs.readFileSync(file, 'utf8'));
    for (const step of note.steps) step.path = path;
    fs.writeFileSync(file, JSON.stringify(note));
    if (uid) fs.chownSync(file, uid, uid);
    await sweep();
    expect(exists(file)).toBe(false);
    return exists(path);
  }

  test('reaches nothing outside the folder that it lies in', async () => {
    expect(await forge(join(plant('outside', {}), 'planted'))).toBe(false);
  });

  posixTest('does not lead through a link', async () => {
    fs.symlinkSync(plant('outside', {}), join(plant('site', {}), 'link'));
    expect(await forge(inWork('site/link/planted'))).toBe(false);
  });

  test('of another user reaches nothing that this user could not', async () => {
    needs('root');
    expect(await forge(join(plant('site/private', {}), 'planted'), 12345)).toBe(false);
  });
});

// Users' disks hold these. Never change what is planted here: a new format gets a test of its own.
describe('a lock folder of format 2', () => {
  const stem = 'v2-9f3c2a1b-0a1b2c3d4e5f6071-4026532001.4026531834-4242-987654-0123abcd-17';
  const there = (...names) => ['', 'there', ...names].join(isWindows ? '\\' : '/');
  const workspace = there('.tempscope-publish', stem, '3');
  const stamp = (name) => {
    const { ino, birthtimeNs, mtimeMs } = fs.lstatSync(inWork(name), { bigint: true });
    return { ino: `${ino}`, born: `${birthtimeNs}`, size: 3, mtime: Number(mtimeMs) };
  };
  async function recover(steps, files) {
    const plan = JSON.stringify({ base: there(), isUnixDisk: !isWindows, steps });
    plant('.tempscope-publish', { [`${stem}.hold-3`]: '', [`${stem}/3/plan.json`]: plan });
    plant(`.tempscope-publish/${stem}/3`, files);
    expect((await sweep({ parent: box.work, olderThan: 0 })).failed).toEqual([]);
    return treeOf(box.work);
  }

  test('with an update in it is discarded', async () => {
    plant('', { 'parent/replaced': 'new', added: 'new' });
    plant('made', {});
    const steps = [
      { op: 'mkdir', path: there('made') },
      { op: 'put', path: there('added'), from: join(workspace, '7'), stamp: stamp('added') },
      {
        op: 'put',
        path: there('parent', 'replaced'),
        from: join(workspace, '8'),
        stamp: stamp('parent/replaced'),
        backup: join(workspace, '1'),
      },
      { op: 'drop', path: there('stale', 'file'), backup: join(workspace, '2') },
      { op: 'rmdir', path: there('stale'), mode: 0o755, uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0 },
      { op: 'chmod', path: there('parent'), before: 0o755, after: 0o700 },
    ];
    expect(await recover(steps, { 1: 'old', 2: 'old' })).toEqual({ 'parent/replaced': 'new', added: 'new', made: '/' });
  });

  describe('with a half-finished extractOnce in it', () => {
    /** Lets a rival run `action` just after a recovery has listed the folder, and before it sets the mark. */
    async function recoverBeside(action) {
      const steps = ['a', 'b'].map((name) => ({ op: 'put', path: there(name), stamp: { size: 3 } }));
      const plan = JSON.stringify({ base: there(), steps });
      plant('out', { a: 'new', [`.tempscope-publish/${stem}/3/plan.json`]: plan });
      const recovery = `await tempscope.sweep({ parent: 'out', olderThan: 0 })`;
      const first = startProgram(`
        ${after('readdirSync', `/out$/.test(from) && !args[1]`, FREEZE)}
        say(JSON.stringify((${recovery}).failed));`);
      await first.line();
      await sweep({ parent: inWork('out'), olderThan: 0 });
      await action();
      plant('..', { go: '' });
      expect((await first.ended).stdout).toBe('frozen\n[]\n');
      return fs.readdirSync(inWork('out')).sort();
    }

    test('is marked by two recoveries at once, and neither fails', async () => {
      expect(await recoverBeside(() => {})).toEqual(['.tempscope-unfinished', 'a']);
    });

    test('is not marked by a slow recovery once another call has finished it', async () => {
      const finish = () => extractOnce(createZip({ a: 'new', b: 'new' }), inWork('out'));
      expect(await recoverBeside(finish)).toEqual(['a', 'b']);
    });
  });

  test('is left to a process of 0.2 that may still be recovering it', async () => {
    const recoverer = `.tempscope-publish/${stem.replace('-4242-', '-4343-')}.mend-${shortHash(stem)}`;
    plant('', { [`.tempscope-publish/${stem}/3/1`]: 'old', [recoverer]: '' });
    fs.utimesSync(inWork('.tempscope-publish', stem), 0, 0);
    await sweep({ parent: box.work, olderThan: 60_000 });
    expect(exists(inWork('.tempscope-publish', stem, '3/1'))).toBe(true);
    fs.utimesSync(inWork(recoverer), 0, 0);
    await sweep({ parent: box.work, olderThan: 60_000 });
    expect(fs.readdirSync(box.work)).toEqual([]);
  });

  test('with a swap in it gives the folder back', async () => {
    if (!isWindows) fs.mkdirSync(inWork('dist'), 0o300);
    const steps = [
      { op: 'drop', path: there('dist'), backup: join(workspace, '2') },
      { op: 'put', path: there('dist'), from: join(workspace, '1'), stamp: { ino: '1', born: '1' } },
    ];
    expect(await recover(steps, { '1/version': 'new', '2/version': 'old' })).toEqual({ 'dist/version': 'old' });
  });
});
