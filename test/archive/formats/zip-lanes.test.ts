// Entries are inflated side by side, in batches, and into memory that is used again. None of that may show.
import fs from 'node:fs';
import { constants, crc32, deflateRawSync } from 'node:zlib';
import { extract, extractSync, openArchive } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise, pack, rawZip } from '../../support/build-archive.js';
import { runProgram } from '../../support/child.js';
import { coded, exists, inWork, thrownBy } from '../../support/sandbox.js';

const MIB = 1 << 20;
/** Compresses about two to one, and differs all the way through. */
const textOf = (size, seed) => Buffer.from(noise(size / 2 + 1, seed).toString('hex')).subarray(0, size);
const quickly = (entry) => ({ ...entry, stored: deflateRawSync(entry.data, { level: 1 }) });

const MIXED = [
  ...[9 * MIB, 3 * MIB, 2 * MIB, MIB + 1, MIB, MIB / 2 + 1, MIB / 2].map((size) =>
    quickly({ name: `large/${size}`, data: textOf(size, size) }),
  ),
  { name: 'large/zeros', data: Buffer.alloc(16 * MIB) },
  { name: 'large/stored', data: noise(2 * MIB), method: 0 },
  ...Array.from({ length: 300 }, (_, index) => ({
    name: `small/${index}`,
    data: textOf(index * 50, index + 1),
    method: index % 7 ? 8 : 0,
    descriptor: index % 3 === 0,
  })),
];
const wrongFilesIn = (folder) =>
  MIXED.filter(({ name, data }) => !fs.readFileSync(inWork(folder, name)).equals(data)).map(({ name }) => name);

test.each([1, 16])('large and small entries come out right on %i cores', async (cores) => {
  fs.writeFileSync(inWork('mixed.zip'), rawZip(MIXED));
  const { stderr } = await runProgram(
    `require('node:os').availableParallelism = () => ${cores}; await extract('mixed.zip', 'out');`,
  );
  expect([stderr, wrongFilesIn('out')]).toEqual(['', []]);
});

test('the chunks of an entry stream stay as they are, for a consumer that keeps them', async () => {
  await using archive = await openArchive(rawZip([MIXED[1]]));
  const chunks = await (await archive.stream(MIXED[1].name)).toArray();
  expect(Buffer.concat(chunks).equals(MIXED[1].data)).toBe(true);
});

describe.each([
  ['extract', extract],
  ['extractSync', extractSync],
])('%s', (_, call) => {
  const expectRefusal = async (entries, message) => {
    expect(await thrownBy(() => call(rawZip(entries), inWork('out')))).toEqual(coded('ERR_ARCHIVE_CORRUPT', message));
    expect(exists(inWork('out'))).toBe(false);
  };

  test("does not change the caller's bytes", async () => {
    const bytes = rawZip(MIXED);
    const before = crc32(bytes);
    await call(bytes, inWork('out'));
    expect([crc32(bytes), wrongFilesIn('out')]).toEqual([before, []]);
  });

  test.each([100, 100_000, 2 * MIB])('refuses %i bytes that are all there, but whose stream has no end', (size) => {
    const data = textOf(size, 1);
    const stored = deflateRawSync(data, { finishFlush: constants.Z_SYNC_FLUSH });
    return expectRefusal(
      [
        { name: 'good', data: 'good' },
        { name: 'open', data, stored },
      ],
      /"open" has invalid/,
    );
  });

  test.each([100, 2 * MIB])('ignores bytes after the end of a stream of %i bytes', async (size) => {
    const data = textOf(size, 1);
    await call(rawZip([{ name: 'a', data, stored: Buffer.concat([deflateRawSync(data), noise(9)]) }]), inWork('out'));
    expect(fs.readFileSync(inWork('out/a')).equals(data)).toBe(true);
  });

  test('does not take a gzip trailer inside an entry for its end', () => {
    const trailer = pack([4, crc32('fake')], [4, 4]);
    const header = Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);
    const stored = Buffer.concat([deflateRawSync('fake'), trailer, header, deflateRawSync('real')]);
    return expectRefusal([{ name: 'a', data: 'real', stored }], /"a" fails its CRC/);
  });
});

test('an index that holds more entries than it says is counted against maxEntries', async () => {
  const bytes = rawZip(
    Array.from({ length: 300 }, (_, index) => ({ name: `${index}` })),
    { count: 5 },
  );
  expect(await thrownBy(() => openArchive(bytes, { limits: { maxEntries: 299 } }))).toEqual(
    coded('ERR_ARCHIVE_LIMIT', /at least 300 entries/),
  );
  expect(await thrownBy(() => openArchive(bytes, { limits: { maxEntries: 300 } }))).toEqual(
    coded('ERR_ARCHIVE_CORRUPT', /300 entries instead of 5/),
  );
});
