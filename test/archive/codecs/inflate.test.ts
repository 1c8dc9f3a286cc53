import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { noise, rawTar, rawZip } from '../../support/build-archive.js';
import { runProgram } from '../../support/child.js';
import { inWork, plant, treeOf } from '../../support/sandbox.js';
import { unpack } from '../../support/unpack.js';

const files = { small: 'small', runs: 'a'.repeat(70_000), large: noise(700_000).toString('hex') };
const members = Object.entries(files).map(([name, data]) => ({ name, data }));
const tar = rawTar(members);
const gzipOfPieces = (...ends) =>
  Buffer.concat([0, ...ends].map((start, index) => gzipSync(tar.subarray(start, ends[index]), { level: 1 })));

describe('where zlib streams have only their public API', () => {
  const HIDE_INTERNALS = `
    const zlib = require('node:zlib');
    const get = (stream, key) => {
      if (String(key).startsWith('_')) return undefined;
      return typeof stream[key] === 'function' ? stream[key].bind(stream) : stream[key];
    };
    for (const name of ['createInflateRaw', 'createGunzip']) {
      const create = zlib[name];
      Object.defineProperty(zlib, name, { value: (options) => new Proxy(create(options), { get }) });
    }`;
  const USED_FALLBACK = `Object.keys(require.cache).some((path) => path.includes('inflate-in-js'))`;

  test.each([
    ['zip', rawZip(members)],
    ['tgz', gzipOfPieces(99, 700, 200_000)],
  ])('a %s is extracted by both kinds of call, and damage is found', async (_, bytes) => {
    const flipped = Buffer.from(bytes);
    flipped[bytes.length >> 1] ^= 1;
    plant('', { whole: bytes, flipped, cut: bytes.subarray(0, -5000) });
    const { stdout, stderr } = await runProgram(`${HIDE_INTERNALS}
      tempscope.extractSync('whole', 'sync');
      say(${USED_FALLBACK});
      await extract('whole', 'async');
      for (const call of [extract, async (...args) => tempscope.extractSync(...args)])
        for (const name of ['flipped', 'cut']) await call(name, 'damaged').catch((error) => say(error.code));`);
    expect([stderr, stdout]).toEqual(['', `true\n${'ERR_ARCHIVE_CORRUPT\n'.repeat(4)}`]);
    expect([treeOf(inWork('sync')), treeOf(inWork('async'))]).toEqual([files, files]);
    expect(fs.existsSync(inWork('damaged'))).toBe(false);
  });
});

test.each([-9, -8, -1, 0, 1, 10])('a gzip member may end %i bytes from the end of a chunk', async (shift) => {
  const bytes = gzipOfPieces(300_000);
  const cut = gzipSync(tar.subarray(0, 300_000), { level: 1 }).length + shift;
  const chunks = [bytes.subarray(0, cut), bytes.subarray(cut, cut + 3), bytes.subarray(cut + 3)];
  expect((await unpack(Readable.from(chunks))).tree).toEqual(files);
});

test('a synchronous call keeps nothing of the gzip members that it has read', async () => {
  plant('', { 'a.tgz': Buffer.concat([...Array(30_000).fill(gzipSync('')), gzipOfPieces()]) });
  const program = `tempscope.extractSync('a.tgz', 'out');`;
  expect(await runProgram(program, { flags: ['--max-old-space-size=16'] })).toMatchObject({ code: 0, stderr: '' });
});
