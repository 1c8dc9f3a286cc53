import fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { extract, file, pack, streamTar, streamZip } from 'tempscope';
import { expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { runProgram } from '../support/child.js';
import { needs } from '../support/needs.js';
import { asOrdinaryUser, inWork, plant, posixTest } from '../support/sandbox.js';

const FORMATS = ['zip', 'tar', 'tgz'];
const mtime = Date.UTC(2020, 6, 1);
const FILES = { b: 'b', 'a/z': 'z', 'a.txt': 'text', 'a-b/é': 'accent', Z: 'upper', large: noise(700_000) };

async function digests(source) {
  const results = [];
  for (const format of FORMATS) results.push(await pack(source, inWork('made'), { format, mtime, overwrite: true }));
  return results.map(({ integrity }) => integrity);
}

/** Packs `source` in every format in a child, after `setUp`. */
async function digestsInChild(setUp, options) {
  const { stdout, stderr } = await runProgram(
    `${setUp};
    for (const format of ${JSON.stringify(FORMATS)})
      say((await tempscope.pack('source', 'made', { format, mtime: ${mtime}, level: 1, overwrite: true })).integrity);`,
    options,
  );
  expect([stderr, stdout.match(/^sha256-/gm)?.length]).toEqual(['', 3]);
  return stdout;
}

test('the bytes do not depend on the order of the listing, or on the times on disk', async () => {
  const first = await digests(plant('one', FILES));
  const other = plant('other', FILES);
  fs.utimesSync(join(other, 'b'), 1, 1);
  const { readdirSync } = fs;
  let listings = 0;
  fs.readdirSync = (...args) => {
    listings++;
    return readdirSync(...args).reverse();
  };
  try {
    expect(await digests(other)).toEqual(first);
  } finally {
    fs.readdirSync = readdirSync;
  }
  expect(listings).toBeGreaterThanOrEqual(9);
  fs.writeFileSync(join(other, 'b'), 'B');
  expect((await digests(other)).filter((digest) => first.includes(digest))).toEqual([]);
});

test('a tree gives the bytes of the same folder, in any order of keys and with any kind of content', async () => {
  const expected = await digests(plant('source', FILES));
  expect(await digests(Object.fromEntries(Object.entries(FILES).reverse()))).toEqual(expected);
  expect(await digests({ ...FILES, b: new Blob(['b']), Z: file(Buffer.from('upper')) })).toEqual(expected);
});

test('streamZip and streamTar give the bytes that pack writes', async () => {
  const source = plant('source', FILES);
  const streams = {
    zip: () => streamZip(source, { mtime }),
    tar: () => streamTar({ ...FILES, large: Readable.from([FILES.large]) }, { mtime }),
    tgz: () => streamTar(source, { mtime, gzip: true }),
  };
  for (const format of FORMATS) {
    const { path } = await pack(source, inWork(`made.${format}`), { mtime });
    expect((await buffer(streams[format]())).equals(fs.readFileSync(path)), format).toBe(true);
  }
});

posixTest('the bytes do not depend on who owns the files or packs them', async () => {
  needs('root');
  const source = plant('source', FILES);
  const asRoot = await digests(source);
  expect(await asOrdinaryUser(() => digests(source))).toEqual(asRoot);
});

test('the bytes do not depend on the time zone or the locale', async () => {
  plant('source', FILES);
  expect(await digestsInChild('', { env: { TZ: 'Pacific/Chatham', LC_ALL: 'sv_SE.UTF-8' } })).toBe(
    await digestsInChild('', { env: { TZ: 'UTC', LC_ALL: 'C' } }),
  );
});

test('the bytes do not depend on the number of threads', async () => {
  const large = Buffer.from(noise(6 << 20).toString('hex'));
  plant('source', { ...FILES, large });
  const cores = (count) => `require('node:os').availableParallelism = () => ${count}`;
  const onThreads = (count) => digestsInChild(cores(count), { env: { UV_THREADPOOL_SIZE: String(count) } });
  expect(await onThreads(8)).toBe(await onThreads(1));
  await extract(inWork('made'), inWork('out'));
  expect(fs.readFileSync(inWork('out/large')).equals(large)).toBe(true);
});
