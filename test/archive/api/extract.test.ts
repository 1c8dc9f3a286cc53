import fs from 'node:fs';
import { createZip, extract, extractSync, symlink } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { rawZip } from '../../support/build-archive.js';
import { runProgram } from '../../support/child.js';
import { withFaults } from '../../support/faults.js';
import {
  asOrdinaryUser,
  box,
  coded,
  exists,
  inWork,
  modeOf,
  plant,
  posixTest,
  thrownBy,
  treeOf,
} from '../../support/sandbox.js';

const zip = createZip({ 'a/new': 'new', 'a/both': 'new', empty: {} });

test('makes the destination and its parents', async () => {
  const { entries, warnings } = await extract(zip, inWork('x/y'));
  expect([entries.map(({ name }) => name), warnings]).toEqual([['a', 'a/new', 'a/both', 'empty'], []]);
  expect(treeOf(box.work)).toEqual({ 'x/y/a/new': 'new', 'x/y/a/both': 'new', 'x/y/empty': '/' });
  await extract(createZip({}), inWork('nothing'));
  expect(fs.readdirSync(inWork('nothing'))).toEqual([]);
  expect(modeOf(inWork('x/y'))).toBe(modeOf(box.work));
});

test('merges, and replaces only with overwrite', async () => {
  const out = plant('out', { 'a/both': 'old', 'a/mine': 'mine' });
  await expect(extract(zip, out)).rejects.toMatchObject({ code: 'ERR_TEMP_EXISTS', path: inWork('out/a/both') });
  expect(treeOf(out)).toEqual({ 'a/both': 'old', 'a/mine': 'mine' });
  await extract(zip, out, { overwrite: true });
  expect(treeOf(out)).toEqual({ 'a/both': 'new', 'a/mine': 'mine', 'a/new': 'new', empty: '/' });
});

test('never replaces a folder with a file, nor a file with the destination', async () => {
  const out = plant('out', { 'a/both/mine': 'mine' });
  await expect(extract(zip, out, { overwrite: true })).rejects.toEqual(coded('ERR_TEMP_EXISTS', /folder/));
  await expect(extract(zip, inWork('out/a/both/mine'), { overwrite: true })).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  expect(treeOf(out)).toEqual({ 'a/both/mine': 'mine' });
});

test('a bad archive leaves everything as it was', async () => {
  const bad = rawZip([
    { name: 'mine', data: 'new' },
    { name: 'bad', data: 'x', crc: 1 },
  ]);
  for (const destination of [plant('out', { mine: 'mine' }), inWork('x/y')]) {
    await expect(extract(bad, destination, { overwrite: true })).rejects.toEqual(coded('ERR_ARCHIVE_CORRUPT'));
  }
  expect(treeOf(box.work)).toEqual({ 'out/mine': 'mine' });
});

posixTest('does not write through a link that is already there', async () => {
  plant('', { 'outside/both': 'mine', 'out/keep': '' });
  fs.symlinkSync('../outside', inWork('out/a'));
  await expect(extract(zip, inWork('out'))).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  await expect(extract(createZip({ via: symlink('a/both') }), inWork('out'))).rejects.toEqual(
    coded('ERR_ARCHIVE_UNSAFE'),
  );
  await extract(zip, inWork('out'), { overwrite: true, onWarning() {} });
  expect([treeOf(inWork('outside')), treeOf(inWork('out/a'))]).toEqual([{ both: 'mine' }, { both: 'new', new: 'new' }]);
});

posixTest('the destination itself may be a link, in a read-only parent', () =>
  asOrdinaryUser(async () => {
    fs.symlinkSync(plant('real', {}), inWork('alias'));
    fs.chmodSync(box.work, 0o555);
    await extract(createZip({ a: 'a' }), inWork('alias'));
    expect(treeOf(inWork('real'))).toEqual({ a: 'a' });
  }),
);

test('several at once share a parent that does not exist yet', async () => {
  await Promise.all(['a', 'b', 'c'].map((name) => extract(createZip({ name }), inWork('x/y', name))));
  expect(treeOf(box.work)).toEqual({ 'x/y/a/name': 'a', 'x/y/b/name': 'b', 'x/y/c/name': 'c' });
});

test('an undo spares what someone else has added meanwhile', async () => {
  const out = plant('out', {});
  const intrude = (call) => {
    if (call !== 'link' || !exists(inWork('out/a'))) return undefined;
    plant('out/a/b', { mine: 'mine' });
    return 'EIO';
  };
  const extracting = () => extract(createZip({ 'a/b/ours': '', 'a/c/ours': '', z: '' }), out);
  await expect(withFaults(intrude, extracting)).rejects.toEqual(coded('EIO'));
  expect(treeOf(out)).toEqual({ 'a/b/mine': 'mine' });
});

test('an exit in mid merge puts the old files back', async () => {
  const out = plant('out', { a: 'old', b: 'old', c: 'old' });
  const { code } = await runProgram(`
    const { renameSync } = fs;
    let renames = 0;
    fs.renameSync = (...args) => { if (++renames === 3) process.exit(3); renameSync(...args); };
    await extract(createZip({ a: 'new', b: 'new', c: 'new' }), 'out', { overwrite: true });`);
  expect([code, treeOf(out)]).toEqual([3, { a: 'old', b: 'old', c: 'old' }]);
});

test('extractSync merges, replaces only with overwrite, and leaves a failure no trace', () => {
  const out = plant('out', { 'a/both': 'old', 'a/mine': 'mine' });
  expect(() => extractSync(zip, out)).toThrow(coded('ERR_TEMP_EXISTS'));
  expect(() => extractSync(zip.subarray(0, -30), inWork('x/y'))).toThrow(coded('ERR_ARCHIVE_CORRUPT'));
  expect(() => extractSync(zip, out, { overwrit: true })).toThrow(coded('ERR_TEMP_OPTION', /"overwrite"/));
  expect(treeOf(box.work)).toEqual({ 'out/a/both': 'old', 'out/a/mine': 'mine' });
  expect(extractSync(zip, out, { overwrite: true }).entries).toHaveLength(4);
  expect(treeOf(out)).toEqual({ 'a/both': 'new', 'a/mine': 'mine', 'a/new': 'new', empty: '/' });
});

describe.each([extract, extractSync])('%o, where the destination has a link and the archive a folder,', (call) => {
  const quiet = { onWarning() {} };

  posixTest.each([false, true])('merges through one that stays inside (overwrite: %s)', async (overwrite) => {
    const out = plant('out', { 'usr/lib/old': 'old' });
    fs.symlinkSync('usr/lib', inWork('out/lib'));
    const { warnings } = await call(createZip({ 'lib/x': 'x', 'lib/l': symlink('../x') }), out, { overwrite });
    expect([treeOf(out), warnings]).toEqual([
      { lib: '-> usr/lib', 'usr/lib/old': 'old', 'usr/lib/x': 'x', 'usr/lib/l': '-> ../x' },
      [],
    ]);
  });

  posixTest('judges a new link in the place where it lands', async () => {
    const out = plant('out', { 'a/mine': 'mine' });
    fs.symlinkSync('..', inWork('out/a/top'));
    const escaping = createZip({ 'a/top/l': symlink('../x') });
    expect(await thrownBy(() => call(escaping, out))).toEqual(coded('ERR_ARCHIVE_UNSAFE'));
    expect(treeOf(out)).toEqual({ 'a/mine': 'mine', 'a/top': '-> ..' });
  });

  posixTest.each(['../outside', 'nowhere', 'file'])('replaces one to %s, and says so', async (target) => {
    plant('', { 'outside/mine': 'mine', 'out/file': '' });
    fs.symlinkSync(target, inWork('out/lib'));
    const { warnings } = await call(createZip({ 'lib/x': 'x' }), inWork('out'), { ...quiet, overwrite: true });
    expect(warnings).toMatchObject([{ code: 'LINK_REPLACED', entry: 'lib' }]);
    expect(treeOf(box.work)).toEqual({ 'outside/mine': 'mine', 'out/file': '', 'out/lib/x': 'x' });
  });
});

test('a file where the archive has a folder is in the way, until overwrite is set', async () => {
  const out = plant('out', { a: 'file' });
  await expect(extract(zip, out)).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  await extract(zip, out, { overwrite: true });
  expect(treeOf(out)).toHaveProperty('a/new', 'new');
});

test('an archive cannot plant the names that publishing uses', async () => {
  const names = ['.tempscope-publish/lock', 'sub/.TEMPSCOPE-publish', '.tempscope-notes'];
  const { warnings } = await extract(rawZip(names.map((name) => ({ name }))), inWork('out'), { onWarning() {} });
  expect(warnings).toMatchObject(names.slice(0, 2).map((entry) => ({ code: 'ENTRY_SKIPPED', entry })));
  expect(treeOf(inWork('out'))).toEqual({ '.tempscope-notes': '' });
});
