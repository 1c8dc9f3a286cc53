// Every parser of ours gets valid archives that have been cut or changed. The property tests do this for plain zips.
import fs from 'node:fs';
import { crc32, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { openArchive } from 'tempscope';
import { expect, test } from 'vitest';
import { rawTar, rawZip } from '../support/build-archive.js';
import { rar4, rar5 } from '../support/build-rar.js';
import { fixture, inWork, plant } from '../support/sandbox.js';
import { tool } from '../support/tools.js';

const RUNS = process.env.TEMPSCOPE_TEST_LARGE === '1' ? 300 : 25;
const holds = (runs, ...property) =>
  fc.assert(fc.asyncProperty(...property), { seed: 20_261_223, numRuns: runs, endOnFailure: true });

const stored = (name) => () => fs.readFileSync(fixture(name));
const anywhere = fc.noBias(fc.nat());
const change = fc.tuple(anywhere, fc.oneof(fc.integer({ min: 1, max: 255 }), fc.constantFrom(1, 0x80, 0xff)));
const changed = (bytes, [place, bits]) => bytes.map((byte, at) => (at === place % bytes.length ? byte ^ bits : byte));
const mutationOf = (bytes) => {
  const changes = change.map((each) => changed(bytes, each));
  return fc.oneof(
    anywhere.map((end) => bytes.subarray(0, end % bytes.length)),
    changes,
    changes,
    changes,
  );
};

/** Every entry with its content or target, or nothing after an error, which must have one of our codes. */
async function contentsOf(source) {
  try {
    await using archive = await openArchive(source, { password: 'secret', onWarning() {} });
    const contents = {};
    for (const { name, type, linkTarget } of archive.entries)
      contents[name] = type === 'file' ? await archive.read(name, 'latin1') : (linkTarget ?? type);
    return contents;
  } catch (error) {
    expect(error.code, error.stack).toMatch(/^ERR_ARCHIVE_/);
  }
}

const entries = [
  { name: 'a', isFolder: true },
  { name: 'a/text', data: 'some text' },
  { name: 'b', data: 'b' },
];
const rar4Entries = [
  ...entries,
  { name: 'link', data: 'b', attributes: 0o120777 },
  { name: 'c\0\x04\x40\x1f', flags: 0x200 },
];
const rar5Entries = [...entries, { name: 'link', link: [1, 'b'] }, { name: 'copy', link: [5, 'b'], size: 1 }];
const tar = rawTar(entries.slice(1));

const SAMPLES = {
  'a tgz of two members': () => Buffer.concat([gzipSync(tar.subarray(0, 700)), gzipSync(tar.subarray(700))]),
  'a tar.xz': stored('project.tar.xz'),
  'a tar.bz2': stored('project.tar.bz2'),
  'a tar.zst': stored('project.tar.zst'),
  'a tar.lz': stored('project.tar.lz'),
  'a solid 7z': stored('solid.7z'),
  'a self-extractor': () => Buffer.concat([Buffer.from('MZ program'), stored('solid.7z')()]),
  'a RAR 4': () => rar4(rar4Entries),
  'a RAR 5': () => rar5(rar5Entries),
  'an encrypted RAR 5': () => rar5(rar5Entries, { password: 'secret', hidesNames: true }),
  'a zip with LZMA': stored('lzma.zip'),
  'a zip with PPMd': stored('ppmd.zip'),
};

test.each(Object.keys(SAMPLES))(
  '%s, cut or with a byte changed, gives the right contents or a coded error',
  async (name) => {
    const whole = SAMPLES[name]();
    const expected = await contentsOf(whole);
    expect(expected).toBeDefined();
    await holds(RUNS, mutationOf(whole), async (bytes) => {
      const found = await contentsOf(bytes);
      if (found) expect(found).toEqual(expected);
    });
  },
);

// Where no checksum covers the change, other contents are a fair reading. It must not crash or hang.
async function survives(runs, mutants) {
  const outcomes = new Set();
  await holds(runs, mutants, async (source) => void outcomes.add((await contentsOf(source)) ? 'read' : 'refused'));
  expect([...outcomes].sort()).toEqual(['read', 'refused']);
}

test('a 7z index with changes and the right checksums', () => {
  const whole = stored('plain-index.7z')();
  const start = 32 + Number(whole.readBigUInt64LE(12));
  // The streams are described first, and most of the rest is names.
  const inStreams = change.map(([place, bits]) => [place % 120, bits]);
  const mutants = fc.array(fc.oneof(change, inStreams, inStreams), { minLength: 1, maxLength: 2 }).map((changes) => {
    const index = changes.reduce(changed, whole.subarray(start));
    const bytes = Buffer.concat([whole.subarray(0, start), index]);
    bytes.writeUInt32LE(crc32(index), 28);
    bytes.writeUInt32LE(crc32(bytes.subarray(12, 32)), 8);
    return bytes;
  });
  return survives(3 * RUNS, mutants);
});

test.each([
  ['RAR 4', rar4, rar4Entries],
  ['RAR 5', rar5, rar5Entries],
])('a %s header with a change and the right checksum', (_, rar, list) => {
  const mutants = fc.tuple(fc.noBias(fc.nat(list.length + 1)), change).map(([chosen, each]) => {
    let index = 0;
    return rar(list, { alter: (body) => (index++ === chosen ? changed(body, each) : body) });
  });
  return survives(3 * RUNS, mutants);
});

test('a tar.Z, which has no checksum', () => survives(RUNS, mutationOf(stored('project.tar.Z')())));

test('two zips end to end', () =>
  survives(3 * RUNS, mutationOf(Buffer.concat([rawZip([{ name: 'a' }]), rawZip([{ name: 'b' }])]))));

test('the index of a split zip', () => {
  tool(['zip', '-0', '-s64k', '../set.zip', 'a', 'b'], { cwd: plant('in', { a: 'a'.repeat(65_500), b: 'b' }) });
  const mutants = mutationOf(fs.readFileSync(inWork('set.zip'))).map(
    (bytes) => plant('', { 'set.zip': bytes }) && inWork('set.zip'),
  );
  return survives(3 * RUNS, mutants);
});

test.each([
  '--format=gnu',
  '--format=posix --sparse-version=0.0',
  '--format=posix --sparse-version=0.1',
  '--format=posix',
])('a sparse tar with long names, made with %s', (flags) => {
  const name = 'long'.repeat(30);
  const fd = fs.openSync(inWork(name), 'w');
  for (let piece = 0; piece < 6; piece++) fs.writeSync(fd, 'data', piece * 16_384);
  fs.closeSync(fd);
  const whole = tool(['tar', '--sparse', '--mtime=@0', ...flags.split(' '), '-cf', '-', name]);
  const places = [...whole.subarray(0, whole.indexOf('data')).entries()].filter(([, byte]) => byte !== 0);
  const headers = [0, 1, 2, 3, 4]
    .map((block) => block * 512)
    .filter((at) => whole.includes('ustar', at + 257) && whole[at + 257] === 0x75);
  const mutants = fc.tuple(anywhere, fc.constantFrom(...'\x000179,= \n')).map(([place, character]) => {
    const bytes = Buffer.from(whole);
    bytes.write(character, places[place % places.length][0]);
    for (const at of headers) {
      const sum = bytes
        .fill(' ', at + 148, at + 156)
        .subarray(at, at + 512)
        .reduce((total, byte) => total + byte);
      bytes.write(`${sum.toString(8).padStart(6, '0')}\0`, at + 148);
    }
    return bytes;
  });
  return survives(3 * RUNS, mutants);
});
