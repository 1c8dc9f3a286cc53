import fs from 'node:fs';
import { createZip, extractOnce, TempDir } from 'tempscope';
import { expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { asOrdinaryUser, box, coded, inWork, plant, posixTest, treeOf, warningsDuring } from '../support/sandbox.js';

const savedIn = (folder) => fs.readdirSync(folder).filter((name) => name.startsWith('.tempscope-saved-'));

test('an old folder whose name another program has taken is kept beside it, and a warning says where', async () => {
  const dist = plant('dist', { version: 'old' });
  const dir = TempDir.createSync({ files: { version: 'new' } });
  const takeName = (call, [from]) => {
    if (call === 'rename' && from === dir.path) plant('dist', { theirs: 'theirs' });
  };
  const warnings = await warningsDuring(() =>
    expect(withFaults(takeName, () => dir.persist(dist, { overwrite: true }))).rejects.toEqual(
      coded('ERR_TEMP_EXISTS'),
    ),
  );
  const [saved] = savedIn(box.work);
  expect(treeOf(box.work)).toEqual({ 'dist/theirs': 'theirs', [`${saved}/version`]: 'old' });
  expect(warnings).toMatchObject([{ code: 'ERR_TEMP_CLEANUP', message: expect.stringContaining(inWork(saved)) }]);
  expect(treeOf(dir.path)).toEqual({ version: 'new' });
  await dir.dispose();
});

test('an old file that cannot be put back is kept, and the other changes are still undone', async () => {
  const out = plant('out', { a: 'old a', b: 'old b', c: 'old c' });
  let isUndoing = false;
  const fail = (call, [, to]) => {
    if (call === 'rename' && to === inWork('out/c')) isUndoing = true;
    return call === 'rename' && isUndoing && [inWork('out/b'), inWork('out/c')].includes(to) && 'EIO';
  };
  const dir = TempDir.createSync({ files: { a: 'new', b: 'new', c: 'new' } });
  const warnings = await warningsDuring(() =>
    expect(withFaults(fail, () => dir.persist(out, { update: true }))).rejects.toEqual(coded('EIO')),
  );
  const [saved] = savedIn(box.work);
  expect(treeOf(box.work)).toEqual({ 'out/a': 'old a', 'out/b': 'new', 'out/c': 'old c', [saved]: 'old b' });
  expect(warnings).toHaveLength(1);
  await dir.dispose();
});

test('a folder that an undo could not empty stays marked as unfinished', async () => {
  const out = plant('out', { '.gitkeep': '' });
  const zip = createZip({ a: 'a', b: 'b' });
  let added;
  const fail = (call, [from, to]) => {
    if (call === 'link' && [inWork('out/a'), inWork('out/b')].includes(to)) added ??= to;
    return ((call === 'link' && added && to !== added) || (call === 'unlink' && from === added)) && 'EIO';
  };
  await warningsDuring(() => expect(withFaults(fail, () => extractOnce(zip, out))).rejects.toEqual(coded('EIO')));
  expect(fs.readdirSync(out)).toContain('.tempscope-unfinished');
  expect((await extractOnce(zip, out)).fresh).toBe(true);
  expect(treeOf(out)).toEqual({ '.gitkeep': '', a: 'a', b: 'b' });
});

posixTest('without hard links, a link and an unreadable file are still put back', () =>
  asOrdinaryUser(async () => {
    const out = plant('out', { closed: 'old', z: 'old' });
    fs.chmodSync(inWork('out/closed'), 0o200);
    fs.symlinkSync('z', inWork('out/link'));
    const dir = TempDir.createSync({ files: { closed: 'new', link: 'new', z: 'new' } });
    const fail = (call, [, to]) => (call === 'link' ? 'EPERM' : call === 'rename' && to === inWork('out/z') && 'EIO');
    await expect(withFaults(fail, () => dir.persist(out, { update: true }))).rejects.toEqual(coded('EIO'));
    fs.chmodSync(inWork('out/closed'), 0o600);
    expect(treeOf(box.work)).toEqual({ 'out/closed': 'old', 'out/link': '-> z', 'out/z': 'old' });
    await dir.dispose();
  }),
);
