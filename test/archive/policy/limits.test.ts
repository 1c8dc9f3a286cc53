import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { openArchive } from 'tempscope';
import { expect, test } from 'vitest';
import { paxRecords, rawTar, rawZip } from '../../support/build-archive.js';
import { runProgram } from '../../support/child.js';
import { needsLarge } from '../../support/needs.js';
import { coded, inWork, linuxTest, resourcesIn, thrownBy } from '../../support/sandbox.js';
import { refusal, unpack, unpackSync } from '../../support/unpack.js';

/** A tgz of `count` members, in gzip members of their own so that the whole tar is never in memory. */
function tgzOf(count, memberAt) {
  const pieces = [];
  for (let from = 0; from < count; from += 10_000) {
    const members = Array.from({ length: Math.min(10_000, count - from) }, (_, index) => memberAt(from + index)).flat();
    pieces.push(gzipSync(rawTar(members).subarray(0, -1024), { level: 1 }));
  }
  return Buffer.concat([...pieces, gzipSync(Buffer.alloc(1024))]);
}

test('a tar that can be read twice is counted before most of it is looked at', async () => {
  const bytes = tgzOf(40_001, (index) => ({ name: `${index}` }));
  let seen = 0;
  const filter = () => ++seen === 1;
  expect(await refusal(bytes, { filter, limits: { maxEntries: 40_000 } })).toEqual(
    coded('ERR_ARCHIVE_LIMIT', /at least 40001 entries/),
  );
  expect(seen).toBeLessThan(20_000);
  seen = 0;
  await unpack(bytes, { filter, limits: { maxEntries: 40_001 } });
  expect(seen).toBe(40_001);
});

test('a zip whose end record claims too few entries is counted before its index is read', async () => {
  const members = Array.from({ length: 30_000 }, (_, index) => ({ name: `${index}`, method: 0 }));
  // Reading the index would stop at this entry, with another error.
  const bytes = rawZip([{ name: 'strong', flags: 0x41 }, ...members], { count: 1 });
  expect(await refusal(bytes, { limits: { maxEntries: 30_000 } })).toEqual(coded('ERR_ARCHIVE_LIMIT', /30001 entries/));
  expect(await refusal(bytes, { limits: { maxEntries: 30_001 } })).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED'));
});

const deepPath = (index) => `${index}/${'d/'.repeat(248)}f`;

test.each([
  ['zip', (names) => rawZip(names.map((name) => ({ name })))],
  ['tar', (names) => rawTar(names.flatMap((name) => [paxRecords(['path', name]), { name: 'f' }]))],
])('the folders that a %s implies have a bound of their own', async (_, build) => {
  const bytes = build(Array.from({ length: 200 }, (_, index) => deepPath(index)));
  expect(await thrownBy(() => openArchive(bytes))).toEqual(coded('ERR_ARCHIVE_LIMIT', /limits.maxImpliedFolders/));
  await using lifted = await openArchive(bytes, { limits: { maxImpliedFolders: Infinity } });
  expect(lifted.entries).toHaveLength(200);

  const small = build(['a/b/c', 'a/d/e']);
  expect((await unpack(small, { limits: { maxImpliedFolders: 3 } })).entries).toHaveLength(2);
  expect(await refusal(small, { limits: { maxImpliedFolders: 2 } })).toEqual(coded('ERR_ARCHIVE_LIMIT', /imply 3/));
});

test('a store with a folder for every file is within that bound', async () => {
  await using archive = await openArchive(tgzOf(15_000, (index) => ({ name: `${index}/a/b/c/file` })));
  expect(archive.entries).toHaveLength(15_000);
});

test('a million and one entries are refused within a heap of 256 MB', { timeout: 900_000 }, async () => {
  needsLarge();
  const memberAt = (index) => ({ name: `package/node_modules/library-${index >> 10}/file-${index}.js` });
  fs.writeFileSync(inWork('many.tgz'), tgzOf(1_000_001, memberAt));
  const program = `for (const source of ['many.tgz', fs.createReadStream('many.tgz')])
    await TempUnzip.create(source).catch((error) => say(error.code));`;
  const { stdout } = await runProgram(program, { flags: ['--max-old-space-size=256'] });
  expect([stdout, resourcesIn()]).toEqual(['ERR_ARCHIVE_LIMIT\n'.repeat(2), []]);
});

const deepMembers = (count) =>
  Array.from({ length: count }, (_, index) => [
    paxRecords(['path', deepPath(index)]),
    { name: 'f', data: `${index}` },
  ]).flat();

test('a tar that can be read twice is refused before the folders that it implies are made', async () => {
  let written = 0;
  const onProgress = ({ entries }) => {
    written = entries;
  };
  const error = await refusal(gzipSync(rawTar(deepMembers(200))), { onProgress });
  expect([error, written]).toEqual([coded('ERR_ARCHIVE_LIMIT', /limits.maxImpliedFolders/), 1]);
});

linuxTest('what was held back for fear of that refusal is written in the end', async () => {
  const bytes = rawTar([
    { name: 'early', data: 'first' },
    ...deepMembers(3),
    { name: 'same-as-early', flag: '1', target: 'early' },
    { name: 'early', data: 'second' },
    { name: 'folder/', flag: '5' },
    { name: 'marker' },
    { name: 'marker/file', data: 'inside' },
    { name: 'same-as-file', flag: '1', target: 'marker/file' },
    { name: 'link', flag: '2', target: 'early' },
    paxRecords(['GNU.sparse.size', 4], ['GNU.sparse.map', '2,1']),
    { name: 'holes', data: 'x' },
  ]);
  // A stream is always written as it comes.
  const { tree } = await unpack(Readable.from([bytes]));
  expect(tree).toMatchObject({ early: 'second', 'same-as-early': 'first', 'same-as-file': 'inside' });
  for (const source of [bytes, gzipSync(bytes)]) {
    expect((await unpack(source)).tree).toEqual(tree);
    expect(unpackSync(source, { onWarning() {} })).toEqual(tree);
  }
});

const longName = (index) => `${index}/${'d'.repeat(200)}/中`.padEnd(400, 'n');
const named = (name, rest) => [paxRecords(['path', name]), { name: 'f', ...rest }];

test.each([
  ['long names', (index) => named(longName(index))],
  ['long link targets', (index) => [paxRecords(['linkpath', longName(index)]), { name: `${index}`, flag: '2' }]],
  ['a warning for each entry', (index) => named(`${index}`.padEnd(190, '\x01'), { flag: '6' })],
])('a tar with %s is refused before it overflows the heap', { timeout: 60_000 }, async (_, membersAt) => {
  fs.writeFileSync(inWork('many.tgz'), tgzOf(30_000, membersAt));
  const program = `const options = { filter: () => false, onWarning() {} };
    await TempUnzip.create(fs.createReadStream('many.tgz'), options).catch((error) => say(error.message));
    await tempscope.openArchive('many.tgz', options).catch((error) => say(error.code));`;
  const { stdout } = await runProgram(program, { flags: ['--max-old-space-size=24', '--max-semi-space-size=1'] });
  expect(stdout).toMatch(/their names fill the memory.*--max-old-space-size.*\nERR_ARCHIVE_LIMIT/);
  expect(resourcesIn()).toEqual([]);
});
