import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { PassThrough } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import zlib from 'node:zlib';
import { extract, pack } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { needs, skipAllIf, skipIf } from '../support/needs.js';
import { box, coded, inWork, treeOf } from '../support/sandbox.js';

const hasZstandard = 'createZstdCompress' in zlib;
const FILES = { 'sub/large': noise(2 << 20).toString('hex'), small: 'text' };

test('without Zstandard in Node, the error names the version that has it', async () => {
  skipIf(hasZstandard, 'this Node has Zstandard');
  for (const [name, format] of [['a.tar.zst'], ['a.tzst'], ['a', 'tar.zst']]) {
    await expect(pack(FILES, inWork('new', name), { format })).rejects.toEqual(
      coded('ERR_ARCHIVE_UNSUPPORTED', /Node 22\.15/),
    );
  }
  expect(fs.readdirSync(box.work)).toEqual([]);
});

describe('a tar.zst', () => {
  skipAllIf(!hasZstandard, 'this Node has no Zstandard');
  const packed = async (name, options, source = FILES) =>
    fs.readFileSync((await pack(source, inWork(name), { mtime: 0, ...options })).path);

  test('is the tar in one frame with a checksum, whichever way it is asked for', async () => {
    const bytes = await packed('a.tar.zst');
    // Some versions of Node stop after the first frame.
    expect(zlib.zstdDecompressSync(bytes).equals(await packed('a.tar'))).toBe(true);
    expect(bytes[4] & 4).toBe(4);
    expect(bytes.equals(await packed('a.TZST'))).toBe(true);
    expect(bytes.equals(await packed('a', { format: 'tar.zst' }))).toBe(true);
  });

  test('comes out of tempscope and of tar', async () => {
    await extract(await packed('a.tar.zst'), inWork('ours'));
    expect(treeOf(inWork('ours'))).toEqual(FILES);
    needs('tar');
    needs('zstd');
    fs.mkdirSync(inWork('theirs'));
    execFileSync('tar', ['--zstd', '-xf', '../a.tar.zst'], { cwd: inWork('theirs'), stdio: 'pipe' });
    expect(treeOf(inWork('theirs'))).toEqual(FILES);
  });

  test('is whole when it is empty, or ends exactly with a block', async () => {
    for (const [size, source] of [
      [10_240, {}],
      [2_621_440, { a: Buffer.alloc(2_621_440 - 1536) }],
    ]) {
      expect(zlib.zstdDecompressSync(await packed(`${size}.tzst`, {}, source))).toHaveLength(size);
    }
  });

  test('has the same bytes whether the compressor or the source is the slower', async () => {
    async function* arrivingAfter(milliseconds) {
      if (milliseconds) await delay(milliseconds);
      yield 'late';
    }
    // The tar is 640 KiB, which is one of our blocks and one of Zstandard's.
    const a = noise(326_000).toString('hex');
    const quick = await packed('quick.tzst', {}, { a, b: arrivingAfter(0) });
    expect(quick.equals(await packed('slow.tzst', {}, { a, b: arrivingAfter(200) }))).toBe(true);
  });

  test('is smaller at a higher level', async () => {
    const source = { a: Array.from({ length: 50_000 }, (_, index) => index * index).join() };
    const [none, some] = [await packed('0.tzst', { level: 0 }, source), await packed('1.tzst', { level: 1 }, source)];
    expect([none.length > source.a.length, some.length < source.a.length / 2]).toEqual([true, true]);
  });

  test('leaves nothing after an abort while its source is silent', async () => {
    const stop = new AbortController();
    const onProgress = ({ entries }) => entries === 1 && setTimeout(() => stop.abort('enough'), 5);
    const source = { a: noise(2 << 20), b: new PassThrough() };
    await expect(packed('a.tzst', { signal: stop.signal, onProgress }, source)).rejects.toBe('enough');
    expect(fs.readdirSync(box.work)).toEqual([]);
  });
});
