import fs from 'node:fs';
import { createZip, extract, symlink } from 'tempscope';
import { beforeEach, expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { needs } from '../support/needs.js';
import { box, coded, inWork, modeOf, plant, posixTest, treeOf } from '../support/sandbox.js';

const OLD = { 'usr/lib/mine': 'mine', lib: '-> usr/lib' };
const link = (target, name) => fs.symlinkSync(target, inWork('out', name));
const into = (files, options) => extract(createZip(files), inWork('out'), options);
const tree = () => treeOf(inWork('out'));

beforeEach(() => {
  needs('links');
  plant('out', { 'usr/lib/mine': 'mine' });
  link('usr/lib', 'lib');
});

test.each([{}, { overwrite: true }])(
  'with %j, a link to a folder inside stays and is merged through',
  async (options) => {
    link('lib', 'lib64');
    link(inWork('out/usr'), 'absolute');
    link('.', 'here');
    const before = tree();
    const files = { 'lib/a/x': '1', 'usr/lib/a/y': '2', 'lib64/a/z': '3', 'absolute/b': '4', 'here/here/lib/c': '5' };
    expect((await into(files, options)).warnings).toEqual([]);
    const added = { 'usr/lib/a/x': '1', 'usr/lib/a/y': '2', 'usr/lib/a/z': '3', 'usr/b': '4', 'usr/lib/c': '5' };
    expect(tree()).toEqual({ ...before, ...added });
  },
);

posixTest('a read-only folder beside the link keeps its mode', async () => {
  const map = ({ type }) => (type === 'directory' ? { mode: 0o555 } : undefined);
  await into({ early: {} }, { map });
  await into({ 'lib/x': '', share: {} }, { map });
  expect([modeOf(inWork('out/early')), modeOf(inWork('out/share'))]).toEqual([0o555, 0o555]);
});

test('a file behind the link is a clash like any other', async () => {
  await expect(into({ 'lib/mine': 'new' })).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  await into({ 'lib/mine': 'new' }, { overwrite: true });
  expect(tree()).toEqual({ ...OLD, 'usr/lib/mine': 'new' });
});

test.each(['../outside', 'usr/../../outside', '..', 'nowhere', 'usr/lib/mine', 'other', '.tempscope-publish'])(
  'a link to %s is replaced, with a warning',
  async (target) => {
    plant('outside', { x: 'mine' });
    link(target, 'other');
    await expect(into({ 'other/x': 'new' })).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
    const { warnings } = await into({ 'other/x': 'new' }, { overwrite: true });
    expect(warnings).toEqual([coded('LINK_REPLACED', /other/)]);
    expect([tree(), treeOf(inWork('outside')), fs.readdirSync(box.work).length]).toEqual([
      { ...OLD, 'other/x': 'new' },
      { x: 'mine' },
      2,
    ]);
  },
);

test('two entries that the link makes one are an error, and so is replacing a link on the way', async () => {
  link('lib', 'lib64');
  const before = tree();
  for (const files of [
    { 'lib/x': '1', 'usr/lib/x': '2' },
    { 'lib64/x': '1', lib: symlink('usr') },
  ]) {
    await expect(into(files, { overwrite: true })).rejects.toEqual(coded('ERR_TEMP_EXISTS', /link/));
  }
  expect(tree()).toEqual(before);
});

test("an archive's link is judged from where it ends up", async () => {
  link('../..', 'usr/lib/top');
  const before = tree();
  await expect(into({ 'usr/lib/top/up': symlink('../x') })).rejects.toEqual(coded('ERR_ARCHIVE_UNSAFE'));
  expect(tree()).toEqual(before);
  await into({ 'usr/lib/top/up': symlink('../x'), a: 'a' }, { symlinks: 'skip-outside' });
  expect(tree()).toEqual({ ...before, a: 'a' });
});

test('an undo takes back what went through the link', async () => {
  const extracting = withFaults(
    (call, [, to]) => /link|rename/.test(call) && to === inWork('out/z') && 'EIO',
    () => into({ 'lib/a/x': 'new', 'lib/mine': 'new', z: 'new' }, { overwrite: true }),
  );
  await expect(extracting).rejects.toEqual(coded('EIO'));
  expect(tree()).toEqual(OLD);
});

posixTest('links are checked against a destination that another program makes at the last moment', async () => {
  const late = inWork('late');
  const race = (call, [, to]) => {
    if (call !== 'rename' || to !== late || fs.existsSync(late)) return;
    fs.mkdirSync(late);
    fs.symlinkSync(box.temp, `${late}/exit`);
  };
  const zip = createZip({ a: 'a', plain: symlink('../up'), through: symlink('exit/secret') });
  const { warnings } = await withFaults(race, () => extract(zip, late, { symlinks: 'skip-outside', onWarning() {} }));
  expect([fs.readdirSync(late).sort(), warnings.length]).toEqual([['a', 'exit'], 2]);
});
