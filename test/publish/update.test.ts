import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { file, symlink, TempDir, TempFile } from 'tempscope';
import { expect, onTestFinished, test } from 'vitest';
import { startProgram } from '../support/child.js';
import { withFaults } from '../support/faults.js';
import { needs, rounds } from '../support/needs.js';
import {
  asOrdinaryUser,
  box,
  coded,
  exists,
  inWork,
  linuxTest,
  modeOf,
  OTHER_DEVICE,
  plant,
  posixTest,
  testUnless,
  treeOf,
} from '../support/sandbox.js';

const update = (files, options) => TempDir.createSync({ files }).persist(inWork('dist'), { update: true, ...options });
const stampOf = (name) => {
  const { ino, mtimeNs, ctimeNs } = fs.lstatSync(inWork('dist', name), { bigint: true });
  return [ino, mtimeNs, ctimeNs];
};

test('touches only what differs, and removes stale files last', async () => {
  const large = 'x'.repeat(600_000);
  plant('dist', {
    same: 'same',
    'a/large': large,
    changed: 'old',
    'end/large': `${large}1`,
    'stale/deep/x': 'old',
    empty: '',
  });
  const before = ['same', 'a', 'a/large', 'empty'].map(stampOf);
  const files = {
    same: 'same',
    'a/large': large,
    changed: 'new',
    'end/large': `${large}2`,
    'z/added': 'new',
    empty: '',
  };
  const order = [];
  const note = (call, args) => {
    const name = args.find((each) => String(each).startsWith(inWork('dist')))?.slice(inWork('dist/').length);
    if (call === 'rename' && name) order.push(name.replaceAll('\\', '/'));
  };
  await withFaults(note, () => update(files));
  expect([treeOf(inWork('dist')), fs.readdirSync(box.work)]).toEqual([files, ['dist']]);
  expect(['same', 'a', 'a/large', 'empty'].map(stampOf)).toEqual(before);
  expect([order[0], order.slice(1, 3).sort(), order.slice(3)]).toEqual([
    'z',
    ['changed', 'end/large'],
    ['stale/deep/x'],
  ]);
});

linuxTest('a reader never misses a file, and a watcher sees only what changed', async () => {
  await update({ same: 'same', page: 'first', 'assets/app': 'first' });
  const reader = startProgram(`
    const seen = new Set();
    fs.watch('dist', (_, name) => seen.add(name));
    process.on('SIGTERM', () => process.exit(say([...seen].join()) && 0));
    say('ready');
    for (;;) {
      for (const name of ['same', 'page', 'assets/app']) if (!fs.readFileSync('dist/' + name, 'utf8')) say('empty');
      await new Promise(setImmediate);
    }`);
  await reader.line();
  for (let round = 0; round < 60; round++) await update({ same: 'same', page: `${round}`, 'assets/app': `${round}` });
  expect(await reader.kill('SIGTERM')).toMatchObject({ code: 0, stdout: 'ready\npage\n' });
});

test('makes any tree equal to any other', async () => {
  const name = fc.constantFrom('a', 'b', 'c');
  const { tree } = fc.letrec((self) => ({
    tree: fc.dictionary(name, fc.oneof({ maxDepth: 3 }, fc.constantFrom('', 'x', 'y'), self('tree')), {
      noNullPrototype: true,
    }),
  }));
  await fc.assert(
    fc.asyncProperty(tree, async (files) => {
      const dir = TempDir.createSync({ files });
      const expected = treeOf(dir.path);
      await dir.persist(inWork('dist'), { update: true });
      expect([treeOf(inWork('dist')), fs.readdirSync(box.work), exists(dir.path)]).toEqual([expected, ['dist'], false]);
    }),
    { seed: 9, numRuns: rounds(100) },
  );
});

test('replaces links, and never goes through one', async () => {
  needs('links');
  plant('outside', { mine: 'mine' });
  await update({ same: symlink('x'), changed: symlink('x'), file: 'file' });
  for (const name of ['folder', 'stale']) fs.symlinkSync('../outside', inWork('dist', name));
  const before = stampOf('same');
  await update({ same: symlink('x'), changed: symlink('y'), file: symlink('y'), 'folder/mine': 'new' });
  expect(treeOf(box.work)).toEqual({
    'dist/same': '-> x',
    'dist/changed': '-> y',
    'dist/file': '-> y',
    'dist/folder/mine': 'new',
    'outside/mine': 'mine',
  });
  expect(stampOf('same')).toEqual(before);
});

posixTest('brings modes up to date, also in read-only folders', () =>
  asOrdinaryUser(async () => {
    plant('dist', { run: 'run', 'locked/a': 'old', 'stale/a': 'old', 'opened/a': 'a', unreadable: 'a' });
    for (const name of ['locked', 'stale', 'opened', '']) fs.chmodSync(inWork('dist', name), 0o555);
    fs.chmodSync(inWork('dist/unreadable'), 0o200);
    const files = {
      run: file('run', { mode: 0o755 }),
      'locked/a': 'new',
      'opened/a': 'a',
      'added/a': 'a',
      unreadable: 'a',
    };
    const dir = TempDir.createSync({ files });
    for (const name of ['locked', 'added']) fs.chmodSync(dir.resolve(name), 0o555);
    await dir.persist(inWork('dist'), { update: true });
    expect(treeOf(inWork('dist'))).toEqual({ ...files, run: 'run' });
    const modes = ['', 'run', 'locked', 'added', 'opened'].map((name) => modeOf(inWork('dist', name)));
    expect(modes).toEqual([0o555, 0o755, 0o555, 0o555, 0o755]);
    await update({}, { mode: 0o750 });
    expect([treeOf(box.work), modeOf(inWork('dist'))]).toEqual([{ dist: '/' }, 0o750]);
  }),
);

posixTest('replaces a file that it may not read, since that may differ', () =>
  asOrdinaryUser(async () => {
    plant('dist', { a: 'old' });
    fs.chmodSync(inWork('dist/a'), 0o200);
    await update({ a: file('new', { mode: 0o200 }) });
    fs.chmodSync(inWork('dist/a'), 0o600);
    expect(treeOf(inWork('dist'))).toEqual({ a: 'new' });
  }),
);

posixTest('refuses a FIFO in the source, and changes nothing', async () => {
  const dir = TempDir.createSync({ files: { a: 'new' } });
  execFileSync('mkfifo', [dir.resolve('pipe')]);
  await expect(dir.persist(plant('dist', { a: 'old' }), { update: true })).rejects.toEqual(
    coded('ERR_TEMP_OPTION', /FIFO/),
  );
  expect(treeOf(box.work)).toEqual({ 'dist/a': 'old' });
  await dir.dispose();
});

linuxTest('handles names that are not UTF-8', async () => {
  const raw = (folder, byte) => Buffer.concat([Buffer.from(`${folder}/`), Buffer.of(0x61, byte)]);
  const [dist, dir] = [plant('dist', {}), TempDir.createSync()];
  for (const byte of [0xe9, 0xea]) fs.writeFileSync(raw(dist, byte), 'old');
  for (const byte of [0xea, 0xeb]) fs.writeFileSync(raw(dir.path, byte), 'new');
  await dir.persist(dist, { update: true });
  expect(fs.readdirSync(dist, 'latin1').sort()).toEqual(['aê', 'aë']);
  expect(fs.readFileSync(raw(dist, 0xea), 'utf8')).toBe('new');
});

testUnless(!OTHER_DEVICE, 'needs a second device')('from another device it copies only what changed', async () => {
  const parent = fs.mkdtempSync(join(OTHER_DEVICE, 'tempscope-test-'));
  onTestFinished(() => fs.rmdirSync(parent));
  plant('dist', { same: 'same', changed: 'old' });
  const dir = TempDir.createSync({ parent, files: { same: 'same', changed: 'new' } });
  const copied = [];
  await withFaults(
    (call, [from]) => void (call === 'copyFile' && copied.push(from)),
    () => dir.persist(inWork('dist'), { update: true }),
  );
  expect([copied, treeOf(inWork('dist'))]).toEqual([[join(dir.path, 'changed')], { same: 'same', changed: 'new' }]);
});

test('an abort halfway puts everything back, and the resource is still whole', async () => {
  const many = (content) => Object.fromEntries(Array.from({ length: 20 }, (_, index) => [`${index}`, content]));
  plant('dist', many('old'));
  await using dir = TempDir.createSync({ files: many('new') });
  const controller = new AbortController();
  let renames = 0;
  const persisting = withFaults(
    (call) => void (call === 'rename' && ++renames === 10 && controller.abort()),
    () => dir.persist(inWork('dist'), { update: true, signal: controller.signal }),
  );
  await expect(persisting).rejects.toMatchObject({ name: 'AbortError' });
  expect([treeOf(inWork('dist')), treeOf(dir.path), fs.readdirSync(box.work)]).toEqual([
    many('old'),
    many('new'),
    ['dist'],
  ]);
});

posixTest('an ordinary user who aborts an update of read-only folders at any rename gets everything back', () =>
  asOrdinaryUser(async () => {
    const old = { 'stale/deep/a': 'old', 'stale/b': 'old', 'locked/a': 'old', 'locked/gone': 'old', 'kind/a': 'old' };
    const folders = ['stale/deep', 'stale', 'locked', 'kind', ''];
    plant('dist', old);
    for (const name of folders) fs.chmodSync(inWork('dist', name), 0o555);
    const files = { 'locked/a': 'new', 'locked/added/deep/a': 'new', kind: 'new' };
    const dir = TempDir.createSync({ files });
    for (const name of ['locked/added/deep', 'locked/added', 'locked']) fs.chmodSync(dir.resolve(name), 0o555);

    for (let failAt = 1; !dir.disposed; failAt++) {
      expect(treeOf(box.work)).toEqual(treeOf(inWork('dist'), 'dist/'));
      expect(treeOf(inWork('dist')), `call ${failAt}`).toEqual(old);
      expect(folders.map((name) => modeOf(inWork('dist', name)))).toEqual(folders.map(() => 0o555));
      const controller = new AbortController();
      let calls = 0;
      await withFaults(
        (call) => void (/rename|rmdir/.test(call) && ++calls === failAt && controller.abort()),
        () => dir.persist(inWork('dist'), { update: true, signal: controller.signal }),
      ).catch((error) => expect(error.name).toBe('AbortError'));
    }
    expect([treeOf(inWork('dist')), modeOf(inWork('dist/locked/added'))]).toEqual([files, 0o555]);
  }),
);

test('refuses what overwrite refuses, and a file', async () => {
  process.chdir(plant('project', { mine: 'mine' }));
  await using dir = TempDir.createSync({ parent: plant('holder', {}) });
  for (const target of ['.', '..', inWork('holder'), dir.resolve('inside/deep')]) {
    await expect(dir.persist(target, { update: true })).rejects.toEqual(coded('ERR_TEMP_PATH'));
  }
  await using single = TempFile.createSync();
  await expect(single.persist('mine', { update: true })).rejects.toEqual(coded('ERR_TEMP_OPTION', /overwrite/));
  expect(treeOf('.')).toEqual({ mine: 'mine' });
});
