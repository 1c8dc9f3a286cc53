// What a file is taken for, above all when it holds a zip that is not the whole of it.
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { noise, pack, rawTar, rawZip } from '../../support/build-archive.js';
import { coded, fixture, inWork, plant } from '../../support/sandbox.js';
import { compressed, tool } from '../../support/tools.js';
import { listed, refusal, unpack } from '../../support/unpack.js';

const join = (...pieces) => Buffer.concat(pieces.map((piece) => Buffer.from(piece, 'latin1')));
const inPieces = (bytes) =>
  Readable.from(
    Array.from({ length: Math.ceil(bytes.length / 600) }, (_, at) => bytes.subarray(at * 600, at * 600 + 600)),
  );
const jar = rawZip([{ name: 'Main.class', data: 'code' }]);
const JAR_TREE = { 'Main.class': 'code' };
const SCRIPT = '#!/bin/sh\ntail -n +4 "$0" | tar -x\nexit\n';
const ELF = join('\x7fELF', noise(5000));

describe.each([
  ['ISO', join(Buffer.alloc(32_768), '\x01CD001')],
  ['ISO', join(noise(32_768), '\x01CD001')],
  ['ISO', join('MZ', noise(32_766), '\x01CD001')],
  ['UDF', join(Buffer.alloc(32_768), '\0BEA01')],
  ['WIM', 'MSWIM\0\0\0'],
  ['CAB', 'MSCF\0\0\0\0'],
  ['xar', 'xar!\0\x1c'],
  ['LZ4', '\x04\x22\x4d\x18'],
  ['LZ4', '\x02\x21\x4c\x18'],
  ['LZ4', '\x50\x2a\x4d\x18\x04\0\0\0size\x04\x22\x4d\x18'],
  ['SquashFS', 'hsqs'],
  ['AppImage', '\x7fELF\x02\x01\x01\0AI\x02'],
  ['MSI', '\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1'],
  ['PDF', '%PDF-1.7\n'],
  ['disk image', join(noise(512), 'EFI PART')],
])('%s, number %#', (word, start) => {
  const bytes = join(start, noise(3000), jar);

  test('is named, and not taken for the jar in it', async () => {
    for (const source of [bytes, join(bytes, Buffer.alloc(2048)), inPieces(bytes)])
      expect(await refusal(source)).toEqual(coded('ERR_ARCHIVE_FORMAT', word));
    await expect(listed(inPieces(bytes))).rejects.toEqual(coded('ERR_ARCHIVE_FORMAT', word));
  });

  test('is named inside a compression', async () => {
    for (const source of [gzipSync(bytes), inPieces(gzipSync(gzipSync(bytes)))])
      expect(await refusal(source)).toEqual(coded('ERR_ARCHIVE_FORMAT', `gzip file that holds .*${word}`));
  });
});

test('a macOS disk image is known by its end', async () => {
  const image = join(noise(999), jar, 'koly\0\0\0\x04', Buffer.alloc(504));
  expect(await refusal(image)).toEqual(coded('ERR_ARCHIVE_FORMAT', /DMG/));
});

test('an image is refused before the rest of its stream has come', async () => {
  const endless = Readable.from(
    (function* () {
      yield join(noise(32_768), '\x01CD001');
      for (;;) yield Buffer.alloc(65_536);
    })(),
  );
  expect(await refusal(endless, { limits: { maxBytes: 1 } })).toEqual(coded('ERR_ARCHIVE_FORMAT', /ISO/));
});

test('an ISO image from bsdtar is named', async () => {
  plant('in', { 'tool.jar': jar });
  tool(['bsdtar', '--format=iso9660', '-cf', 'image', 'in']);
  expect(await refusal(inWork('image'))).toEqual(coded('ERR_ARCHIVE_FORMAT', /ISO/));
});

describe('an installer', () => {
  const tarOf = (...contents) => rawTar(contents.map((data, index) => ({ name: `lib/${index}`, data })));

  test.each([
    ['a tar', () => tarOf(jar)],
    ['a tar of several jars', () => tarOf(jar, jar, jar)],
    ['a tar that is cut at the end of the jar', () => tarOf(jar).subarray(0, 512 + jar.length)],
    ['a tar with a 7z', () => tarOf(fs.readFileSync(fixture('solid.7z')))],
    ['a tgz in which the jar shows', () => gzipSync(tarOf(jar), { level: 0 })],
    ['a tgz', () => gzipSync(tarOf(noise(999)))],
  ])('that is a script and %s is named', async (_, payload) => {
    expect(await refusal(join(SCRIPT, payload()))).toEqual(coded('ERR_ARCHIVE_FORMAT', /script/));
  });

  test.each([
    ['script', join('@echo off\r\n'.repeat(9), tarOf(jar))],
    ['tar', join(ELF, tarOf(jar))],
    ['CAB', join('MZ', noise(999), 'MSCF\0\0\0\0', noise(16), '\x03\x01', jar, noise(99))],
    ['NSIS', join('MZ', noise(999), '\xef\xbe\xad\xdeNullsoftInst', jar, noise(99))],
  ])('of another kind is named: %s', async (word, bytes) => {
    expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_FORMAT', word));
  });
});

test.each([
  ['an executable jar', join('#!/bin/sh\nexec java -jar "$0"\n', jar)],
  ['a zipapp with a newline after it', join('#!/usr/bin/env python3\n', jar, '\n')],
  ['a script, a program and a zip', join(SCRIPT, ELF, jar)],
  ['a signed self-extractor', join('MZ', noise(9999), jar, noise(5000))],
  ['a self-extractor whose program has a tar in it', join(ELF, rawTar([{ name: 'data' }]), jar)],
])('%s is a zip', async (_, bytes) => {
  expect((await unpack(bytes)).tree).toEqual(JAR_TREE);
});

test('a tar that is stored in an executable jar is just a file', async () => {
  const zip = rawZip([{ name: 'a.tar', data: rawTar([{ name: 'a' }]), method: 0 }]);
  for (const after of ['', '\n']) expect(await listed(join(SCRIPT, zip, after))).toMatchObject([{ name: 'a.tar' }]);
});

describe('a zip inside a compression', () => {
  test.each(['gzip', 'xz', 'zstd'])('is read: %s', async (command) => {
    const bytes = compressed(command, jar);
    plant('', { 'tool.zip': bytes });
    for (const source of [inWork('tool.zip'), bytes, inPieces(bytes)])
      expect((await unpack(source)).tree).toEqual(JAR_TREE);
    expect(await listed(inPieces(bytes))).toMatchObject([{ name: 'Main.class' }]);
  });

  test('may be an executable jar', async () => {
    expect((await unpack(gzipSync(join(SCRIPT, jar)))).tree).toEqual(JAR_TREE);
  });

  test('is held to maxBytes while it is spooled', async () => {
    const bomb = gzipSync(join(jar, Buffer.alloc(80e6)), { level: 1 });
    expect(await refusal(bomb, { limits: { maxBytes: 100, maxEntries: 1 } })).toEqual(
      coded('ERR_ARCHIVE_LIMIT', /maxBytes/),
    );
  });
});

describe('a whole zip that counts disks from 1', () => {
  const onDisk = (zip, entryDisk) => {
    const bytes = Buffer.from(zip);
    pack([2, 1], [2, 1]).copy(bytes, bytes.length - 18);
    if (bytes.includes('PK\x01\x02')) bytes.writeUInt16LE(entryDisk, bytes.indexOf('PK\x01\x02') + 34);
    return bytes;
  };

  test.each([0, 1])('is read, with its entries on disk %i', async (entryDisk) => {
    plant('', { 'one.zip': onDisk(jar, entryDisk) });
    for (const source of [inWork('one.zip'), onDisk(jar, entryDisk), join('MZ stub', onDisk(jar, entryDisk))])
      expect((await unpack(source)).tree).toEqual(JAR_TREE);
  });

  test('may be empty', async () => {
    expect(await listed(onDisk(rawZip([]), 0))).toEqual([]);
  });

  test('is told from the last part of a split zip that starts at an entry', async () => {
    const whole = rawZip(['a', 'b'].map((name) => ({ name, offset: 0 })));
    const last = onDisk(whole.subarray(whole.indexOf('PK\x03\x04', 1)), 0);
    last.writeUInt32LE(last.indexOf('PK\x01\x02'), last.length - 6);
    plant('', { 'set.zip': last });
    expect(await refusal(inWork('set.zip'))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /"set.z01" is missing/));
  });
});
