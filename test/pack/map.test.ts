import fs from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { extract, openArchive, pack, streamTar, streamZip, symlink } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/child.js';
import { box, coded, inWork, plant, posixTest, treeOf } from '../support/sandbox.js';
import { MAKERS, namesIn, SOURCES } from './support.js';

const FILES = { 'a.txt': 'a', 'lib/b.js': 'b', 'z.log': 'z' };

const renaming = (names) => (entry) => (entry.name in names ? { name: names[entry.name] } : undefined);

async function entriesIn(source) {
  await using archive = await openArchive(source);
  return Object.fromEntries(archive.entries.map((entry) => [entry.name, entry]));
}

for (const [call, make] of Object.entries(MAKERS)) {
  describe.each(Object.entries(SOURCES))(`${call} of a %s`, (_, sourceOf) => {
    test('map runs after filter, and sees names without root and the time of the mtime option', async () => {
      const seen = [];
      const map = (entry) => void seen.push(entry);
      await make(sourceOf(FILES), { map, filter: ({ name }) => name !== 'z.log', root: 'top', mtime: 5000 });
      expect(seen.map(({ name }) => name)).toEqual(['a.txt', 'lib', 'lib/b.js']);
      expect(seen[0]).toEqual({ name: 'a.txt', type: 'file', size: 1, mode: 0o644, mtime: new Date(5000) });
    });

    test('it changes a name, a mode and a time, and leaves the rest', async () => {
      const map = ({ name }) => (name === 'a.txt' ? { name: './bin//tool', mode: 0o751, mtime: 2e12 } : undefined);
      const bytes = await make(sourceOf(FILES), { map, root: 'top', mtime: 1e12 });
      expect(await entriesIn(bytes)).toMatchObject({
        'top/bin/tool': { mode: 0o751, mtime: new Date(2e12) },
        'top/z.log': { mode: 0o644, mtime: new Date(1e12) },
      });
      await extract(bytes, inWork('out'));
      expect(treeOf(inWork('out/top'))).toEqual({ 'bin/tool': 'a', 'lib/b.js': 'b', 'z.log': 'z' });
    });

    test('renaming a folder does not rename what is in it, and two names can be swapped', async () => {
      const map = renaming({ lib: 'src', 'a.txt': 'z.log', 'z.log': 'a.txt' });
      await extract(await make(sourceOf(FILES), { map }), inWork('out'));
      expect(treeOf(inWork('out'))).toEqual({ 'a.txt': 'z', 'lib/b.js': 'b', src: '/', 'z.log': 'a' });
    });

    test('a folder that is renamed to the top of the archive has no entry', async () => {
      const map = ({ name }) => ({ name: name.replace(/^lib\/?/, '') });
      expect(await namesIn(await make(sourceOf(FILES), { map }))).toEqual(['a.txt', 'b.js', 'z.log']);
    });

    test.for([
      [{ 'a.txt': 'same', 'z.log': './same' }, /"a\.txt" and "z\.log".*"same"/],
      [{ 'z.log': 'a.txt' }, /"a\.txt" and "z\.log"/],
      [{ 'a.txt': 'lib' }, /"a\.txt" and "lib"/],
      [{ 'a.txt': 'z.log/deep/a' }, /"a\.txt".*inside "z\.log"/],
      [{ lib: 'src', 'a.txt': 'lib' }, /"lib\/b\.js".*inside "a\.txt"/],
    ])('the names %j clash, and the error has both entries', async ([names, message]) => {
      await expect(make(sourceOf(FILES), { map: renaming(names) })).rejects.toEqual(coded('ERR_TEMP_OPTION', message));
    });
  });

  test.for(['../a', 'b/../../a', '/etc/a', 'C:/a', '..\\a', 'a\0b'])(`${call} refuses the name %j`, async (name) => {
    await expect(make({ a: '' }, { map: () => ({ name }), root: 'top' })).rejects.toEqual(
      coded('ERR_ARCHIVE_UNSAFE', /map.*"a"/),
    );
    expect(fs.readdirSync(box.work)).toEqual([]);
  });

  test(`${call} refuses a wrong map, passes its error on, and closes the streams`, async () => {
    for (const map of [
      'a',
      async () => ({}),
      () => 'b',
      () => ({ name: '' }),
      () => ({ name: '.' }),
      () => ({ mode: '644' }),
      () => ({ mtime: 'now' }),
    ]) {
      await expect(make({ a: '' }, { map })).rejects.toEqual(coded('ERR_TEMP_OPTION', /map/));
    }
    const failure = new Error('mine');
    const tree = { a: Readable.from(['a']) };
    const map = () => {
      throw failure;
    };
    await expect(make(tree, { map })).rejects.toBe(failure);
    expect(tree.a.destroyed).toBe(true);
  });
}

test('nothing can be mapped to a place behind a link', async () => {
  await expect(buffer(streamTar({ a: '', link: symlink('.') }, { map: renaming({ a: 'link/a' }) }))).rejects.toEqual(
    coded('ERR_TEMP_OPTION', /"a".*inside "link"/),
  );
});

test('renamed entries of a folder give the bytes of a folder with those names', async () => {
  const map = renaming({ a: 'sub/z', z: 'b' });
  const renamed = await buffer(streamZip(plant('one', { a: '1', 'sub/m': '2', z: '3' }), { mtime: 0, map }));
  expect(renamed).toEqual(await buffer(streamZip(plant('two', { 'sub/z': '1', 'sub/m': '2', b: '3' }), { mtime: 0 })));
});

posixTest('with usual modes, the bytes do not depend on the umask', async () => {
  const map = (entry) => ({ ...entry, mode: entry.type === 'directory' || entry.mode & 0o100 ? 0o755 : 0o644 });
  const digests = new Set();
  for (const umask of [0o002, 0o077]) {
    const source = plant(`source-${umask}`, { 'bin/run': '', data: '' });
    for (const [name, mode] of Object.entries({ bin: 0o777, 'bin/run': 0o777, data: 0o666 })) {
      fs.chmodSync(`${source}/${name}`, mode & ~umask);
    }
    fs.utimesSync(`${source}/data`, umask * 1e6, umask * 1e6);
    digests.add((await pack(source, `${source}.zip`, { mtime: 0, map })).integrity);
  }
  expect(digests.size).toBe(1);
});

test('a time from map gives the same zip in every time zone', async () => {
  const program = `say((await tempscope.pack({ a: '' }, 'a.zip', { overwrite: true, map: () => ({ mtime: 1e12 }) })).integrity)`;
  const { integrity } = await pack({ a: '' }, inWork('fixed.zip'), { mtime: 1e12 });
  expect((await runProgram(program, { env: { TZ: 'Asia/Tokyo' } })).stdout).toBe(`${integrity}\n`);
});

test('an error about a renamed file names it on disk', async () => {
  const source = plant('source', { a: 'a' });
  const map = () => fs.appendFileSync(`${source}/a`, '!') ?? { name: 'b' };
  await expect(buffer(streamZip(source, { map }))).rejects.toEqual(coded('ERR_TEMP_CHANGED', /source.{1,2}a" changed/));
});
