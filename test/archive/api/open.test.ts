import { constants } from 'node:buffer';
import { once } from 'node:events';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { text as readText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { openArchive, openEntry, openPath, withEntry } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { PASSWORD, SHORT_TEXT } from '../../../fixtures/contents.mjs';
import { noise, paxRecords, rawTar, rawZip } from '../../support/build-archive.js';
import { withFaults } from '../../support/faults.js';
import { coded, fixture, inWork, openFiles, plant, resourcesIn, thrownBy } from '../../support/sandbox.js';

const large = noise(24 << 20);
const entries = [
  { name: 'dir/a', data: 'a' },
  { name: 'large', data: large, method: 0 },
  { name: 'z', data: 'z' },
];
const saved = (bytes) => {
  fs.writeFileSync(inWork('archive'), bytes);
  return inWork('archive');
};

describe.each([
  ['zip', rawZip(entries)],
  ['tar', rawTar(entries)],
  ['tgz', gzipSync(rawTar(entries), { level: 1 })],
])('a %s', (_, bytes) => {
  test('lists and reads, several entries at once, without writing', async () => {
    await using archive = await openArchive(saved(bytes));
    expect(archive.entries.map(({ name, size }) => [name, size])).toEqual([
      ['dir/a', 1],
      ['large', large.length],
      ['z', 1],
    ]);
    const [z, whole, a] = await Promise.all([
      archive.read('z', 'utf8'),
      archive.read('large'),
      readText(archive.stream('dir/a')),
    ]);
    expect([z, whole.equals(large), a, resourcesIn()]).toEqual(['z', true, 'a', []]);
    for (const name of ['missing', 'dir', '../z'])
      await expect(archive.read(name)).rejects.toMatchObject({ code: 'ERR_ARCHIVE_NO_ENTRY', entry: name });
  });

  test('disposal destroys its streams', async () => {
    const archive = await openArchive(Readable.from([bytes]));
    const stream = archive.stream('large');
    await once(stream, 'readable');
    await archive.dispose();
    expect([stream.destroyed, openFiles()]).toEqual([true, []]);
    await expect(archive.read('z')).rejects.toEqual(coded('ERR_TEMP_DISPOSED'));
  });

  test.each([
    ['end', (stream) => stream.resume()],
    ['destroy before any read', (stream) => stream.destroy()],
    ['destroy half-way', (stream) => stream.once('data', () => stream.destroy())],
  ])('an entry stream closes its archive on %s', async (_, finish) => {
    const stream = await openEntry(saved(bytes), 'large');
    await once(finish(stream), 'close');
    expect(openFiles()).toEqual([]);
  });

  test('an entry stream reads only a little ahead', async () => {
    const stream = await openEntry(saved(bytes), 'large');
    let read = 0;
    await withFaults(
      (call, args) => {
        if (call === 'read') read += args[3];
      },
      () => once(stream, 'readable').then(() => sleep(150)),
    );
    expect(read).toBeGreaterThan(0);
    expect(read).toBeLessThan(large.length / 2);
    await once(stream.destroy(), 'close');
  });
});

test('a wrong CRC fails the stream before its last byte, and closes the archive', async () => {
  const stream = await openEntry(saved(rawZip([{ name: 'a', data: large.subarray(0, 3 << 20), crc: 1 }])), 'a');
  let seen = 0;
  stream.on('data', (chunk) => {
    seen += chunk.length;
  });
  expect(await once(stream, 'error')).toEqual([coded('ERR_ARCHIVE_CORRUPT', /CRC/)]);
  expect([seen < 3 << 20, openFiles()]).toEqual([true, []]);
});

test('an encrypted archive is listed without a password, and read with one', async () => {
  await using archive = await openArchive(fixture('aes128.zip'));
  expect(archive.entries).toMatchObject([{ name: 'short.txt' }]);
  await expect(archive.read('short.txt')).rejects.toEqual(coded('ERR_ARCHIVE_PASSWORD'));
  expect(await withEntry(fixture('aes128.zip'), 'short.txt', readText, { password: PASSWORD })).toBe(SHORT_TEXT);
});

test('links are followed inside the archive', async () => {
  for (const [archive, name] of [
    ['links.zip', 'latest'],
    ['gnu.tgz', 'copy'],
  ])
    expect(await withEntry(fixture(archive), name, readText, { onWarning() {} })).toBe('1.4.2\n');
});

test('withEntry closes whatever the body does', async () => {
  const path = saved(rawZip(entries));
  expect(await withEntry(path, 'large', () => 'unread')).toBe('unread');
  expect(await thrownBy(() => withEntry(path, 'large', () => Promise.reject(undefined)))).toBeUndefined();
  await expect(withEntry(path, 'missing', readText)).rejects.toEqual(coded('ERR_ARCHIVE_NO_ENTRY'));
  expect(openFiles()).toEqual([]);
});

test('openPath reads a file or an entry, and a real file wins', async () => {
  plant('', {
    plain: 'plain',
    'a;b.zip': rawZip([
      { name: 'c;d', data: 'entry' },
      { name: 'real', data: 'entry' },
    ]),
    'a;b.zip;real': 'real',
  });
  const read = async (spec) => readText(await openPath(inWork(spec)));
  expect([await read('plain'), await read('a;b.zip;c;d'), await read('a;b.zip;real')]).toEqual([
    'plain',
    'entry',
    'real',
  ]);
  await expect(read('a;b.zip;none')).rejects.toEqual(coded('ERR_ARCHIVE_NO_ENTRY'));
  await expect(read('none.zip;a')).rejects.toEqual(coded('ENOENT'));
});

describe('reading every entry of a tgz reads the file only a few times', () => {
  const members = Array.from({ length: 200 }, (_, index) => ({ name: `${index}`, data: noise(20_000, index + 1) }));
  const bytes = gzipSync(rawTar(members), { level: 1 });
  const oneByOne = async (archive, list) => {
    const contents = [];
    for (const { name } of list) contents.push(await archive.read(name));
    return contents;
  };
  const allAtOnce = (archive, list) => Promise.all(list.map(({ name }) => archive.read(name)));

  test.each([
    ['in order', oneByOne, members, 1],
    ['backwards', oneByOne, members.toReversed(), 4],
    ['all at once', allAtOnce, members, 4],
  ])('%s', async (_, readAll, list, passes) => {
    await using archive = await openArchive(saved(bytes));
    let read = 0;
    let contents;
    await withFaults(
      (call, args) => {
        if (call === 'read') read += args[3];
      },
      async () => {
        contents = await readAll(archive, list);
      },
    );
    expect(contents.every((content, index) => content.equals(list[index].data))).toBe(true);
    expect(read).toBeGreaterThan(0);
    expect(read).toBeLessThanOrEqual(passes * bytes.length);
  });
});

test('`using` closes the archive at once', async () => {
  const archive = await openArchive(saved(rawZip([{ name: 'a', data: 'a' }])));
  archive[Symbol.dispose]();
  expect([archive.disposed, openFiles()]).toEqual([true, []]);
  expect(await thrownBy(() => archive.read('a'))).toEqual(coded('ERR_TEMP_DISPOSED'));
});

// From Node 22 a Buffer may be as large as any size that a tar can state.
test.skipIf(constants.MAX_LENGTH > 2 ** 32)('a file that is too large for a Buffer has to be streamed', async () => {
  const holes = paxRecords(['GNU.sparse.size', 2 ** 33], ['GNU.sparse.map', '0,1']);
  await using archive = await openArchive(rawTar([holes, { name: 'holes', data: 'x' }]));
  expect(await thrownBy(() => archive.read('holes'))).toEqual(coded('ERR_ARCHIVE_LIMIT', /8 GiB.*Use stream/));
});
