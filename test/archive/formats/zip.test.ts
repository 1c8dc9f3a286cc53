import fs from 'node:fs';
import { crc32, deflateRawSync } from 'node:zlib';
import { createZip, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { longText, PASSWORD, SHORT_TEXT } from '../../../fixtures/contents.mjs';
import { extraField, link, noise, pack, rawZip } from '../../support/build-archive.js';
import { rounds } from '../../support/needs.js';
import { coded, fixture, isWindows, modeOf, posixTest, resourcesIn } from '../../support/sandbox.js';
import { listed, refusal, unpack } from '../../support/unpack.js';

const SHORT = { 'short.txt': SHORT_TEXT };
const TEXTS = { ...SHORT, 'long.txt': longText() };
const plain = rawZip([
  { name: 'a', data: 'a' },
  { name: 'b/c', data: 'c', method: 0 },
]);

describe('what real tools write', () => {
  test.each([
    ['zip64.zip', SHORT],
    ['java.jar', SHORT],
    ['piped.zip', { '-': SHORT_TEXT }],
    ['deflate64.zip', TEXTS],
    ['zipcrypto.zip', TEXTS],
    ['aes128.zip', SHORT],
    ['aes192-stored.zip', SHORT],
    ['aes256-deflate64.zip', TEXTS],
  ])('%s', async (name, tree) => {
    expect(await unpack(fixture(name), { password: PASSWORD })).toMatchObject({ tree, warnings: [] });
  });

  test.each(['zipcrypto.zip', 'aes128.zip'])('%s says whether the password is missing or wrong', async (name) => {
    expect(await refusal(fixture(name))).toEqual(coded('ERR_ARCHIVE_PASSWORD', /needed/));
    // More than the 256 that ZipCrypto's one check byte can tell apart.
    for (let guess = 0; guess < rounds(300); guess++)
      expect(await refusal(fixture(name), { password: `${guess}` })).toEqual(coded('ERR_ARCHIVE_PASSWORD', /wrong/));
  });

  test('changed AES data fails its authentication', async () => {
    const bytes = fs.readFileSync(fixture('aes192-stored.zip'));
    bytes[70] ^= 1;
    expect(await refusal(bytes, { password: PASSWORD })).toEqual(coded('ERR_ARCHIVE_CORRUPT', /authentication/));
  });

  test.each([
    [97, 'WavPack'],
    [77, 'method 77'],
  ])('method %i is refused by name before anything is written', async (method, word) => {
    const progress = [];
    const bytes = rawZip([{ name: 'a' }, { name: 'b', data: 'b', method }]);
    expect(await refusal(bytes, { onProgress: (each) => progress.push(each) })).toEqual(
      coded('ERR_ARCHIVE_UNSUPPORTED', word),
    );
    expect(progress).toEqual([]);
  });

  posixTest('modes, times, links and empty folders come back', async () => {
    await using zip = await TempUnzip.create(fixture('links.zip'));
    expect([modeOf(zip.resolve('bin/run.sh')), modeOf(zip.resolve('VERSION')), modeOf(zip.path)]).toEqual([
      0o755, 0o644, 0o700,
    ]);
    for (const name of ['VERSION', 'docs', 'empty', 'latest'])
      expect(fs.lstatSync(zip.resolve(name)).mtime).toEqual(new Date('2020-06-15T12:00:00Z'));
    expect(await zip.read('latest', 'utf8')).toBe('1.4.2\n');
    expect(zip.entries).toContainEqual({
      name: 'latest',
      type: 'symlink',
      size: 0,
      mtime: expect.any(Date),
      mode: 0o777,
      linkTarget: 'VERSION',
    });
  });
});

describe('layouts', () => {
  test.each([
    ['a self-extractor', Buffer.concat([Buffer.from('MZ'), noise(200_000), plain])],
    ['a CRX', Buffer.concat([Buffer.from('Cr24'), pack([4, 3], [4, 40]), noise(40), plain])],
    ['bytes after it', Buffer.concat([plain, noise(100_000)])],
    ['a false end record after it', Buffer.concat([plain, Buffer.from('PK\x05\x06'), Buffer.alloc(30)])],
    [
      'data descriptors',
      rawZip([
        { name: 'a', data: 'a', descriptor: true },
        { name: 'b/c', data: 'c', method: 0, descriptor: true },
      ]),
    ],
    [
      'padding in the extra field',
      rawZip([
        { name: 'a', data: 'a', extra: Buffer.from([1, 2, 9, 9, 0]) },
        { name: 'b/c', data: 'c' },
      ]),
    ],
  ])('%s', async (_, bytes) => {
    expect((await unpack(bytes)).tree).toEqual({ a: 'a', 'b/c': 'c' });
  });

  test('zip64 after other bytes', async () => {
    expect((await unpack(Buffer.concat([noise(999), fs.readFileSync(fixture('zip64.zip'))]))).tree).toEqual(SHORT);
  });

  test('an empty zip, and an empty file that claims to be deflated', async () => {
    expect((await unpack(rawZip([]))).tree).toEqual({});
    expect((await unpack(rawZip([{ name: 'a', stored: Buffer.alloc(0) }]))).tree).toEqual({ a: '' });
  });

  test('entries of every size around the batch limits', async () => {
    const sizes = [0, 1, 65_536, 65_537, 524_287, 524_288, 524_289, 1 << 20, (1 << 20) + 1, 3 << 20];
    const contents = sizes.flatMap((size) => [noise(size), Buffer.alloc(size, 'text'), noise(size, 2)]);
    await using zip = await TempUnzip.create(
      rawZip(contents.map((data, index) => ({ name: `${index}`, data, method: index % 3 === 2 ? 0 : 8 }))),
    );
    for (const [index, content] of contents.entries()) expect((await zip.read(`${index}`)).equals(content)).toBe(true);
  });

  test('bytes after the end of a deflate stream do no harm', async () => {
    const stored = Buffer.concat([deflateRawSync('a'), Buffer.alloc(3)]);
    expect(
      (
        await unpack(
          rawZip([
            { name: 'a', data: 'a', stored },
            { name: 'b', data: 'b' },
          ]),
        )
      ).tree,
    ).toEqual({ a: 'a', b: 'b' });
  });
});

describe('attributes', () => {
  test('a folder is marked by a slash, a Unix type, the DOS bit or its contents, and may claim a size', async () => {
    const bytes = rawZip([
      { name: 'slash/', size: 4096 },
      { name: 'unix', mode: 0o40755 },
      { name: 'dos', host: 0, dos: 0x10 },
      { name: 'back\\', host: 0 },
      { name: 'unmarked' },
      { name: 'unmarked/a', data: 'a' },
      { name: '/' },
      { name: './' },
    ]);
    expect(await unpack(bytes)).toMatchObject({
      tree: { slash: '/', unix: '/', dos: '/', back: '/', 'unmarked/a': 'a' },
      warnings: [],
    });
  });

  test('an entry with real data is a folder only if others lie in it', async () => {
    const bytes = rawZip([
      { name: 'a', mode: 0o40755, data: 'a' },
      { name: 'b', mode: 0o40755, data: 'b' },
      { name: 'b/c' },
    ]);
    expect((await unpack(bytes)).tree).toEqual({ a: 'a', 'b/c': '' });
  });

  posixTest('set-id bits go, and the owner keeps access', async () => {
    await using zip = await TempUnzip.create(
      rawZip([
        { name: 'suid', mode: 0o106755 },
        { name: 'closed/', mode: 0o43050 },
        { name: 'closed/none', mode: 0o100000 },
        { name: 'dos', host: 0 },
      ]),
    );
    expect(['suid', 'closed', 'closed/none', 'dos'].map((name) => modeOf(zip.resolve(name)))).toEqual([
      0o755, 0o750, 0o644, 0o644,
    ]);
  });

  test('UTC fields come before the DOS time, which is local', async () => {
    const ntfs = extraField(
      0x0a,
      pack([4, 0], [2, 1], [2, 24], [8, (1_100_000_000n + 11_644_473_600n) * 10_000_000n], [8, 0], [8, 0]),
    );
    const bytes = rawZip([
      { name: 'unix', extra: extraField(0x5455, pack([1, 1], [4, 1_000_000_000])) },
      { name: 'ntfs', extra: ntfs },
      { name: 'old', extra: extraField(0x5855, pack([4, 0], [4, 1_200_000_000])) },
      { name: 'before-1970', extra: extraField(0x5455, pack([1, 1], [4, 2 ** 32 - 86_400])) },
      { name: 'dos' },
    ]);
    await using zip = await TempUnzip.create(bytes);
    const expected = [1e12, 1.1e12, 1.2e12, -86_400_000, new Date(2020, 5, 15, 12).getTime()];
    expect(zip.entries.map(({ mtime }) => mtime.getTime())).toEqual(expected);
    // On Windows, Node's own stat adds 2 ** 32 seconds to a time before 1970.
    const unwrapped = (time) => (isWindows && time > 2 ** 31 * 1000 ? time - 2 ** 32 * 1000 : time);
    expect(zip.entries.map(({ name }) => unwrapped(fs.lstatSync(zip.resolve(name)).mtimeMs))).toEqual(expected);
  });
});

describe('damage', () => {
  const large = noise(700_000);
  test.each([
    ['a wrong CRC', [{ name: 'a', data: 'abc', crc: 1 }], /"a" fails its CRC/],
    ['a wrong CRC when stored', [{ name: 'a', data: 'abc', crc: 1, method: 0 }], /CRC/],
    [
      'a wrong CRC in a large entry',
      [
        { name: 'ok', data: large },
        { name: 'a', data: large, crc: 1 },
      ],
      /"a" fails its CRC/,
    ],
    ['too few bytes', [{ name: 'a', data: 'abc', size: 4 }], /3 bytes instead of 4/],
    ['too many bytes', [{ name: 'a', data: Buffer.alloc(50 << 20), size: 10 }], /past its declared size/],
    ['invalid deflate data', [{ name: 'a', data: 'abc', stored: Buffer.from([7, 7, 7]) }], /invalid compressed data/],
    [
      'invalid Deflate64 data',
      [{ name: 'a', data: 'abc', method: 9, stored: Buffer.from([7, 7, 7]) }],
      /invalid compressed data/,
    ],
    ['a link with a wrong CRC', [{ ...link('a', 'b'), crc: 1 }], /CRC/],
    ['a name that is a file and a folder', [{ name: 'a', data: 'a' }, { name: 'a/b' }], /both a file and a folder/],
  ])('%s', async (_, entries, message) => {
    expect(await refusal(rawZip(entries))).toMatchObject({
      code: 'ERR_ARCHIVE_CORRUPT',
      entry: 'a',
      message: expect.stringMatching(message),
    });
    expect(resourcesIn()).toEqual([]);
  });

  test('an entry cannot smuggle data into its neighbour', async () => {
    const gzipHeader = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3]);
    const stored = Buffer.concat([
      deflateRawSync('x'),
      pack([4, crc32('x')], [4, 1]),
      gzipHeader,
      deflateRawSync('ab'),
    ]);
    const bytes = rawZip([
      { name: 'a', data: 'ab', stored },
      { name: 'b', data: 'cd', size: 3 },
    ]);
    expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_CORRUPT'));
  });

  test('an index with fewer or more entries than it says', async () => {
    for (const count of [1, 3])
      expect(await refusal(rawZip([{ name: 'a' }, { name: 'b' }], { count }))).toEqual(
        coded('ERR_ARCHIVE_CORRUPT', /entries/),
      );
  });

  test('a cut zip is not mistaken for the zip stored in it', async () => {
    const outer = rawZip([
      { name: 'inner.zip', data: createZip({ a: 'a' }), method: 0 },
      { name: 'b', data: noise(500) },
    ]);
    expect(await refusal(outer.subarray(0, -300))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /cut short/));
  });

  test('entries that share data are unsafe', async () => {
    expect(
      await refusal(
        rawZip([
          { name: 'a', data: 'abc' },
          { name: 'b', data: 'abc', offset: 0 },
        ]),
      ),
    ).toEqual(coded('ERR_ARCHIVE_UNSAFE', /share data/));
  });
});

test.each([
  ['ERR_ARCHIVE_PASSWORD', { flags: 1 }],
  ['ERR_ARCHIVE_UNSUPPORTED', { method: 97 }],
])('a link whose target gives %s can be listed or left out, but not extracted', async (code, fields) => {
  const bytes = rawZip([
    { name: 'a', data: 'a' },
    { ...link('link', 'a'), ...fields },
  ]);
  expect(await listed(bytes)).toMatchObject([{ name: 'a' }, { name: 'link', type: 'symlink' }]);
  expect((await unpack(bytes, { filter: ({ name }) => name === 'a' })).tree).toEqual({ a: 'a' });
  expect(await refusal(bytes)).toMatchObject({ code, entry: 'link' });
});
