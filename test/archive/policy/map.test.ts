import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { extract, extractOnce, extractSync, TempUnzip, withExtractedZip, withExtractedZipSync } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise, rawTar, rawZip } from '../../support/build-archive.js';
import {
  asOrdinaryUser,
  coded,
  exists,
  inWork,
  modeOf,
  plant,
  posixTest,
  thrownBy,
  treeOf,
  warningsDuring,
} from '../../support/sandbox.js';
import { listed, refusal, unpack, unpackSync } from '../../support/unpack.js';

const renaming =
  (names) =>
  ({ name }) =>
    name in names ? { name: names[name] } : undefined;
const file = (name, data = name) => ({ name, data });
const hardLink = (name, target) => ({ name, flag: '1', target });
const symlink = (name, target) => ({ name, flag: '2', target });
const keepIn = (out) => (folder) => folder.persist(out);

test.each([
  ['extract', (zip, out, options) => extract(zip, out, options)],
  ['extractSync', (zip, out, options) => extractSync(zip, out, options)],
  ['extractOnce', (zip, out, options) => extractOnce(zip, out, options)],
  ['TempUnzip.create', (zip, out, options) => TempUnzip.create(zip, options).then(keepIn(out))],
  ['TempUnzip.createSync', (zip, out, options) => keepIn(out)(TempUnzip.createSync(zip, options))],
  ['withExtractedZip', (zip, out, options) => withExtractedZip(zip, keepIn(out), options)],
  [
    'withExtractedZipSync',
    (zip, out, options) =>
      withExtractedZipSync(
        zip,
        ({ path }) => fs.cpSync(path, out, { recursive: true, preserveTimestamps: true }),
        options,
      ),
  ],
])('%s takes map', async (_, call) => {
  const zip = rawZip([file('tool-linux-x64'), file('other')]);
  const map = ({ name }) => (name === 'other' ? undefined : { name: 'bin/tool', mtime: 5e11 });
  await call(zip, inWork('out'), { map });
  expect(treeOf(inWork('out'))).toEqual({ 'bin/tool': 'tool-linux-x64', other: 'other' });
  expect(fs.statSync(inWork('out/bin/tool')).mtimeMs).toBe(5e11);
  expect((await thrownBy(() => call(zip, inWork('bad'), { map: 'tool' }))).code).toBe('ERR_TEMP_OPTION');
});

test('a call that writes nothing warns of it, and ignores it', async () => {
  const warnings = await warningsDuring(async () => {
    expect(await listed(rawZip([file('a')]), { map: () => ({ name: 'b' }) })).toMatchObject([{ name: 'a' }]);
  });
  expect(warnings).toEqual([coded('UNKNOWN_OPTION', /"map"/)]);
});

describe.each([
  ['a zip', rawZip],
  ['a tgz', (members) => gzipSync(rawTar(members))],
  ['a streamed tar', (members) => Readable.from([rawTar(members)])],
])('in %s', (_, build) => {
  test.each([1, 'auto'])('map runs after strip: %s and filter, and entries shows the result', async (strip) => {
    const seen = [];
    const { tree, entries } = await unpack(
      build(['top/', 'top/a', 'top/b', 'top/c'].map((name) => file(name, name.slice(4)))),
      {
        strip,
        filter: ({ name }) => !name.endsWith('b'),
        map({ name }) {
          seen.push(name);
          return name === 'a' ? { name: 'new/a', mtime: new Date(1e12), mode: 0o640 } : undefined;
        },
      },
    );
    expect([seen, tree]).toEqual([['a', 'c'], { 'new/a': 'a', c: 'c' }]);
    expect(entries).toMatchObject([
      { name: 'new/a', originalName: 'top/a', mtime: new Date(1e12), mode: 0o640 },
      { name: 'c', originalName: 'top/c' },
    ]);
  });

  test("strip: 'auto' judges the archive's names, and not the new ones", async () => {
    const map = ({ name }) => ({ name: `lib/${name}` });
    const { tree } = await unpack(build([file('top/a'), file('b')]), { strip: 'auto', map });
    expect(tree).toEqual({ 'lib/top/a': 'top/a', 'lib/b': 'b' });
  });

  test('renaming a folder does not rename what is in it', async () => {
    const { tree } = await unpack(build([file('old/', ''), file('old/a')]), { map: renaming({ old: 'new' }) });
    expect(tree).toEqual({ new: '/', 'old/a': 'old/a' });
  });

  test('two entries may swap their names', async () => {
    const { tree, codes } = await unpack(build([file('a'), file('b')]), { map: renaming({ a: 'b', b: 'a' }) });
    expect([tree, codes]).toEqual([{ a: 'b', b: 'a' }, []]);
  });

  test.each([{ one: 'x', two: 'x' }, { one: 'two' }, { two: './one' }])(
    '%o is an error that names both',
    async (names) => {
      const error = await refusal(build([file('one'), file('two')]), { map: renaming(names) });
      expect(error).toEqual(coded('ERR_TEMP_OPTION', /"one" and "two"/));
    },
  );

  test('a name that the archive itself has twice is still only a warning', async () => {
    const { tree, codes } = await unpack(build([file('a', '1'), file('a', '2')]), { map: renaming({ a: 'b' }) });
    expect([tree, codes]).toEqual([{ b: '2' }, ['DUPLICATE_ENTRY']]);
  });

  test.each([
    ['../outside', 'ERR_ARCHIVE_UNSAFE', /map/],
    ['a\0b', 'ERR_ARCHIVE_UNSAFE', /NUL/],
    ['', 'ERR_TEMP_OPTION', /no name/],
    ['first/inside', 'ERR_TEMP_OPTION', /map.*both a file and a folder/],
    [`${'d/'.repeat(256)}f`, 'ERR_ARCHIVE_LIMIT', /maxDepth/],
  ])('a bad new name is refused (%#)', async (name, code, message) => {
    expect(await refusal(build([file('first'), file('a')]), { map: renaming({ a: name }) })).toEqual(
      coded(code, message),
    );
  });

  test('a new name is mended, or skipped, as one from an archive is', async () => {
    const map = renaming({ a: '/etc//a', b: '.tempscope-publish/b', folder: '.' });
    const { tree, codes } = await unpack(build([file('a'), file('b'), file('folder/', '')]), { map });
    expect([tree, codes]).toEqual([{ 'etc/a': 'a' }, ['NAME_CHANGED', 'ENTRY_SKIPPED']]);
  });

  posixTest('a mode is exact whatever the umask, and so is the time', async () => {
    const modes = { folder: 0o2775, 'folder/small': 0o666, large: 0o4755, empty: 0o200 };
    const members = [file('folder/', ''), file('folder/small'), file('large', noise(600_000)), file('empty', '')];
    await extract(build(members), inWork('out'), { map: ({ name }) => ({ mode: modes[name], mtime: 1234 }) });
    for (const [name, mode] of Object.entries(modes))
      expect([name, modeOf(inWork('out', name)), fs.statSync(inWork('out', name)).mtimeMs]).toEqual([name, mode, 1234]);
  });

  test("map's own error arrives untouched", async () => {
    const failure = new Error('mine');
    const map = () => {
      throw failure;
    };
    expect(await refusal(build([file('a')]), { map })).toBe(failure);
  });
});

test("strip: 'auto' and map work together in a synchronous call", () => {
  const tgz = gzipSync(rawTar([file('top/a'), file('top/b')]));
  expect(unpackSync(tgz, { strip: 'auto', map: renaming({ a: 'z' }) })).toEqual({ z: 'top/a', b: 'top/b' });
});

test('map sees the size of a single compressed file', async () => {
  plant('', { 'data.gz': gzipSync('12345') });
  expect((await unpack(inWork('data.gz'), { map: ({ size }) => ({ name: `${size}` }) })).tree).toEqual({ 5: '12345' });
});

posixTest('an ordinary user can make everything read-only', async () => {
  const tar = rawTar([file('a/', ''), file('a/b/', ''), file('a/b/c')]);
  const map = ({ type }) => ({ mode: type === 'directory' ? 0o555 : 0o444 });
  plant('merged/a', { mine: 'mine' });
  await asOrdinaryUser(async () => {
    await withExtractedZip(tar, ({ path }) => expect(modeOf(`${path}/a/b`)).toBe(0o555), { map });
    for (const out of ['new', 'merged']) await extract(tar, inWork(out), { map });
    await extractOnce(tar, inWork('once'), { map });
  });
  for (const out of ['new', 'merged', 'once'])
    expect([modeOf(inWork(out, 'a/b')), modeOf(inWork(out, 'a/b/c'))]).toEqual([0o555, 0o444]);
});

describe.each([
  ['a tar', (members) => rawTar(members), {}],
  ['a streamed tar', (members) => Readable.from([rawTar(members)]), {}],
  ["a tar with strip: 'auto'", (members) => rawTar(members.map(under('top'))), { strip: 'auto' }],
])('links in %s', (_, build, options) => {
  const inodeOf = (name) => fs.statSync(inWork('out', name)).ino;

  posixTest('a hard link follows its renamed file, even if another entry takes the old name', async () => {
    const members = [file('a'), file('b'), hardLink('link', 'a'), hardLink('second', 'link')];
    const rename = renaming({ a: 'x', b: 'a', link: 'y' });
    let now = 1e12;
    const map = (entry) => ({ ...rename(entry), mtime: now++ });
    const { entries } = await extract(build(members), inWork('out'), { ...options, map });
    expect(treeOf(inWork('out'))).toEqual({ x: 'a', a: 'b', y: 'a', second: 'a' });
    expect([inodeOf('y'), inodeOf('second')]).toEqual([inodeOf('x'), inodeOf('x')]);
    expect(entries.map(({ mtime }) => mtime - 1e12)).toEqual([0, 1, 0, 0]);
  });

  posixTest('a hard link that gets another mode than its file becomes a copy', async () => {
    const map = ({ name }) => ({ mode: name === 'own' ? 0o777 : 0o600 });
    await extract(build([file('a'), hardLink('own', 'a'), hardLink('same', 'a')]), inWork('out'), { ...options, map });
    expect(['a', 'own', 'same'].map((name) => modeOf(inWork('out', name)))).toEqual([0o600, 0o777, 0o600]);
    expect([treeOf(inWork('out')).own, inodeOf('same')]).toEqual(['a', inodeOf('a')]);
  });

  posixTest.each(['a', 'link'])('a mode for %s alone does not reach the other name of the file', async (chosen) => {
    const map = ({ name }) => (name === chosen ? { mode: 0o600 } : undefined);
    const { entries } = await extract(build([file('a'), hardLink('link', 'a')]), inWork('out'), { ...options, map });
    const expected = chosen === 'a' ? [0o600, 0o644] : [0o644, 0o600];
    expect(entries.map(({ name }) => modeOf(inWork('out', name)))).toEqual(expected);
    expect(entries.map(({ mode }) => mode)).toEqual(expected);
  });

  posixTest('a symbolic link is checked where it ends up', async () => {
    const members = [file('a'), symlink('deep/link', '../a')];
    const error = await refusal(build(members), { ...options, map: renaming({ 'deep/link': 'link' }) });
    expect(error).toEqual(coded('ERR_ARCHIVE_UNSAFE', /"link".*leads out/));
    const { tree } = await unpack(build([symlink('link', '../a')]), {
      ...options,
      map: renaming({ link: 'deep/link' }),
    });
    expect(tree).toEqual({ 'deep/link': '-> ../a' });
  });

  posixTest('nothing is written through a link, and its mode never reaches its target', async () => {
    const outside = plant('outside', { secret: '' });
    const kept = { ...options, symlinks: 'keep' };
    const error = await refusal(build([symlink('link', outside), file('a')]), {
      ...kept,
      map: renaming({ a: 'link/a' }),
    });
    expect([error.code, exists(inWork('outside/a'))]).toEqual(['ERR_ARCHIVE_UNSAFE', false]);
    await unpack(build([symlink('link', `${outside}/secret`)]), { ...kept, map: () => ({ mode: 0o777 }) });
    expect(modeOf(inWork('outside/secret'))).toBe(0o644);
  });
});

function under(top) {
  return (member) => ({
    ...member,
    name: `${top}/${member.name}`,
    ...(member.flag === '1' && { target: `${top}/${member.target}` }),
  });
}
