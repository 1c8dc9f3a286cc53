import fs from 'node:fs';
import { dirname, join, parse } from 'node:path';
import { PassThrough } from 'node:stream';
import {
  createZip,
  extract,
  extractOnce,
  leftovers,
  pack,
  sweep,
  symlink,
  TempDir,
  TempFile,
  file as withMode,
} from 'tempscope';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { runProgram } from '../support/child.js';
import { withFaults } from '../support/faults.js';
import { has } from '../support/needs.js';
import {
  asOrdinaryUser,
  box,
  coded,
  exists,
  inWork,
  isWindows,
  modeOf,
  OTHER_DEVICE,
  plant,
  posixTest,
  testUnless,
  text,
  thrownBy,
  treeOf,
} from '../support/sandbox.js';

describe.each(['the same device', 'another device'])('from %s', (where) => {
  const here = testUnless(where === 'another device' && !OTHER_DEVICE, 'needs a second device');
  const place = () => {
    if (where === 'the same device') return {};
    const parent = fs.mkdtempSync(join(OTHER_DEVICE, 'tempscope-test-'));
    // This also fails the test if anything is left there.
    onTestFinished(() => fs.rmdirSync(parent));
    return { parent };
  };

  here.each([{}, { name: 'named.txt' }])('a file %j moves into place, flushed first', async (options) => {
    const file = await TempFile.create({ ...place(), ...options, content: 'new' });
    process.chdir(box.work);
    const calls = [];
    const result = await withFaults(
      (call) => void calls.push(call),
      () => file.persist('out.txt'),
    );
    expect([result, treeOf(box.work), file.disposed, exists(file.path)]).toEqual([
      inWork('out.txt'),
      { 'out.txt': 'new' },
      true,
      false,
    ]);
    expect(calls.slice(0, calls.lastIndexOf('link'))).toContain('fsync');
  });

  here('a folder replaces the old one whole', async () => {
    plant('dist', { old: 'old', both: 'old' });
    const [link, linked] = has('links') ? [{ to: symlink('both') }, { 'dist/to': '-> both' }] : [];
    const dir = await TempDir.create({
      ...place(),
      files: { both: 'new', 'a/b': withMode('b', { mode: 0o755 }), ...link },
    });
    await expect(dir.persist(inWork('dist'))).rejects.toEqual(coded('ERR_TEMP_EXISTS', /overwrite/));
    await dir.persist(inWork('dist'), { overwrite: true });
    expect(treeOf(box.work)).toEqual({ 'dist/both': 'new', 'dist/a/b': 'b', ...linked });
    expect(exists(dir.path)).toBe(false);
  });

  here.each([TempFile, TempDir])('%o never replaces what wins a race', async (Resource) => {
    await using resource = await Resource.create(place());
    const target = inWork('target');
    const race = (call, args) => {
      if (['link', 'mkdir', 'rename'].includes(call) && args.includes(target) && !exists(target)) {
        if (Resource === TempFile) fs.writeFileSync(target, 'theirs');
        else fs.mkdirSync(target);
      }
    };
    expect(await withFaults(race, () => thrownBy(() => resource.persist(target)))).toEqual(coded('ERR_TEMP_EXISTS'));
    expect([treeOf(box.work), resource.disposed]).toEqual([{ target: Resource === TempFile ? 'theirs' : '/' }, false]);
  });

  (isWindows ? posixTest : here)('the mode is the normal one, the replaced one or the given one', async () => {
    const persisted = async (Resource, name, options) =>
      modeOf(await (await Resource.create(place())).persist(inWork(name), options));
    expect(await persisted(TempFile, 'file')).toBe(0o644);
    expect(await persisted(TempDir, 'dir')).toBe(0o755);
    expect(await persisted(TempFile, 'file', { overwrite: true, mode: 0o750 })).toBe(0o750);
    expect(await persisted(TempFile, 'file', { overwrite: true })).toBe(0o750);
  });
});

test('of many that persist to one name, one wins', async () => {
  const files = await Promise.all(['a', 'b', 'c', 'd'].map((content) => TempFile.create({ content })));
  const results = await Promise.allSettled(files.map((file) => file.persist(inWork('out'))));
  expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  expect(text(inWork('out'))).toBe('abcd'[results.findIndex(({ status }) => status === 'fulfilled')]);
  expect(leftovers()).toHaveLength(3);
  await Promise.all(files.map((file) => file.dispose()));
});

test('a file is not put where a folder is named', async () => {
  await using file = await TempFile.create();
  await expect(file.persist(box.work)).rejects.toEqual(coded('ERR_TEMP_EXISTS', /whole path/));
  await expect(file.persist(`${inWork('new')}/`)).rejects.toEqual(coded('ERR_TEMP_PATH', /whole path/));
  plant('', { mine: 'mine' });
  await expect(file.persist(`${inWork('mine')}/`, { overwrite: true })).rejects.toEqual(coded('ERR_TEMP_PATH'));
  expect(treeOf(box.work)).toEqual({ mine: 'mine' });
});

posixTest('replaces a read-only folder, and names a destination that it cannot write to', () =>
  asOrdinaryUser(async () => {
    fs.chmodSync(plant('dist', { a: 'old' }), 0o555);
    await TempDir.createSync({ files: { a: 'new' } }).persist(inWork('dist'), { overwrite: true });
    expect([treeOf(box.work), modeOf(inWork('dist'))]).toEqual([{ 'dist/a': 'new' }, 0o555]);
    await using file = await TempFile.create();
    await expect(file.persist(inWork('dist/b'))).rejects.toEqual(coded('EACCES', /from the destination/));
  }),
);

test('works on a disk without hard links', async () => {
  const file = await TempFile.create({ content: 'new' });
  await withFaults(
    (call) => call === 'link' && 'ENOTSUP',
    () => file.persist(inWork('out')),
  );
  expect(treeOf(box.work)).toEqual({ out: 'new' });
});

posixTest('works on a drive where every inode number is 0', async () => {
  plant('dist', { a: 'old' });
  const end = await runProgram(`
    for (const name of ['statSync', 'lstatSync', 'fstatSync']) {
      const real = fs[name];
      fs[name] = (...args) => {
        const stats = real(...args);
        const zero = typeof stats?.ino === 'bigint' ? 0n : 0;
        return stats && Object.assign(stats, { ino: zero, birthtimeMs: zero, birthtimeNs: zero });
      };
    }
    for (const options of [{ overwrite: true }, { update: true }])
      await TempDir.createSync({ files: { a: 'new' } }).persist('dist', options);
    await TempFile.createSync({ content: 'new' }).persist('file');
    await withTempDir((dir) => dir.persist('.', { overwrite: true })).catch((error) => say(error.code));`);
  expect([end.stderr, end.stdout, treeOf(box.work)]).toEqual(['', 'ERR_TEMP_PATH\n', { 'dist/a': 'new', file: 'new' }]);
});

test('an abort ends the wait for a write that has stalled', async () => {
  await using dir = await TempDir.create();
  dir.write('stalled', new PassThrough()).catch(() => {});
  const persisting = dir.persist(inWork('out'), { signal: AbortSignal.timeout(20) });
  await expect(persisting).rejects.toMatchObject({ name: 'TimeoutError' });
});

test('waits for a pending write, and a later dispose waits for it', async () => {
  const file = await TempFile.create();
  await Promise.all([file.write(Buffer.alloc(1 << 20, 'a')), file.persist(inWork('out')), file.dispose()]);
  expect(fs.statSync(inWork('out')).size).toBe(1 << 20);
});

test('refuses the root, the home folder, the working folder, their ancestors and itself', async () => {
  const home = plant('users/me', { mine: 'mine' });
  const cwd = plant('projects/app', { mine: 'mine' });
  vi.stubEnv('HOME', home).stubEnv('USERPROFILE', home);
  onTestFinished(() => vi.unstubAllEnvs());
  process.chdir(cwd);
  await using dir = await TempDir.create();
  const before = treeOf(box.work);
  // Should a guard ever fail, the machine's own folders must not move.
  await withFaults(
    (call) => call === 'rename' && 'EIO',
    async () => {
      for (const target of [parse(cwd).root, home, dirname(home), '.', '..', box.temp, dir.resolve('inside')]) {
        expect(await thrownBy(() => dir.persist(target, { overwrite: true }))).toEqual(coded('ERR_TEMP_PATH'));
      }
    },
  );
  await using file = await TempFile.create();
  await expect(file.persist(plant('folder', {}), { overwrite: true })).rejects.toEqual(
    coded('ERR_TEMP_PATH', /folder/),
  );
  expect(treeOf(box.work)).toEqual({ ...before, folder: '/' });
});

posixTest.each([1, 2])('a kill after rename %i of a swap never costs the only copy', async (count) => {
  plant('dist', { version: 'old' });
  const { signal } = await runProgram(`
    const dir = await TempDir.create({ files: { version: 'new' } });
    const { renameSync } = fs;
    let renames = 0;
    fs.renameSync = (...args) => { renameSync(...args); if (++renames === ${count}) process.kill(process.pid, 'SIGKILL'); };
    await dir.persist('dist', { overwrite: true });`);
  expect(signal).toBe('SIGKILL');
  expect((await sweep()).failed).toEqual([]);
  expect(treeOf(box.work)).toEqual({ 'dist/version': count === 1 ? 'old' : 'new' });
});

posixTest.each([`a/b/${'x'.repeat(300)}`, `a/${'x'.repeat(300)}/c`])(
  'a name that the disk refuses leaves no parents behind (%#)',
  async (name) => {
    await using dir = TempDir.createSync({ files: { a: 'a' } });
    for (const publish of [
      (path) => dir.persist(path),
      (path) => extract(createZip({ a: 'a' }), path),
      (path) => extractOnce(createZip({ a: 'a' }), path),
      (path) => pack(dir, path, { format: 'zip' }),
    ]) {
      await expect(publish(inWork(name))).rejects.toEqual(coded('ENAMETOOLONG'));
      expect(fs.readdirSync(box.work)).toEqual([]);
    }
  },
);
