import fs from 'node:fs';
import { openArchive, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { rar4Key } from '../../../src/archive/formats/rar/keys.js';
import { runSync } from '../../../src/runtime/steps.js';
import { noise } from '../../support/build-archive.js';
import { rar4, rar5 } from '../../support/build-rar.js';
import { needs } from '../../support/needs.js';
import { coded, inWork, modeOf, plant, posixTest } from '../../support/sandbox.js';
import { tool } from '../../support/tools.js';
import { listed, refusal, unpack } from '../../support/unpack.js';

const entries = [
  { name: 'docs', isFolder: true },
  { name: 'docs/résumé.txt', data: 'text' },
  { name: 'empty' },
  { name: 'run', data: '#!/bin/sh\n', attributes: 0o104755 },
];
const tree = { 'docs/résumé.txt': 'text', empty: '', run: '#!/bin/sh\n' };
const password = 'pässword';

describe.each([
  ['RAR 4', rar4],
  ['RAR 5', rar5],
])('%s', (_, rar) => {
  test('7-Zip accepts what these tests build', () => {
    for (const options of [{}, { password }, { password, hidesNames: true }]) {
      plant('', { 'a.rar': rar(entries, options) });
      expect(String(tool(['7z', 'x', '-so', `-p${password}`, 'a.rar']))).toBe('text#!/bin/sh\n');
    }
  });

  posixTest('modes and times come back, without set-id bits', async () => {
    await using folder = await TempUnzip.create(rar(entries));
    expect(modeOf(folder.resolve('run'))).toBe(0o755);
    const expected = rar === rar5 ? 1e12 : new Date(2020, 5, 15, 12).getTime();
    expect(['run', 'docs'].map((name) => fs.statSync(folder.resolve(name)).mtimeMs)).toEqual([expected, expected]);
  });

  test.each([false, true])('passwords, with hidden names: %s', async (hidesNames) => {
    const bytes = rar(entries, { password, hidesNames });
    expect((await unpack(bytes, { password })).tree).toEqual(tree);
    expect((await unpack(bytes, { password: Buffer.from(password) })).tree).toEqual(tree);
    expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_PASSWORD', /password is needed/));
    expect(await refusal(bytes, { password: 'other' })).toEqual(coded('ERR_ARCHIVE_PASSWORD', /password is wrong/));
    if (!hidesNames) expect(await listed(bytes)).toHaveLength(4);
  });

  test('a backslash separates only in a name from Windows', async () => {
    const bytes = rar([{ name: rar === rar4 ? 'a\\b' : 'a/b', data: 'b', isWindows: true, attributes: 0x21 }]);
    expect(await listed(bytes)).toMatchObject([{ name: 'a/b', mode: expect.any(Number) }]);
    expect(await refusal(rar([{ name: '..\\b', isWindows: true }]))).toEqual(coded('ERR_ARCHIVE_UNSAFE'));
  });

  test('links are made, and judged by the policy', async () => {
    needs('links');
    const link = (target) =>
      rar === rar5 ? { name: 'link', link: [1, target] } : { name: 'link', data: target, attributes: 0o120777 };
    expect((await unpack(rar([...entries, link('run')]))).tree).toEqual({ ...tree, link: '-> run' });
    expect(await refusal(rar([link('../out')]))).toEqual(coded('ERR_ARCHIVE_UNSAFE', /link/));
  });

  test('damage names the file, and the other files can still be read', async () => {
    const bytes = rar(entries);
    bytes[bytes.indexOf('text')] ^= 1;
    expect(await refusal(bytes)).toMatchObject({ code: 'ERR_ARCHIVE_CORRUPT', entry: 'docs/résumé.txt' });
    await using archive = await openArchive(bytes);
    await expect(archive.read('docs/résumé.txt')).rejects.toEqual(coded('ERR_ARCHIVE_CORRUPT', /checksum/));
    expect(await archive.read('run', 'utf8')).toBe(tree.run);
  });

  test('a split set is read from any part, and a missing one is named', async () => {
    const data = noise(3000).toString('hex');
    const part = (volume) =>
      rar([{ name: 'a', data, piece: [volume * 2000, volume * 2000 + 2000] }], { volume, hasNext: volume < 2 });
    const names = [1, 2, 3].map((number) => `set.part0${number}.rar`);
    for (const missing of [undefined, ...names]) {
      plant('', Object.fromEntries(names.map((name, volume) => [name, part(volume)])));
      if (missing) fs.rmSync(inWork(missing));
      for (const name of names.filter((each) => each !== missing)) {
        if (missing)
          expect(await refusal(inWork(name))).toEqual(coded('ERR_ARCHIVE_CORRUPT', `"${missing}" is missing`));
        else expect((await unpack(inWork(name))).tree).toEqual({ a: data });
      }
    }
    expect(await refusal(part(0))).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED', /split.*path/));
  });

  test('limits hold', async () => {
    for (const limits of [{ maxEntries: 3 }, { maxBytes: 13 }])
      expect(await refusal(rar(entries), { limits })).toEqual(coded('ERR_ARCHIVE_LIMIT', Object.keys(limits)[0]));
  });

  test('a self-extractor is read', async () => {
    const program = Buffer.concat([Buffer.from('MZ Rar!\x1a\x07\0 in its code'), noise(70_000)]);
    expect((await unpack(Buffer.concat([program, rar(entries)]))).tree).toEqual(tree);
  });
});

test('RAR 5 has hard links and copies, which work without their original', async () => {
  const bytes = rar5([
    { name: 'first', data: 'same' },
    { name: 'hard', link: [4, 'first'], size: 4 },
    { name: 'copy', link: [5, 'first'], size: 4 },
  ]);
  expect((await unpack(bytes)).tree).toEqual({ first: 'same', hard: 'same', copy: 'same' });
  expect((await unpack(bytes, { filter: ({ name }) => name !== 'first' })).tree).toEqual({
    hard: 'same',
    copy: 'same',
  });
});

test('a junction is a link to its drive’s path', async () => {
  const bytes = rar5([{ name: 'j', isWindows: true, link: [3, '\\??\\C:\\Windows'] }]);
  expect(await listed(bytes)).toMatchObject([{ type: 'symlink', linkTarget: 'C:/Windows' }]);
});

test('RAR 4 names come in a code page, or with changes that make them UTF-16', async () => {
  const legacy = rar4([{ name: Buffer.from([0x8f, 0xe0, 0xa8]), isWindows: true }]);
  expect((await unpack(legacy, { encoding: 'cp866' })).tree).toEqual({ При: '' });
  // The usual high byte, four kinds in two bits each, and then: a low byte, a whole unit, and a run of the old name.
  const name = Buffer.from([...Buffer.from('??.txt\0'), 0x04, 0b01_10_11_00, 0x1f, 0xe5, 0x65, 2]);
  expect((await unpack(rar4([{ name, flags: 0x200, isWindows: true }]))).tree).toEqual({ 'П日.txt': '' });
});

test('a dictionary of gigabytes is refused', async () => {
  const bytes = rar5([{ name: 'a', data: noise(100), size: 2 ** 32, compression: (3 << 7) | (13 << 10) }]);
  expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_LIMIT', /maxDictionary/));
});

test('the cipher of RAR 1.5 is named, whatever the password', async () => {
  // The version that is needed to unpack a file is byte 22 of its header, after the CRC.
  const alter = (body) => (body[0] === 0x74 ? body.fill(15, 22, 23) : body);
  const bytes = rar4(entries, { password, alter });
  for (const options of [{ password }, {}])
    expect(await refusal(bytes, options)).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED', /RAR 1\.5/));
  expect(await listed(bytes)).toHaveLength(4);
  expect((await unpack(rar4(entries, { alter }))).tree).toEqual(tree);
});

test('a long RAR 4 password gives the key that 7-Zip expects', async () => {
  const long = 'a password of over 28 characters, which meets the bug in the hash of RAR';
  const bytes = rar4(entries, { password: long, hidesNames: true, keyFor: (...given) => runSync(rar4Key(...given)) });
  plant('', { 'a.rar': bytes });
  expect(String(tool(['7z', 'x', '-so', `-p${long}`, 'a.rar']))).toBe('text#!/bin/sh\n');
  expect((await unpack(bytes, { password: long })).tree).toEqual(tree);
});

test('a file whose size is not stored is refused by name', async () => {
  const alter = (body) => (body[0] === 0x74 ? body.fill(0xff, 9, 13) : body);
  const bytes = rar4([{ name: 'piped', data: 'text' }], { alter });
  expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED', /size of "piped"/));
});
