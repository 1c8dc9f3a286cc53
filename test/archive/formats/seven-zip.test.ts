import fs from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, crc32 } from 'node:zlib';
import { openArchive, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { PASSWORD, PROJECT_TREE } from '../../../fixtures/contents.mjs';
import { raw7z, sevenZipOf } from '../../support/build-7z.js';
import { noise, pack, rawZip } from '../../support/build-archive.js';
import { coded, fixture, inWork, modeOf, plant, posixTest, treeOf } from '../../support/sandbox.js';
import { compressed, tool } from '../../support/tools.js';
import { countingBlob, listed, refusal, unpack } from '../../support/unpack.js';

/** Calls and jumps, so that the filters for programs have something to change. */
const program = noise(40_000).map((byte, at) => [0xe8, byte, byte, 0, 0][at % 5]);
const files = { program, 'a/text': 'text '.repeat(5000), 'a/empty': '', last: 'last' };

function sevenZip(flags, contents = files, name = 'made.7z') {
  tool(['7z', 'a', ...flags, inWork(name), '.'], { cwd: plant('source', contents) });
  return inWork(name);
}

test.each([
  '-ms=off',
  '-ms=2f',
  '-m0=Copy',
  '-m0=LZMA',
  '-m0=PPMd',
  '-m0=BZip2',
  '-m0=Deflate',
  '-m0=Deflate64',
  '-mf=BCJ',
  '-mf=BCJ2',
  '-mf=ARM',
  '-mf=ARM64',
  '-mf=Delta:4',
  '-mf=BCJ2 -ms=off -p-x -mhe',
  '-mhc=off -mtm=off',
])('made with %s', async (flags) => {
  const archive = sevenZip(flags.split(' '));
  expect((await unpack(archive, { password: '-x' })).tree).toEqual(treeOf(inWork('source')));
});

test.each(['secret.7z', 'secret-names.7z'])('%s says whether the password is missing or wrong', async (name) => {
  expect((await unpack(fixture(name), { password: PASSWORD })).tree).toEqual(PROJECT_TREE);
  expect(await refusal(fixture(name))).toEqual(coded('ERR_ARCHIVE_PASSWORD', /password is needed/));
  for (const password of ['', 'wrong', 'a\0b'])
    expect(await refusal(fixture(name), { password })).toEqual(coded('ERR_ARCHIVE_PASSWORD', /password is wrong/));
});

test('names that are not hidden can be listed without the password', async () => {
  expect((await listed(fixture('secret.7z'))).map(({ name }) => name)).toContain('VERSION');
});

test.each(['пароль 日本', 'with "quotes" and * @list', '🔑 key'])('the password %s', async (password) => {
  const archive = sevenZip([`-p${password}`, '-mhe'], { a: 'a' });
  expect((await unpack(archive, { password })).tree).toEqual({ a: 'a' });
});

posixTest('links, modes and times come back', async () => {
  await using folder = await TempUnzip.create(fixture('plain-index.7z'));
  expect(fs.readlinkSync(folder.resolve('latest'))).toBe('VERSION');
  expect([modeOf(folder.resolve('bin/run.sh')), modeOf(folder.resolve('VERSION'))]).toEqual([0o755, 0o644]);
  for (const name of ['VERSION', 'empty', 'latest'])
    expect(fs.lstatSync(folder.resolve(name)).mtime).toEqual(new Date('2020-06-15T12:00:00Z'));
});

posixTest('a name cannot pass for a listing, a switch or a pattern, and a link cannot lead out', async () => {
  const contents = { 'a\n\nPath = b\nSize = 1': 'one', '-so': 'two', '*': 'three', 'ERROR: CRC Failed : x': 'four' };
  expect((await unpack(sevenZip([], contents))).tree).toEqual(contents);
  fs.symlinkSync('../outside', inWork('source/link'));
  tool(['bsdtar', '--format=7zip', '-cf', '../links.7z', '.'], { cwd: inWork('source') });
  expect(await refusal(inWork('links.7z'))).toEqual(coded('ERR_ARCHIVE_UNSAFE', /link/));
  expect((await unpack(inWork('links.7z'), { symlinks: 'skip' })).tree).toEqual(contents);
});

test('filter, strip, limits and progress work on a solid archive', async () => {
  const progress = [];
  const options = { strip: 1, filter: ({ name }) => name.endsWith('.sh'), onProgress: (each) => progress.push(each) };
  expect((await unpack(fixture('solid.7z'), options)).tree).toEqual({ 'run.sh': PROJECT_TREE['bin/run.sh'] });
  expect(progress.at(-1)).toEqual({ entries: 1, totalEntries: 1, bytes: 21, totalBytes: 21 });
  for (const limits of [{ maxEntries: 3 }, { maxBytes: 30 }, { maxDepth: 1 }])
    expect(await refusal(fixture('solid.7z'), { limits })).toEqual(coded('ERR_ARCHIVE_LIMIT', Object.keys(limits)[0]));
});

test('damage names the file, and the other files can still be read', async () => {
  const bytes = fs.readFileSync(fixture('plain-index.7z'));
  bytes[bytes.indexOf('1.4.2')] ^= 1;
  expect(await refusal(bytes)).toMatchObject({ code: 'ERR_ARCHIVE_CORRUPT', entry: 'VERSION' });
  await using archive = await openArchive(bytes);
  await expect(archive.read('VERSION')).rejects.toEqual(coded('ERR_ARCHIVE_CORRUPT', /checksum/));
  expect(await archive.read('bin/run.sh', 'utf8')).toBe(PROJECT_TREE['bin/run.sh']);
});

test('a file that came from a pipe is named after the archive', async () => {
  tool(['7z', 'a', '-si', 'dump.sql.7z'], { input: 'rows' });
  for (const source of [inWork('dump.sql.7z'), fs.createReadStream(inWork('dump.sql.7z'))])
    expect((await unpack(source)).tree).toEqual({ 'dump.sql': 'rows' });
});

test('a self-extractor is read, but a 7z that lies in a zip is just a file', async () => {
  const inner = fs.readFileSync(fixture('solid.7z'));
  const stub = Buffer.concat([Buffer.from('MZ 7z\xbc\xaf\x27\x1c in its code', 'latin1'), noise(50_000)]);
  expect((await unpack(Buffer.concat([stub, inner, noise(300)]))).tree).toEqual(PROJECT_TREE);
  for (const after of [noise(0), noise(300)]) {
    const zip = Buffer.concat([stub, rawZip([{ name: 'inner.7z', data: inner, method: 0 }]), after]);
    expect(await listed(zip)).toMatchObject([{ name: 'inner.7z' }]);
  }
});

posixTest('a link late in a solid block does not have the block decoded twice', async () => {
  const large = Buffer.concat([noise(2e6), Buffer.alloc(8e6)]);
  fs.symlinkSync('a', join(plant('source', { a: large, z: 'z' }), 'link'));
  const source = countingBlob(fs.readFileSync(sevenZip(['-snl', '-mx1', '-ms=on'], {})));
  await using folder = await TempUnzip.create(source);
  expect([(await folder.read('link')).equals(large), await folder.read('z', 'utf8')]).toEqual([true, 'z']);
  expect(source.passes()).toBeCloseTo(1, 1);
});

test('files come from the right place when the unwanted end of a block is not decoded', async () => {
  const contents = { a: 'first', b: Buffer.alloc(9e6), c: 'second', d: 'left out', e: 'third' };
  const { tree } = await unpack(sevenZip(['-mx1', '-ms=2f'], contents), { filter: ({ name }) => 'ace'.includes(name) });
  expect(tree).toEqual({ a: 'first', c: 'second', e: 'third' });
});

test('of the reparse points from Windows, only links and junctions are links', async () => {
  const reparsePoint = (name, tag, flags, target) => {
    const path = Buffer.from(target, 'utf16le');
    const places = pack([2, 0], [2, path.length], [2, path.length], [2, 0]);
    const fields = Buffer.concat([places, flags, path]);
    return { name, attributes: 0x420, data: Buffer.concat([pack([4, tag], [4, fields.length]), fields]) };
  };
  const entries = [
    reparsePoint('link', 0xa000000c, pack([4, 1]), 'docs\\résumé'),
    reparsePoint('junction', 0xa0000003, pack(), '\\??\\C:\\Windows'),
    { name: 'in OneDrive', attributes: 0x420, data: 'the content of an ordinary file' },
  ];
  await using archive = await openArchive(raw7z(entries));
  expect(archive.entries).toMatchObject([
    { linkTarget: 'docs/résumé' },
    { linkTarget: 'C:/Windows' },
    { type: 'file' },
  ]);
  expect(await archive.read('in OneDrive', 'utf8')).toBe(entries[2].data);
});

test.each([
  ['too large', [1, 0], 2 ** 30, coded('ERR_ARCHIVE_LIMIT', /has an index of 1/)],
  ['in LZ4', [4, 0x04, 0xf7, 0x11, 4], 9, coded('ERR_ARCHIVE_UNSUPPORTED', /its index with LZ4/)],
])('an index that is %s is refused before it is decoded', async (_, coder, size, error) => {
  const index = Buffer.from([23, 6, 0, 1, 9, 5, 0, 7, 11, 1, 0, 1, ...coder, 12, 0xff, ...pack([8, size]), 0, 0]);
  expect(await refusal(sevenZipOf(noise(5), index))).toEqual(error);
});

describe('methods that forks of 7-Zip have added', () => {
  const content = Buffer.from('forked '.repeat(9));
  const header = (stream) => pack([4, 0x184d2a50], [4, 8], [4, stream.length], [4, 0x5242]);

  /** One nameless file. Every number in it is below 128, and so takes one byte. */
  function withMethod(method, packed) {
    const coder = [4, 0x04, 0xf7, 0x11, method];
    const folder = [7, 11, 1, 0, 1, ...coder, 12, content.length, 10, 1, ...pack([4, crc32(content)]), 0];
    return sevenZipOf(packed, Buffer.from([1, 4, 6, 0, 1, 9, packed.length, 0, ...folder, 0, 5, 1, 0, 0]));
  }

  test.each([
    ['Zstandard', 1, () => compressed('zstd', content)],
    ['Brotli', 2, () => brotliCompressSync(content)],
    [
      'Brotli in pieces',
      2,
      () =>
        Buffer.concat(
          [content.subarray(0, 7), content.subarray(7)]
            .map((each) => brotliCompressSync(each))
            .flatMap((stream) => [header(stream), stream]),
        ),
    ],
  ])('%s is read, and its damage reported', async (_, method, compress) => {
    const packed = compress();
    expect((await unpack(withMethod(method, packed))).tree).toEqual({ data: String(content) });
    for (const damaged of [packed.subarray(0, -5), Buffer.from(packed).fill(0xff, 4)])
      expect(await refusal(withMethod(method, damaged))).toEqual(coded('ERR_ARCHIVE_CORRUPT'));
  });

  test('a read stops at the size in the index, however much the data expands', async () => {
    const bytes = withMethod(2, brotliCompressSync(Buffer.concat([content, Buffer.alloc(100_000)])));
    await using archive = await openArchive(bytes);
    expect(await archive.read('data')).toEqual(content);
  });

  test('LZ4 is refused by name', async () => {
    expect(await refusal(withMethod(4, noise(9)))).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED', /LZ4/));
  });
});
