import fs from 'node:fs';
import { createZip, extract, extractOnce, extractSync, file, TempDir } from 'tempscope';
import { expect, test } from 'vitest';
import { runProgram } from '../support/child.js';
import { withFaults } from '../support/faults.js';
import {
  asOrdinaryUser,
  box,
  coded,
  inWork,
  modeOf,
  plant,
  posixTest,
  treeOf,
  windowsTest,
} from '../support/sandbox.js';

const FILES = { a: 'new', 'sub/deep/b': 'new' };
const NAMES = ['a', 'sub', 'sub/deep', 'sub/deep/b'];
const inodeOf = (name) => fs.lstatSync(inWork('out', name), { throwIfNoEntry: false })?.ino;
const persist = (options) => TempDir.createSync({ files: FILES }).persist(inWork('out'), options);

/** The inodes that were flushed before they could be seen in `out`, and all that were flushed. */
async function flushedDuring(action) {
  const [early, all] = [new Set(), new Set()];
  await withFaults((call, [fd]) => {
    if (call !== 'fsync') return;
    const { ino } = fs.fstatSync(fd);
    all.add(ino);
    if (!NAMES.map(inodeOf).includes(ino)) early.add(ino);
  }, action);
  return { early: [...early], all: [...all] };
}

posixTest.each([
  ['extractOnce', undefined, () => extractOnce(createZip(FILES), inWork('out'))],
  ['extractOnce in place', { '.gitkeep': '' }, () => extractOnce(createZip(FILES), inWork('out'))],
  ['extract', { a: 'old' }, () => extract(createZip(FILES), inWork('out'), { flush: true, overwrite: true })],
  ['extractSync', { mine: '' }, () => extractSync(createZip(FILES), inWork('out'), { flush: true })],
  ['a swap', { a: 'old' }, () => persist({ flush: true, overwrite: true })],
  ['an update', { a: 'old' }, () => persist({ flush: true, update: true })],
])('%s flushes everything before it appears, and the folder afterwards', async (_, old, publish) => {
  if (old) plant('out', old);
  const { early, all } = await flushedDuring(publish);
  expect(early).toEqual(expect.arrayContaining(NAMES.map(inodeOf)));
  expect(all).toContain(inodeOf(''));
});

posixTest.each([
  ['extractOnce with flush off', () => extractOnce(createZip(FILES), inWork('out'), { flush: false })],
  ['extract', () => extract(createZip(FILES), inWork('out'))],
  ['persist', () => persist()],
])('%s flushes no file', async (_, publish) => {
  expect((await flushedDuring(publish)).early).not.toContain(inodeOf('a'));
});

posixTest('the mark of an unfinished folder reaches the disk first, and goes last', async () => {
  const out = plant('out', { '.gitkeep': '' });
  const seen = [];
  await withFaults(
    (call, [fd]) => {
      if (call === 'fsync' && fs.fstatSync(fd).ino === inodeOf(''))
        seen.push(['.tempscope-unfinished', 'a'].filter(inodeOf).join());
    },
    () => extractOnce(createZip(FILES), out),
  );
  expect(seen).toEqual(['.tempscope-unfinished', '.tempscope-unfinished,a', 'a']);
});

test('a flush that fails publishes nothing', async () => {
  const failing = withFaults(
    (call) => call === 'fsync' && 'EIO',
    () => extractOnce(createZip(FILES), inWork('out')),
  );
  await expect(failing).rejects.toEqual(coded('EIO'));
  expect(treeOf(box.work)).toEqual({});
});

posixTest('an ordinary user flushes what nobody may read', () =>
  asOrdinaryUser(async () => {
    const dir = TempDir.createSync({ files: { a: file('', { mode: 0o200 }), 'sub/deep/b': '' } });
    fs.chmodSync(dir.resolve('sub/deep'), 0o100);
    const { early } = await flushedDuring(() => dir.persist(inWork('out'), { flush: true }));
    expect(early).toEqual(expect.arrayContaining(NAMES.map(inodeOf)));
    expect([modeOf(inWork('out/a')), modeOf(inWork('out/sub/deep'))]).toEqual([0o200, 0o100]);
  }),
);

/** Holds `path` for two seconds as a virus scanner does, which lets nobody else open it. */
const scanning = (path) => `
  const held = fs.openSync(${path}, fs.constants.O_RDONLY | 0x10000000);
  setTimeout(() => fs.closeSync(held), 2000);`;

windowsTest.each([
  ['the new file', 'file.path'],
  ['the old file', `'out'`],
])('persist outwaits a scanner that holds %s', async (_, path) => {
  plant('', { out: 'old' });
  const end = await runProgram(`
    const file = TempFile.createSync({ content: 'new' });
    ${scanning(path)}
    await file.persist('out', { overwrite: true });`);
  expect([end.stderr, treeOf(box.work)]).toEqual(['', { out: 'new' }]);
});
