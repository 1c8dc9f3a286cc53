import fs from 'node:fs';
import { extract, extractSync, TempUnzip } from 'tempscope';
import { expect, test } from 'vitest';
import { noise, rawTar } from '../../support/build-archive.js';
import { inWork, isWindows } from '../../support/sandbox.js';

const entries = [
  { name: 'folder/', flag: '5' },
  { name: 'small', data: 'x' },
  { name: 'large', data: noise(600_000) },
  ...(isWindows ? [] : [{ name: 'link', flag: '2', target: 'small' }]),
];

// The cleaners of macOS and tmpwatch delete what has not been accessed for some days.
test.each([
  ['extract', (tar) => extract(tar, inWork('out'))],
  ['extractSync', (tar) => extractSync(tar, inWork('out'))],
  ['TempUnzip', async (tar) => (await TempUnzip.create(tar)).persist(inWork('out'))],
])('%s keeps the modification time, and the access time is now', async (_, run) => {
  const before = Date.now() - 2000;
  await run(rawTar(entries));
  for (const { name } of entries) {
    const { atimeMs, mtimeMs } = fs.lstatSync(inWork('out', name));
    expect([name, mtimeMs, atimeMs > before]).toEqual([name, 1e12, true]);
  }
});
