import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { createZip, disposeAll, leftovers, TempFile, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise, rawTar, rawZip } from '../../support/build-archive.js';
import { box, coded, fixture, inWork, openFiles, posixTest, resourcesIn, thrownBy } from '../../support/sandbox.js';
import { listen } from '../../support/server.js';
import { refusal, unpack } from '../../support/unpack.js';

const entries = [{ name: 'a', data: 'a' }];
const saved = (bytes) => {
  fs.writeFileSync(inWork('misnamed.rar'), bytes);
  return inWork('misnamed.rar');
};
const nothingRemains = () => expect([resourcesIn(), leftovers(), openFiles()]).toEqual([[], [], []]);

describe.each([
  ['zip', rawZip(entries)],
  ['tar', rawTar(entries)],
  ['tgz', gzipSync(rawTar(entries))],
])('a %s', (_, bytes) => {
  test.each([
    ['a path', () => saved(bytes)],
    ['a URL', () => pathToFileURL(saved(bytes))],
    ['part of a buffer', () => new Uint8Array(Buffer.concat([noise(3), bytes])).subarray(3)],
    ['an ArrayBuffer', () => new Uint8Array(bytes).buffer],
    ['a Blob', () => new Blob([bytes])],
    ['a Node stream', () => fs.createReadStream(saved(bytes), { highWaterMark: 7 })],
    ['a web stream', () => new Blob([bytes]).stream()],
    ['a Response', () => new Response(bytes)],
    ['a TempFile', () => TempFile.createSync({ content: bytes })],
  ])('comes from %s', async (_, source) => {
    expect((await unpack(source())).tree).toEqual({ a: 'a' });
    await disposeAll();
  });
});

test('the caller’s bytes are left as they were', async () => {
  const data = noise(3 << 20);
  for (const bytes of [
    rawZip([
      { name: 'a', data },
      { name: 'b', data, method: 0 },
    ]),
    gzipSync(rawTar([{ name: 'a', data }])),
  ]) {
    const [whole, chunk] = [new Uint8Array(bytes), new Uint8Array(bytes)];
    for (const source of [whole, Readable.from([chunk])]) await (await TempUnzip.create(source)).dispose();
    expect([bytes.equals(whole), bytes.equals(chunk)]).toEqual([true, true]);
  }
});

test('a streamed zip that outgrows memory leaves no spool', async () => {
  await using zip = await TempUnzip.create(Readable.from([rawZip([{ name: 'a', data: noise(9 << 20), method: 0 }])]));
  expect([zip.entries[0].size, resourcesIn().length, openFiles()]).toEqual([9 << 20, 1, []]);
});

test.each([
  ['empty', ''],
  ['HTML', '\n<!DOCTYPE html><title>404</title>'],
  ['HTML', '\ufeff<html>'],
  ['XML', '<?xml version="1.0"?><Error/>'],
  ['JSON', '{"error":1}'],
  ['CAB', Buffer.concat([Buffer.from('MSCF\0\0\0\0'), createZip({ a: 'a' })])],
  ['gzip file that holds a 7z', gzipSync(fs.readFileSync(fixture('seven.7z')))],
  ['Git LFS', 'version https://git-lfs.github.com/spec/v1\n'],
  ['gzip file that holds text', gzipSync('a,b\n1,2\n')],
  ['unknown', noise(100_000)],
])('says that the input is %s', async (word, content) => {
  expect(await refusal(saved(content))).toMatchObject({
    code: 'ERR_ARCHIVE_FORMAT',
    path: inWork('misnamed.rar'),
    message: expect.stringContaining(word),
  });
  expect(await refusal(Readable.from([Buffer.from(content)]))).toEqual(coded('ERR_ARCHIVE_FORMAT', word));
  nothingRemains();
});

test('a folder, a missing file, a bad status and a non-source each say what they are', async () => {
  expect(await refusal(box.work)).toEqual(coded('ERR_ARCHIVE_FORMAT', /folder/));
  expect(await refusal(inWork('missing.zip'))).toEqual(coded('ENOENT', /missing\.zip/));
  expect(await refusal(new Response('gone', { status: 404 }))).toEqual(coded('ERR_ARCHIVE_FORMAT', /404/));
  expect(await refusal('https://example.com/a.zip')).toEqual(coded('ERR_TEMP_OPTION', /new URL/));
  expect(await refusal(new PassThrough().setEncoding('utf8'))).toEqual(coded('ERR_TEMP_OPTION', /bytes/));
  expect(await refusal(42)).toEqual(coded('ERR_TEMP_OPTION', /source/));
  nothingRemains();
});

test.each([
  { strip: -1 },
  { filter: 'x' },
  { filter: async () => false },
  { symlinks: 'all' },
  { limits: { maxSize: 1 } },
  { limits: { maxBytes: Number.NaN } },
  { maxBytes: 1 },
  { password: 1234 },
])('refuses the options %o', async (options) => {
  expect(await refusal(rawZip(entries), options)).toEqual(coded('ERR_TEMP_OPTION'));
});

test.each([rawZip, rawTar])('a download of a %o that breaks off is corrupt', async (build) => {
  const bytes = build([{ name: 'a', data: noise(100_000) }]);
  const url = await listen((_, response) =>
    response.setHeader('Content-Length', bytes.length).write(bytes.subarray(0, 50_000), () => response.destroy()),
  );
  expect(await refusal(await fetch(url))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /cut short/));
  nothingRemains();
});

describe('progress and aborts', () => {
  const many = [
    ...Array.from({ length: 300 }, (_, index) => ({ name: `${index}`, data: 'abc' })),
    ...[1, 2, 3].map((seed) => ({ name: `large-${seed}`, data: noise(3 << 20, seed) })),
  ];
  const total = 900 + (9 << 20);

  test('progress only grows, and ends at the totals', async () => {
    const seen = [];
    await unpack(rawZip(many), { onProgress: (progress) => seen.push(progress) });
    expect(seen.at(-1)).toEqual({ entries: 303, totalEntries: 303, bytes: total, totalBytes: total });
    expect(seen.map(({ bytes }) => bytes)).toEqual(seen.map(({ bytes }) => bytes).sort((a, b) => a - b));
  });

  test.each([rawZip, rawTar].flatMap((build) => [1, 2 << 20, total].map((bytes) => [build, bytes])))(
    'an abort of a %o at byte %i leaves nothing',
    async (build, at) => {
      const controller = new AbortController();
      const reason = { why: 'enough' };
      const onProgress = ({ bytes }) => bytes >= at && controller.abort(reason);
      expect(await refusal(saved(build(many)), { signal: controller.signal, onProgress })).toBe(reason);
      nothingRemains();
    },
  );

  test('an abort ends the wait for a silent stream', async () => {
    for (const start of ['', 'PK\x03\x04'.repeat(200), gzipSync(rawTar(many.slice(-1))).subarray(0, 9000)]) {
      const stream = new PassThrough();
      stream.write(start);
      expect((await refusal(stream, { signal: AbortSignal.timeout(30) })).name).toBe('TimeoutError');
      expect(stream.destroyed).toBe(true);
    }
    nothingRemains();
  });

  test.each(['filter', 'onProgress', 'onWarning'])('what %s throws comes back as it is', async (name) => {
    const failure = new Error('mine');
    expect(
      await refusal(rawZip([{ name: '/a' }]), {
        [name]() {
          throw failure;
        },
      }),
    ).toBe(failure);
    nothingRemains();
  });

  test('disposeAll stops an extraction in flight', async () => {
    let disposal;
    const error = await thrownBy(() =>
      TempUnzip.create(rawZip(many), {
        onProgress({ entries }) {
          if (entries === 2) disposal ??= disposeAll();
        },
      }),
    );
    await disposal;
    expect(error).toEqual(coded('ERR_TEMP_DISPOSED'));
    nothingRemains();
  });

  test('what filter rejects is not decompressed', async () => {
    const bytes = rawZip([{ name: 'bad', data: 'x', crc: 1 }, { name: 'odd', method: 14 }, ...entries]);
    expect((await unpack(bytes, { filter: ({ name }) => name === 'a' })).tree).toEqual({ a: 'a' });
  });
});

posixTest('a path that is a pipe is read as a stream, which a synchronous call cannot do', async () => {
  const pipe = inWork('pipe');
  execFileSync('mkfifo', [pipe]);
  expect(await thrownBy(() => TempUnzip.createSync(pipe))).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED', /is a pipe/));
  const [{ tree }] = await Promise.all([unpack(pipe), fs.promises.writeFile(pipe, rawZip(entries))]);
  expect(tree).toEqual({ a: 'a' });
  expect(resourcesIn()).toEqual([]);
});
