// Writes whose source, or whose other name, is affected by the write itself.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { Readable, Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { file as fileNode, streamZip, symlink, TempDir, TempFile, TempSpool, withExtractedZip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { needs } from '../support/needs.js';
import {
  asOrdinaryUser,
  coded,
  inWork,
  modeOf,
  plant,
  posixTest,
  text,
  treeOf,
  warningsDuring,
} from '../support/sandbox.js';
import { describeTwins } from './twins.js';

const upperCase = () => new Transform({ transform: (chunk, _, done) => done(null, String(chunk).toUpperCase()) });

describe.each([5, 300_000, 9_000_000])('a file of %i bytes is rewritten from itself', (size) => {
  const content = 'a'.repeat(size);
  const isUpperCase = (path) => text(path) === 'A'.repeat(size);

  test('as a TempFile, which stays the same file', async () => {
    await using file = await TempFile.create({ content });
    const { ino } = fs.statSync(file.path);
    await file.write(file.createReadStream().pipe(upperCase()));
    await file.write(fs.createReadStream(file.path));
    expect([isUpperCase(file.path), fs.statSync(file.path).ino]).toEqual([true, ino]);
  });

  test('through a write stream', async () => {
    await using file = await TempFile.create({ content, mode: 0o644 });
    const mode = modeOf(file.path);
    await pipeline(file.createReadStream(), upperCase(), file.createWriteStream());
    expect([isUpperCase(file.path), modeOf(file.path)]).toEqual([true, mode]);
  });

  test('in a folder', async () => {
    await using dir = await TempDir.create({ files: { a: content, b: content } });
    await dir.write('a', dir.createReadStream('a').pipe(upperCase()));
    await dir.write({ b: fs.createReadStream(dir.resolve('b')).pipe(upperCase()) });
    await dir.write('b', await fs.openAsBlob(dir.resolve('b')));
    expect([isUpperCase(dir.resolve('a')), isUpperCase(dir.resolve('b'))]).toEqual([true, true]);
    expect(fs.readdirSync(dir.path).sort()).toEqual(['a', 'b']);
  });
});

test('two files of a tree can change places', async () => {
  await using dir = await TempDir.create({ files: { a: 'was a', b: 'was b' } });
  await dir.write({ a: await fs.openAsBlob(dir.resolve('b')), b: await fs.openAsBlob(dir.resolve('a')) });
  expect(treeOf(dir.path)).toEqual({ a: 'was b', b: 'was a' });
});

test('a spool can append its own content', async () => {
  await using spool = await TempSpool.create({ content: 'ab' });
  await spool.write(spool.createReadStream().pipe(upperCase()));
  expect(await spool.read('utf8')).toBe('abAB');
});

test('an archive of a folder that is written into it does not hold itself', async () => {
  await using dir = await TempDir.create({ files: { a: 'a' } });
  await dir.write('all.zip', streamZip(dir));
  expect(await withExtractedZip(dir.resolve('all.zip'), (zip) => zip.list())).toEqual(['a']);
});

test('both outputs of a child arrive in a tree, though the second fills its pipe first', async () => {
  const code = "process.stderr.write('e'.repeat(2e6), () => process.stdout.write('out'))";
  const { stdout, stderr } = spawn(process.execPath, ['-e', code]);
  await using dir = await TempDir.create({ files: { stdout, stderr } });
  expect([text(dir.resolve('stdout')), text(dir.resolve('stderr')).length]).toEqual(['out', 2e6]);
});

describe('a hard link to a file outside', () => {
  function linkToStore(path) {
    fs.writeFileSync(inWork('store'), 'stored', { mode: 0o750 });
    fs.rmSync(path, { force: true });
    fs.linkSync(inWork('store'), path);
  }
  function expectOnlyInside(path) {
    expect([text(path), text(inWork('store')), fs.statSync(inWork('store')).nlink]).toEqual(['1\n', 'stored', 1]);
    expect(modeOf(path)).toBe(modeOf(inWork('store')));
  }

  test.each([
    ['write', (file) => file.write('1\n')],
    ['write of a stream', (file) => file.write(Readable.from(['1\n']))],
    ['writeSync', (file) => file.writeSync('1\n')],
    ['writeJson', (file) => file.writeJson(1)],
    ['writeJsonSync', (file) => file.writeJsonSync(1)],
    ['createWriteStream', (file) => pipeline(['1\n'], file.createWriteStream())],
  ])("is not written through by a TempFile's %s", async (_, write) => {
    await using file = await TempFile.create();
    linkToStore(file.path);
    await write(file);
    expectOnlyInside(file.path);
  });

  describeTwins((folderWith, { suffix }) => {
    const cases = [
      ['write', (dir) => dir.write('a', '1\n')],
      ['write of a tree', (dir) => dir.write({ a: '1\n' })],
      ['writeJson', (dir) => dir.writeJson('a', 1)],
      ['write of a stream', (dir) => dir.write('a', suffix ? Buffer.from('1\n') : Readable.from(['1\n']))],
    ];
    test.each(cases)("is not written through by a folder's %s", async (_, write) => {
      const dir = folderWith({});
      linkToStore(dir.resolve('a'));
      await write(dir);
      expectOnlyInside(dir.resolve('a'));
    });

    test('is not written through by way of a symbolic link, and keeps its mode', async () => {
      needs('links');
      const dir = folderWith({ link: symlink('a') });
      linkToStore(dir.resolve('a'));
      await dir.write('link', '1\n');
      expectOnlyInside(dir.resolve('a'));
      linkToStore(dir.resolve('a'));
      const mode = modeOf(inWork('store'));
      await dir.write('a', fileNode('new', { mode: 0o400 }));
      expect(modeOf(inWork('store'))).toBe(mode);
    });

    test('is not written through by cp', async () => {
      const dir = folderWith({});
      linkToStore(dir.resolve('a'));
      await dir.cp(plant('source', { a: 'new' }), '.');
      expect([treeOf(dir.path), text(inWork('store'))]).toEqual([{ a: 'new' }, 'stored']);
    });

    test('is moved by mv onto another name of the same file', async () => {
      const dir = folderWith({});
      linkToStore(dir.resolve('a'));
      fs.linkSync(inWork('store'), dir.resolve('b'));
      await dir.mv('a', 'b');
      expect(treeOf(dir.path)).toEqual({ b: 'stored' });
    });
  });
});

describeTwins((folderWith) => {
  test('a small file that is written again stays the same file, for a watcher or an open descriptor', async () => {
    const dir = folderWith({ a: 'a longer text' });
    const fd = fs.openSync(dir.resolve('a'), 'r');
    await dir.write('a', 'new');
    expect(fs.readFileSync(fd, 'utf8')).toBe('new');
    fs.closeSync(fd);
  });

  posixTest.each([3, 2e6])('%i bytes are not written to a read-only file', (size) =>
    asOrdinaryUser(async () => {
      const dir = folderWith({ a: fileNode('old', { mode: 0o444 }) });
      await expect(dir.write('a', 'x'.repeat(size))).rejects.toEqual(coded('EACCES'));
      expect(treeOf(dir.path)).toEqual({ a: 'old' });
      await dir.dispose();
    }),
  );

  test('cp of a folder to its parent copies what it held, though it has a folder of its own name', async () => {
    const pkg = { a: '1', z: '1', 'pkg/a': '2', 'pkg/z': '2', 'pkg/pkg/a': '3', 'pkg/pkg/z': '3' };
    const dir = folderWith({ pkg });
    await dir.cp(dir.resolve('pkg'), '.');
    const deepest = { 'pkg/pkg/pkg/a': '3', 'pkg/pkg/pkg/z': '3' };
    expect(treeOf(dir.path)).toEqual({ ...pkg, ...deepest });
  });

  test('cp copies what the source held, though links lead the copy back into it', async () => {
    needs('links');
    const dir = folderWith({ 'from/a/f': 'a', 'from/b/f': 'b', 'from/l': symlink('a'), 'to/a': symlink('../from/b') });
    await dir.write({ 'from/from/l': 'a file' });
    await dir.cp(dir.resolve('from'), 'to');
    expect([text(dir.resolve('to/a/f')), text(dir.resolve('to/b/f'))]).toEqual(['a', 'b']);
    await dir.cp(dir.resolve('from'), '.');
    expect(treeOf(dir.path)).toMatchObject({ l: '-> a', 'from/l': 'a file' });
  });
});

test('content that is made on demand is read after the streams before it, as a checksum of them must be', async () => {
  let size = 0;
  const data = Readable.from(['ab', 'c'])
    .pipe(upperCase())
    .on('data', (chunk) => (size += chunk.length));
  async function* sizeSoFar() {
    yield String(size);
  }
  await using dir = await TempDir.create({ files: { data, first: sizeSoFar(), second: Readable.from(sizeSoFar()) } });
  expect(treeOf(dir.path)).toEqual({ data: 'ABC', first: '3', second: '3' });
});

test('a stream of a tree that fails stops those beside it, and many of them give no warning', async () => {
  await using dir = await TempDir.create();
  const streams = Array.from({ length: 30 }, upperCase);
  const failure = new Error('The source broke.');
  const warnings = await warningsDuring(async () => {
    const writing = dir.write({ ...streams });
    streams[1].destroy(failure);
    await expect(writing).rejects.toBe(failure);
  });
  expect([warnings, fs.readdirSync(dir.path), streams.every((each) => each.destroyed)]).toEqual([[], [], true]);
});
