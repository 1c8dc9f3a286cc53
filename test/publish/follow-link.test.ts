import fs from 'node:fs';
import { pack, TempDir, TempFile } from 'tempscope';
import { beforeEach, expect, test } from 'vitest';
import { needs } from '../support/needs.js';
import { box, coded, inWork, modeOf, NOBODY, plant, posixTest, treeOf, warningsDuring } from '../support/sandbox.js';

beforeEach(() => needs('links'));
const persistFile = (name, options) =>
  TempFile.createSync({ content: 'new' }).persist(inWork(name), { overwrite: true, ...options });
const persistFolder = (name, options) =>
  TempDir.createSync({ files: { a: 'new' } }).persist(inWork(name), { overwrite: true, ...options });

test.each([{}, { update: true }])('followLink with %j publishes to the folder that links lead to', async (options) => {
  plant('real', { old: 'old' });
  fs.symlinkSync('real', inWork('current'), 'dir');
  fs.symlinkSync('current', inWork('dist'), 'dir');
  expect(await warningsDuring(() => persistFolder('dist', { followLink: true, ...options }))).toEqual([]);
  expect(treeOf(box.work)).toEqual({ 'real/a': 'new', current: '-> real', dist: '-> current' });
});

posixTest('followLink keeps the mode of the file that it replaces', async () => {
  plant('dotfiles', { rc: 'old' });
  fs.chmodSync(inWork('dotfiles/rc'), 0o600);
  fs.symlinkSync('dotfiles/rc', inWork('rc'));
  expect(await persistFile('rc', { followLink: true })).toBe(inWork('rc'));
  expect([treeOf(box.work), modeOf(inWork('dotfiles/rc'))]).toEqual([
    { 'dotfiles/rc': 'new', rc: '-> dotfiles/rc' },
    0o600,
  ]);
});

posixTest('followLink makes the target of a dangling link, where the system would look for it', async () => {
  plant('deep/down', {});
  fs.symlinkSync('deep/down', inWork('jump'));
  fs.symlinkSync('jump/../made/file', inWork('link'));
  await persistFile('link', { followLink: true, overwrite: false });
  expect([fs.readFileSync(inWork('link'), 'utf8'), treeOf(inWork('deep/made'))]).toEqual(['new', { file: 'new' }]);
});

posixTest('the refusals apply to where the link leads', async () => {
  process.chdir(plant('project', { mine: 'mine' }));
  fs.symlinkSync('project', inWork('link'));
  fs.symlinkSync('loop', inWork('loop'));
  await using dir = TempDir.createSync();
  await expect(dir.persist(inWork('link'), { followLink: true })).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  const options = { followLink: true, overwrite: true };
  await expect(dir.persist(inWork('link'), options)).rejects.toEqual(coded('ERR_TEMP_PATH', /working folder/));
  await expect(dir.persist(inWork('loop'), options)).rejects.toEqual(coded('ELOOP'));
  await expect(dir.persist(inWork('link'), { followLink: 'yes' })).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  expect(treeOf(box.work)).toEqual({ 'project/mine': 'mine', link: '-> project', loop: '-> loop' });
});

test.each([
  [{}, [coded('LINK_REPLACED', /followLink/)]],
  [{ update: true }, [coded('LINK_REPLACED', /followLink/)]],
  [{ followLink: false }, []],
])('with %j the link itself is replaced', async (options, warnings) => {
  plant('real', { mine: 'mine' });
  fs.symlinkSync('real', inWork('dist'), 'dir');
  expect(await warningsDuring(() => persistFolder('dist', options))).toEqual(warnings);
  expect(treeOf(box.work)).toEqual({ 'real/mine': 'mine', 'dist/a': 'new' });
});

test('pack replaces a link without that warning, since it has no such option', async () => {
  fs.symlinkSync('missing', inWork('out.zip'));
  expect(await warningsDuring(() => pack({ a: 'a' }, inWork('out.zip'), { overwrite: true }))).toEqual([]);
  expect(fs.lstatSync(inWork('out.zip')).isFile()).toBe(true);
});

posixTest.each([
  ['a file', persistFile, 'real/file', 0o600, {}, 0o600],
  ['a file', persistFile, 'real/file', 0o666, {}, 0o644],
  ['a file', persistFile, 'real/file', 0o600, { mode: 0o640 }, 0o640],
  ['a folder', persistFolder, 'real', 0o750, {}, 0o750],
  ['a folder', persistFolder, 'real/file', 0o640, {}, 0o750],
])(
  '%s that replaces a link is no more open than its target (%#)',
  async (_, persist, target, mode, options, result) => {
    plant('real', { file: 'secret' });
    fs.chmodSync(inWork(target), mode);
    fs.symlinkSync(target, inWork('link'));
    await persist('link', { followLink: false, ...options });
    expect(modeOf(inWork('link'))).toBe(result);
  },
);

test('root does not lock a user out of a private file behind a link', async () => {
  needs('root');
  plant('', { real: 'secret' });
  fs.chownSync(inWork('real'), NOBODY, NOBODY);
  fs.symlinkSync('real', inWork('link'));
  await persistFile('link', { followLink: false });
  expect(fs.lstatSync(inWork('link'))).toMatchObject({ uid: NOBODY, gid: NOBODY });
});
