import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { openArchive, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise, rawTar, rawZip } from '../../support/build-archive.js';
import { rawCpio } from '../../support/build-package.js';
import { coded, posixTest } from '../../support/sandbox.js';
import { listed, refusal, unpack } from '../../support/unpack.js';

describe('hard links', () => {
  const linked = (name, data, links = 3) => ({ name, data, links, inode: 7 });
  const SAME = { a: 'same', b: 'same', c: 'same' };

  posixTest.for([
    ['last', 'newc', [linked('a'), { name: 'other' }, linked('b'), linked('c', 'same')]],
    ['first', 'newc', [linked('a', 'same'), { name: 'other' }, linked('b'), linked('c')]],
    ['middle', 'crc', [linked('a', '', 9), linked('b', 'same', 9), { name: 'other' }, linked('c', '', 9)]],
    ['every', 'newc', [linked('a', 'same'), linked('b', 'same'), { name: 'other' }, linked('c', 'same')]],
    ['every', 'odc', [linked('a', 'same'), linked('b', 'same'), { name: 'other' }, linked('c', 'same')]],
  ])('with the content under the %s name, in %s', async ([, variant, entries]) => {
    const bytes = rawCpio(entries, variant);
    await using folder = await TempUnzip.create(Readable.from([bytes]));
    expect([await folder.read('a', 'utf8'), fs.statSync(folder.resolve('a')).nlink]).toEqual(['same', 3]);
    await using archive = await openArchive(bytes);
    for (const wanted of Object.keys(SAME)) {
      expect(await archive.read(wanted, 'utf8')).toBe('same');
      expect((await unpack(bytes, { filter: ({ name }) => name === wanted })).tree).toEqual({ [wanted]: 'same' });
    }
  });

  test.each([2, 9])('an empty file with %i names is not lost', async (links) => {
    expect((await unpack(rawCpio([linked('a', '', links), linked('b', '', links)]))).tree).toEqual({ a: '', b: '' });
  });

  test.each(['odc', 'bin'])('files whose inode numbers collide stay apart in %s', async (variant) => {
    const bytes = rawCpio([linked('a', 'one', 9), linked('b', 'two', 9), linked('c', '', 9)], variant);
    expect((await unpack(bytes)).tree).toEqual({ a: 'one', b: 'two', c: '' });
  });

  test('an inode number is free again once all its names have come', async () => {
    const bytes = rawCpio([linked('a', '', 2), linked('b', 'one', 2), linked('c', '', 2), linked('d', 'two', 2)]);
    expect((await unpack(bytes)).tree).toEqual({ a: 'one', b: 'one', c: 'two', d: 'two' });
  });

  test('of very many files with names outside the archive, the later ones are not remembered', async () => {
    const files = Array.from({ length: 600 }, (_, inode) => ({
      name: `${inode}`.padEnd(25_000),
      inode,
      links: 2,
      data: 'x',
    }));
    const options = { filter: ({ name }) => name === 'again' };
    const again = (inode, data) => rawCpio([...files, { name: 'again', inode, links: 2, data }]);
    for (const bytes of [again(0, ''), again(599, 'x')])
      expect((await unpack(bytes, options)).tree).toEqual({ again: 'x' });
    expect(await refusal(again(599, ''), options)).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED', /"again".*hard link/));
  });

  test('names that wait for their content are held to the limits', async () => {
    const many = (count, name) => rawCpio(Array.from({ length: count }, () => linked(name, '', 1e6)));
    const cutOff = many(9, 'a').subarray(0, -130);
    expect(await refusal(cutOff, { limits: { maxEntries: 5 } })).toEqual(coded('ERR_ARCHIVE_LIMIT', /maxEntries/));
    expect(await refusal(many(600, 'a'.repeat(60_000)))).toEqual(coded('ERR_ARCHIVE_UNSAFE', /hard links/));
  });
});

test.each([10, 600_000])('the checksum of a file of %i bytes is checked', async (size) => {
  const bytes = rawCpio([{ name: 'a', data: noise(size) }], 'crc');
  bytes[115] ^= 1;
  expect(await refusal(bytes)).toMatchObject({
    code: 'ERR_ARCHIVE_CORRUPT',
    entry: 'a',
    message: expect.stringMatching(/checksum/),
  });
  await using archive = await openArchive(bytes);
  await expect(archive.read('a')).rejects.toEqual(coded('ERR_ARCHIVE_CORRUPT', /checksum/));
});

test('devices are skipped, and names may be padded, absolute or in Latin-1', async () => {
  const entries = [
    { name: '.', mode: 0o40755, links: 2 },
    { name: 'console', mode: 0o20600 },
    { name: 'padded\0\0\0\0\0' },
    { name: '/etc/motd' },
    { name: Buffer.from('Noël', 'latin1') },
  ];
  expect(await unpack(rawCpio(entries))).toMatchObject({
    tree: { padded: '', 'etc/motd': '', Noël: '' },
    codes: ['ENTRY_SKIPPED', 'NAME_CHANGED', 'NAME_ENCODING_GUESSED'],
  });
});

test('a link or a name that claims gigabytes is refused unread', async () => {
  expect(await refusal(rawCpio([{ name: 'a', mode: 0o120777, size: 4e9 }]))).toEqual(
    coded('ERR_ARCHIVE_CORRUPT', /too long/),
  );
  const bytes = rawCpio([{ name: 'a' }]).fill('f', 94, 102);
  expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_CORRUPT', /header/));
});

test('an archive after the end, as in an initramfs, gives one warning', async () => {
  const first = Buffer.concat([rawCpio([{ name: Buffer.from('é', 'latin1') }]), Buffer.alloc(999)]);
  for (const second of [rawCpio([{ name: 'b' }]), gzipSync(rawCpio([{ name: 'b' }]))]) {
    const { tree, codes } = await unpack(Buffer.concat([first, second]));
    expect([tree, codes.sort()]).toEqual([{ é: '' }, ['ENTRY_SKIPPED', 'NAME_ENCODING_GUESSED']]);
  }
  expect((await unpack(Buffer.concat([rawCpio([]), Buffer.from('\n')]))).codes).toEqual([]);
});

test('it is not mistaken for what it holds, nor is something else for it', async () => {
  const data = Buffer.concat([Buffer.alloc(145), Buffer.from('ustar\0'), rawZip([{ name: 'inner' }])]);
  expect(await listed(rawCpio([{ name: 'a', data }]))).toMatchObject([{ name: 'a' }]);
  expect(await listed(rawTar([{ name: '070701.log' }]))).toMatchObject([{ name: '070701.log' }]);
  expect(await refusal(Buffer.from('070701,12.5\n'.repeat(20)))).toEqual(coded('ERR_ARCHIVE_FORMAT', /text/));
  expect(await listed(Buffer.concat([Buffer.from([0xc7, 0x71]), noise(999), rawZip([{ name: 'z' }])]))).toHaveLength(1);
});
