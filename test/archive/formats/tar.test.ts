import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { streamZip, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise, paxRecords, rawTar } from '../../support/build-archive.js';
import { coded, fixture, modeOf, posixTest, resourcesIn } from '../../support/sandbox.js';
import { refusal, unpack } from '../../support/unpack.js';

const tar = rawTar([
  { name: 'a', data: 'a'.repeat(600) },
  { name: 'b', data: 'b' },
]);
const pax = (key, value) => paxRecords([key, value]);

posixTest.each(['ustar', 'gnu', 'pax'])('GNU tar’s %s format: long names, links, modes and times', async (format) => {
  await using dir = await TempUnzip.create(fixture(`${format}.tgz`), { onWarning() {} });
  expect(await dir.read(`${'folder-with-a-long-name/'.repeat(6)}file.txt`, 'utf8')).toBe('deep\n');
  expect(await dir.read('docs/日本語.txt', 'utf8')).toBe('And their scripts.\n');
  expect(fs.lstatSync(dir.resolve('copy')).ino).toBe(fs.lstatSync(dir.resolve('VERSION')).ino);
  expect([fs.readlinkSync(dir.resolve('latest')), modeOf(dir.resolve('bin/run.sh')), modeOf(dir.path)]).toEqual([
    'VERSION',
    0o755,
    0o700,
  ]);
  expect(fs.lstatSync(dir.resolve('bin/run.sh')).mtime).toEqual(new Date('2020-06-15T12:00:00Z'));
  expect(dir.warnings).toMatchObject([{ code: 'ENTRY_SKIPPED', entry: 'pipe' }]);
});

test.each([1, 511, 70_000])('a stream in chunks of %i bytes needs no copy on disk', async (size) => {
  const bytes = gzipSync(tar);
  const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
  const seen = [];
  const { tree } = await unpack(Readable.from(chunks), {
    onProgress: (progress) => seen.push([resourcesIn().length, progress.totalBytes]),
  });
  expect([Object.keys(tree), seen.at(-1)]).toEqual([
    ['a', 'b'],
    [1, undefined],
  ]);
});

test('large entries, several gzip members and an empty tar', async () => {
  const data = noise(1_500_000).toString('hex');
  const large = rawTar([
    { name: 'large', data },
    { name: 'b', data: 'b' },
  ]);
  expect((await unpack(Buffer.concat([gzipSync(large.subarray(0, 999)), gzipSync(large.subarray(999))]))).tree).toEqual(
    { large: data, b: 'b' },
  );
  for (const empty of [Buffer.alloc(10_240), gzipSync(Buffer.alloc(1024))])
    expect((await unpack(empty)).tree).toEqual({});
});

test('pax fields override the header', async () => {
  const { entries } = await unpack(
    rawTar([pax('path', 'from-pax'), pax('mtime', '1234.5'), pax('size', '3'), { name: 'a', data: 'abc', size: 0 }]),
  );
  expect(entries).toMatchObject([{ name: 'from-pax', size: 3, mtime: new Date(1_234_500) }]);
});

posixTest('a later entry replaces an earlier one of any type, and leaves a hard link’s content alone', async () => {
  const bytes = rawTar([
    { name: 'a', data: 'first' },
    { name: 'hard', flag: '1', target: 'a' },
    { name: 'a', data: 'second' },
    { name: 'b', flag: '2', target: '/etc/passwd' },
    { name: 'b', data: 'file' },
    { name: 'c', flag: '5' },
    { name: 'c', flag: '2', target: 'a' },
  ]);
  expect((await unpack(bytes)).tree).toEqual({ a: 'second', hard: 'first', b: 'file', c: '-> a' });
});

test.each([
  ['cut in an entry', tar.subarray(0, 900), /cut short in "a"/],
  ['cut between entries', tar.subarray(0, 1536), /cut short/],
  ['cut in its gzip trailer', gzipSync(tar).subarray(0, -4), /cut short/],
  ['with a wrong gzip CRC', Buffer.concat([gzipSync(tar).subarray(0, -8), Buffer.alloc(8, 1)]), /gzip/],
  ['with a damaged header', Buffer.from(tar).fill(1, 1540, 1541), /checksum/],
  ['with endless metadata', rawTar([{ name: 'x', flag: 'L', size: 2 ** 32 }]), /headers/],
])('a tar %s is corrupt', async (_, bytes, message) => {
  expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_CORRUPT', message));
});

test.each([
  ['an endless link', 1, 'K', 'a/'.repeat(1e6), 'ERR_ARCHIVE_CORRUPT'],
  ['an endless name', 1, 'L', 'a'.repeat(900_000), 'ERR_ARCHIVE_UNSAFE'],
  ['many very long names', 400, 'L', 'a'.repeat(60_000), 'ERR_ARCHIVE_UNSAFE'],
  ['headers that outweigh maxBytes', 12, 'x', `3000017 comment=${'a'.repeat(3e6)}\n`, 'ERR_ARCHIVE_LIMIT'],
])('%s is refused', async (_, count, flag, data, code) => {
  const entries = Array(count).fill([
    { name: 'meta', flag, data },
    { name: 'link', flag: '2', target: 'a' },
  ]);
  expect(await refusal(rawTar(entries.flat()), { limits: { maxBytes: 30e6 } })).toEqual(coded(code));
});

test('a generator may refill one buffer', async () => {
  const data = noise(400_000).toString('hex');
  async function* refilling(bytes) {
    const buffer = Buffer.alloc(300_000);
    for (let at = 0; at < bytes.length; at += buffer.length) yield buffer.subarray(0, bytes.copy(buffer, 0, at));
  }
  expect((await unpack(refilling(gzipSync(rawTar([{ name: 'a', data }]))))).tree).toEqual({ a: data });
  expect((await unpack(streamZip({ a: refilling(Buffer.from(data)) }))).tree).toEqual({ a: data });
});

const WHOLE = { a: 'a'.repeat(600), b: 'b' };

test.each([
  ['both end blocks', 0],
  ['one end block', 512],
])('a stray byte after %s is ignored', async (_, missing) => {
  const bytes = Buffer.concat([tar.subarray(0, tar.length - missing), Buffer.from('\n')]);
  for (const source of [bytes, gzipSync(bytes), Readable.from([bytes])])
    expect((await unpack(source)).tree).toEqual(WHOLE);
});

test('a zeroed header is not taken for the end', async () => {
  expect(await refusal(Buffer.from(tar).fill(0, 1536, 2048))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /zeroed/));
});

describe('a hard link with a size', () => {
  const original = { name: 'a', data: 'abc' };
  const link = { name: 'link', flag: '1', target: 'a' };
  const after = { name: 'z', data: 'z' };
  const zerosFirst = `${'\0'.repeat(2000)}end`;

  test.each([
    ['carries the content', [pax('mtime', 1), { ...link, data: 'abc' }], 'abc'],
    ['carries other content', [pax('mtime', 1), { ...link, data: 'xyz' }], 'xyz'],
    ['has its size in a record', [pax('size', 3), { ...link, data: 'abc', size: 0 }], 'abc'],
    ['carries content that starts with zeros', [pax('mtime', 1), { ...link, data: zerosFirst }], zerosFirst],
    ['only claims it, as old tars do', [{ ...link, size: 3 }], 'abc'],
    ['only claims it, in a pax archive', [pax('mtime', 1), { ...link, size: 3 }], 'abc'],
  ])('%s', async (_, members, content) => {
    expect((await unpack(rawTar([original, ...members, after]))).tree).toEqual({ a: 'abc', link: content, z: 'z' });
    expect((await unpack(rawTar([original, ...members]))).tree).toEqual({ a: 'abc', link: content });
  });
});

test('Solaris ACLs and attributes are no entries', async () => {
  const bytes = rawTar([
    pax('path', 'long-name'),
    { name: 'a', flag: 'A', data: '1000004\0user::rw-,group::r--,mask:r--,other:r--\0' },
    { name: 'a', data: 'file' },
    pax('path', 'attribute'),
    { name: '/dev/null/attribute.hdr', flag: 'E', data: 'attribute' },
    { name: 'b', flag: 'A', data: 'acl' },
    { name: 'b', data: 'b' },
  ]);
  const { tree, codes } = await unpack(bytes);
  expect([tree, codes]).toEqual([{ 'long-name': 'file', b: 'b' }, []]);
});

test('a folder that claims a size does not swallow the next entry', async () => {
  const bytes = rawTar([
    { name: 'dir/', size: 1 },
    { name: 'dir/a', data: 'a' },
    { name: 'last/', size: 1 },
  ]);
  expect((await unpack(bytes)).tree).toEqual({ 'dir/a': 'a', last: '/' });
});

test('compressed data that only starts with zeros is not an empty tar', async () => {
  const image = Buffer.concat([Buffer.alloc(32_768), noise(4096)]);
  expect(await refusal(gzipSync(image))).toEqual(coded('ERR_ARCHIVE_FORMAT', /starts with zeros/));
});

test('blank lines among pax records are passed over', async () => {
  const data = `\n${pax('path', 'real').data}\n${pax('mtime', 5).data}\n`;
  const { entries } = await unpack(rawTar([{ name: 'pax', flag: 'x', data }, { name: 'short' }]));
  expect(entries).toMatchObject([{ name: 'real', mtime: new Date(5000) }]);
});

test('a pax time that is not a number leaves the time of the header', async () => {
  const { entries } = await unpack(rawTar([pax('mtime', '99xx'), { name: 'a', mtime: 7 }]));
  expect(entries[0].mtime).toEqual(new Date(7000));
});

test('the error tells a missing end marker, an invalid size and a NUL in a name from other damage', async () => {
  expect(await refusal(tar.subarray(0, -1024))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /no end marker/));
  expect(await refusal(rawTar([{ name: 'a', size: -1 }]))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /invalid size/));
  expect(await refusal(rawTar([pax('path', 'a\0b'), { name: 'a' }]))).toEqual(coded('ERR_ARCHIVE_UNSAFE', /NUL/));
});

const first = rawTar([{ name: 'one', data: '1' }]);
const second = rawTar([{ name: 'two', data: '2' }]);
const padded = Buffer.concat([first], 1 << 20);

test.each([
  ['two tars', [first, second], first.length],
  ['two tars with padding between', [padded, second], padded.length],
  ['two tgz files', [gzipSync(first), gzipSync(second)], first.length],
  ['a tar and other bytes', [first, Buffer.alloc(2048, 'signature')], undefined],
  ['a tar and part of a header', [first, second.subarray(0, 511)], undefined],
])('of %s end to end, the first is read, with a warning if a tar is left', async (_, parts, position) => {
  const bytes = Buffer.concat(parts);
  const warning = { code: 'ENTRY_SKIPPED', entry: '', message: expect.stringContaining(`from byte ${position} on`) };
  for (const source of [bytes, Readable.from([bytes])]) {
    await using dir = await TempUnzip.create(source, { onWarning() {} });
    expect([dir.entries.map(({ name }) => name), dir.warnings]).toEqual([['one'], position ? [warning] : []]);
  }
});
