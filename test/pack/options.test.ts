// The options that pack, streamZip and streamTar share.
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { extract, streamTar, streamZip, TempDir } from 'tempscope';
import { toResponse } from 'tempscope/http';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { coded, inWork, isWindows, plant, thrownBy, treeOf, warningsDuring } from '../support/sandbox.js';
import { MAKERS, namesIn, SOURCES } from './support.js';

const FILES = { '.git/objects/1': 'object', 'a.txt': 'text', 'src/b.js': 'code' };

for (const [call, make] of Object.entries(MAKERS)) {
  describe.each(Object.entries(SOURCES))(`${call} of a %s`, (_, sourceOf) => {
    test('filter sees names without root, and nothing inside a folder that it rejects', async () => {
      const seen = [];
      const filter = (entry) => seen.push(entry) && entry.name !== '.git';
      const names = await namesIn(await make(sourceOf(FILES), { filter, root: './a/b/' }));
      expect(names).toEqual(['a', 'a/b', 'a/b/a.txt', 'a/b/src', 'a/b/src/b.js']);
      expect(seen.map(({ name }) => name)).toEqual(['.git', 'a.txt', 'src', 'src/b.js']);
      expect(seen[1]).toEqual({ name: 'a.txt', type: 'file', size: 4, mode: 0o644, mtime: expect.any(Date) });
    });

    test('onProgress counts up to its totals', async () => {
      const reports = [];
      await make(sourceOf({ ...FILES, large: noise(1_200_000) }), { onProgress: (report) => reports.push(report) });
      expect(reports.at(-1)).toEqual({ entries: 7, totalEntries: 7, bytes: 1_200_014, totalBytes: 1_200_014 });
      const bytes = reports.map((report) => report.bytes);
      expect(bytes).toEqual(bytes.toSorted((a, b) => a - b));
      expect(bytes.some((count) => count > 100 && count < 1_200_000)).toBe(true);
    });

    test("an error of the caller's comes back unchanged", async () => {
      const failure = new Error('mine');
      const fail = () => {
        throw failure;
      };
      for (const options of [{ filter: fail }, { onProgress: fail }]) {
        await expect(make(sourceOf(FILES), options)).rejects.toBe(failure);
      }
    });

    test('an abort gives its reason, before the work or in it', async () => {
      const reason = new Error('enough');
      const source = sourceOf({ large: noise(3 << 20) });
      await expect(make(source, { signal: AbortSignal.abort(reason) })).rejects.toBe(reason);
      const stop = new AbortController();
      await expect(make(source, { signal: stop.signal, onProgress: () => stop.abort(reason) })).rejects.toBe(reason);
      expect(fs.readdirSync(inWork()).filter((name) => name !== 'source')).toEqual([]);
    });

    test("symlinks: 'follow' stores what links lead to", async () => {
      const source = sourceOf({ 'real/a': 'a' }, { file: 'real/a', folder: 'real', twice: 'file' });
      await extract(await make(source, { symlinks: 'follow' }), inWork('out'));
      expect(treeOf(inWork('out'))).toEqual({ file: 'a', 'folder/a': 'a', 'real/a': 'a', twice: 'a' });
    });

    test.for([
      ['a link to a folder above it', { 'real/link': '..' }, /"real\/link.*loop/],
      ['links to each other', { link: 'link2', link2: 'link' }, /"link".*loop/],
      ['a link to nothing', { link: 'missing' }, /"link".*does not exist/],
    ])("symlinks: 'follow' reports %s, unless filter rejects it", async ([, links, message]) => {
      const source = sourceOf({ 'real/a': 'a' }, links);
      await expect(make(source, { symlinks: 'follow' })).rejects.toEqual(coded('ERR_TEMP_PATH', message));
      const filter = ({ name }) => !name.includes('link');
      expect(await namesIn(await make(source, { symlinks: 'follow', filter }))).toEqual(['real', 'real/a']);
    });
  });

  test(`${call} refuses a stream that two entries share, but not an iterable that starts afresh`, async () => {
    async function* chunks() {
      yield 'text';
    }
    for (const once of [Readable.from(['text']), new Blob(['text']).stream(), chunks()]) {
      await expect(make({ a: once, b: once })).rejects.toEqual(coded('ERR_TEMP_OPTION', /"b".*only once/));
    }
    const afresh = { [Symbol.asyncIterator]: chunks };
    await extract(await make({ a: afresh, b: afresh }), inWork('out'));
    expect(treeOf(inWork('out'))).toEqual({ a: 'text', b: 'text' });
  });

  test(`${call} takes a TempDir or a file URL, and an empty folder`, async () => {
    await using dir = await TempDir.create({ files: { a: '' } });
    expect([await namesIn(await make(dir)), await namesIn(await make(pathToFileURL(dir.path)))]).toEqual([
      ['a'],
      ['a'],
    ]);
    expect(await namesIn(await make(plant('empty', {})))).toEqual([]);
  });

  test(`${call} says what is wrong with its source`, async () => {
    await expect(make(inWork('missing'))).rejects.toEqual(coded('ENOENT', /missing": it does not exist/));
    plant('source', { a: '' });
    const notAFolder = isWindows ? expect.any(Error) : coded('ENOTDIR', /it is not a folder/);
    await expect(make(inWork('source/a'))).rejects.toEqual(notAFolder);
    for (const source of [undefined, 7, '']) await expect(make(source)).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  });

  test(`${call} refuses a wrong option, and names it`, async () => {
    const wrong = {
      level: [10, 1.5, '6'],
      mtime: [Number.NaN, 'soon'],
      root: ['../a', '/a', 'C:a', 'a\\b', 3],
      symlinks: ['inside'],
      filter: ['*.js', async () => false],
      signal: [{}],
    };
    for (const [name, values] of Object.entries(wrong)) {
      for (const value of values) {
        await expect(make({ a: '' }, { [name]: value })).rejects.toEqual(coded('ERR_TEMP_OPTION', new RegExp(name)));
      }
    }
  });

  test(`${call} closes the streams of a tree if it refuses to start`, async () => {
    for (const options of [{ level: 10 }, { signal: AbortSignal.abort() }]) {
      const stream = Readable.from(['a']);
      await expect(make({ deep: { stream } }, options)).rejects.toThrow();
      expect(stream.destroyed).toBe(true);
    }
  });

  test(`${call} closes a stream that filter leaves out, and has no total for one that it takes`, async () => {
    const tree = { taken: Readable.from(['abc']), left: Readable.from(['x']) };
    let last;
    const onProgress = (report) => {
      last = report;
    };
    await extract(await make(tree, { filter: ({ name }) => name === 'taken', onProgress }), inWork('out'));
    expect([treeOf(inWork('out')), tree.left.destroyed]).toEqual([{ taken: 'abc' }, true]);
    expect(last).toEqual({ entries: 1, totalEntries: 1, bytes: 3, totalBytes: undefined });
  });
}

test('an unknown option is an error in the new calls, and a warning in streamZip', async () => {
  await expect(MAKERS.pack({}, { prefix: 'a' })).rejects.toEqual(coded('ERR_TEMP_OPTION', /prefix/));
  expect(await thrownBy(() => streamTar({}, { gzipp: true }))).toEqual(coded('ERR_TEMP_OPTION', /gzipp.*gzip/));
  expect(await warningsDuring(() => MAKERS.streamZip({}, { levl: 1 }))).toEqual([coded('UNKNOWN_OPTION', /level/)]);
});

test('level 0 does not compress, and higher levels do', async () => {
  const tree = { small: 'ab'.repeat(50_000), large: 'ab'.repeat(450_000) };
  for (const make of [MAKERS.pack, MAKERS.streamZip]) {
    expect((await make(tree, { level: 0 })).length).toBeGreaterThan(1e6);
    expect((await make(tree, { level: 1 })).length).toBeLessThan(2e4);
  }
});

test('a download is named after root or the folder, and never after a temp folder', async () => {
  await using dir = await TempDir.create();
  const nameOf = async (stream) => {
    const response = await toResponse(stream);
    await response.arrayBuffer();
    return /filename="(.*)"/.exec(response.headers.get('content-disposition'))[1];
  };
  expect(await nameOf(streamZip(dir))).toBe('archive.zip');
  expect(await nameOf(streamZip(dir.path))).toBe('archive.zip');
  expect(await nameOf(streamZip({}))).toBe('archive.zip');
  expect(await nameOf(streamTar(plant('site', {})))).toBe('site.tar');
  expect(await nameOf(streamTar(dir, { root: 'app-1.0', gzip: true }))).toBe('app-1.0.tgz');
});
