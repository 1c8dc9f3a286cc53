import fs from 'node:fs';
import { TempDir, TempFile } from 'tempscope';
import { expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { privateMounts } from '../support/namespaces.js';
import { box, coded, inWork, plant, posixTest, treeOf } from '../support/sandbox.js';

async function publish(files, preserve, options = { overwrite: true }) {
  await using dir = TempDir.createSync({ files });
  await dir.persist(inWork('dist'), { preserve, ...options });
  return treeOf(inWork('dist'));
}

test.each([{ overwrite: true }, { update: true }])('with %j, what is preserved is never touched', async (options) => {
  const kept = { '.git/HEAD': 'mine', CNAME: 'mine', 'uploads/.hidden/a': 'mine', 'old/deep/app.log': 'mine' };
  plant('dist', { ...kept, page: 'old', 'old/deep/stale': 'old', 'sub/CNAME': 'old' });
  const touched = [];
  const watch = (call, args) => {
    const isOnTheWay = (path) => Object.keys(kept).some((name) => inWork('dist', name).startsWith(path));
    if (/rename|unlink|rmdir|chmod|link/.test(call)) touched.push(...args.filter(isOnTheWay));
  };
  const files = { page: 'new', CNAME: 'new', '.git/config': 'new' };
  const preserve = ['.git', './CNAME', 'uploads/**', '**/*.log'];
  expect(await withFaults(watch, () => publish(files, preserve, options))).toEqual({ ...kept, page: 'new' });
  expect(touched).toEqual([]);
});

test("where the destination lacks a path, the resource's own is published", async () => {
  const files = { CNAME: 'new', 'data/a': 'new', 'uploads/a': 'new', 'uploads/b': 'new' };
  const preserve = ['CNAME', 'data/', 'uploads/**'];
  expect(await publish(files, preserve, {})).toEqual(files);
  fs.rmSync(inWork('dist'), { recursive: true });
  plant('dist', { 'uploads/a': 'mine' });
  expect(await publish(files, preserve)).toEqual({ ...files, 'uploads/a': 'mine' });
});

test('a name that looks like a glob, or is stored decomposed, is preserved as it is spelt', async () => {
  const kept = { '[id]/page': 'mine', 'report (1)': 'mine', '!important': 'mine', 'cafe\u0301': 'mine' };
  plant('dist', { ...kept, stale: 'old' });
  expect(await publish({}, ['[id]', 'report (1)', '!important', 'caf\u00e9'])).toEqual(kept);
});

test('a file that would take the place of a folder with something preserved is refused', async () => {
  const old = { 'data/db': 'mine', page: 'old' };
  plant('dist', old);
  await expect(publish({ data: 'new', page: 'new' }, ['data/db'])).rejects.toEqual(
    coded('ERR_TEMP_EXISTS', /preserve/),
  );
  expect(treeOf(inWork('dist'))).toEqual(old);
});

posixTest('a link on the way to a preserved path stays', async () => {
  plant('shared', { env: 'mine' });
  plant('dist', { page: 'old' });
  fs.symlinkSync('../shared', inWork('dist/config'));
  expect(await publish({ page: 'new' }, ['config/env'])).toEqual({ page: 'new', config: '-> ../shared' });
  await expect(publish({ 'config/other': 'new' }, ['config/env'])).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  expect(treeOf(box.work)).toEqual({ 'dist/page': 'new', 'dist/config': '-> ../shared', 'shared/env': 'mine' });
});

posixTest('so does what such a link leads to inside the destination', async () => {
  plant('dist', { 'v1/db': 'mine', 'v1/stale': 'old' });
  fs.symlinkSync('latest', inWork('dist/current'));
  fs.symlinkSync(inWork('dist/v1'), inWork('dist/latest'));
  await publish({ page: 'new' }, ['current/db']);
  expect([treeOf(inWork('dist/current')), fs.readdirSync(inWork('dist')).length]).toEqual([{ db: 'mine' }, 4]);
});

posixTest('a destination that is a link to a folder needs followLink', async () => {
  plant('real', { CNAME: 'mine' });
  fs.symlinkSync('real', inWork('dist'));
  await expect(publish({ page: 'new' }, ['CNAME'])).rejects.toEqual(coded('ERR_TEMP_PATH', /followLink/));
  expect(await publish({ page: 'new' }, ['CNAME'], { overwrite: true, followLink: true })).toEqual({
    page: 'new',
    CNAME: 'mine',
  });
});

test('on a disk that ignores case, so does preserve', async () => {
  const mounts = await privateMounts();
  const disk = mounts.ignoringCase(inWork('disk'));
  const end = await mounts.runProgram(`
    fs.mkdirSync('disk/dist/Uploads', { recursive: true });
    for (const name of ['cname', 'Uploads/a']) fs.writeFileSync('disk/dist/' + name, 'mine');
    const dir = TempDir.createSync({ files: { CNAME: 'new', 'uploads/b': 'new' } });
    await dir.persist('disk/dist', { overwrite: true, preserve: ['CNAME', 'uploads/a'] });`);
  expect([end.stderr, treeOf(mounts.seen(disk))]).toEqual([
    '',
    { 'dist/cname': 'mine', 'dist/Uploads/a': 'mine', 'dist/Uploads/b': 'new' },
  ]);
});

test.each(['.git', [''], ['/abs'], ['../up'], ['a/../b'], ['.'], [7]].map((each) => [each]))(
  '%j is refused before anything changes',
  async (preserve) => {
    plant('dist', { mine: 'mine' });
    await expect(publish({}, preserve)).rejects.toEqual(coded('ERR_TEMP_OPTION', /preserve/));
    expect(treeOf(box.work)).toEqual({ 'dist/mine': 'mine' });
  },
);

test.each(['preserved', 'Preserve', 'perserve'])(
  'the misspelling %s is refused before anything changes',
  async (name) => {
    plant('dist', { mine: 'mine' });
    const options = { update: true, [name]: ['mine'] };
    await expect(publish({}, undefined, options)).rejects.toEqual(coded('ERR_TEMP_OPTION', /"preserve"/));
    expect(treeOf(box.work)).toEqual({ 'dist/mine': 'mine' });
  },
);

test('it is for a folder, and does not stand in for overwrite', async () => {
  await using file = TempFile.createSync();
  await expect(file.persist(inWork('out'), { preserve: ['a'] })).rejects.toEqual(coded('ERR_TEMP_OPTION', /folder/));
  plant('dist', { mine: 'mine' });
  await expect(publish({}, ['a'], {})).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
});
