import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { extract, openArchive, openEntry, TempFile, withEntry, withExtractedZip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise, rawTar, rawZip } from '../support/build-archive.js';
import { box, coded, inWork, plant, thrownBy, treeOf } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';
import { refusal, unpack } from '../support/unpack.js';

const sha256 = (bytes) => `sha256-${createHash('sha256').update(bytes).digest('base64')}`;
const filler = (seed) => noise(100_000, seed).toString('hex');
const OLD = { old: 'old', version: '1', filler: filler(1) };
const NEW = { version: '2', filler: filler(2) };
const entriesOf = (tree) => Object.entries(tree).map(([name, data]) => ({ name, data }));
const FORMATS = {
  zip: (tree) => rawZip(entriesOf(tree)),
  tar: (tree) => rawTar(entriesOf(tree)),
  tgz: (tree) => gzipSync(rawTar(entriesOf(tree))),
};

/** Each resolves to the content of `version`. */
const CALLS = {
  withExtractedZip: (source, options) => withExtractedZip(source, (zip) => zip.read('version', 'utf8'), options),
  async extract(source, options) {
    await extract(source, inWork('out'), { overwrite: true, ...options });
    return treeOf(inWork('out')).version;
  },
  async openArchive(source, options) {
    const archive = await openArchive(source, options);
    return archive.read('version', 'utf8').finally(() => archive.dispose());
  },
  openEntry: async (source, options) => text(await openEntry(source, 'version', options)),
  withEntry: (source, options) => withEntry(source, 'version', text, options),
};

describe.each(Object.entries(FORMATS))('a %s', (_, make) => {
  const [before, after] = [make(OLD), make(NEW)];

  test('is downloaded by every call, from a URL or a Request', async () => {
    const { url, requests } = await serveInTurn(answer.file(before));
    for (const call of Object.values(CALLS)) {
      expect(await call(url, { headers: { 'x-key': 'k' } })).toBe('1');
      expect(await call(new Request(url, { headers: { 'x-key': 'k' } }), { integrity: sha256(before) })).toBe('1');
    }
    expect(requests.map(({ headers }) => headers['x-key'])).toEqual(Array(10).fill('k'));
  });

  test('is resumed after a cut', async () => {
    const { url, requests } = await serveInTurn(answer.file(before, { cutAfter: 50_000 }), answer.file(before));
    expect((await unpack(url)).tree).toEqual(OLD);
    expect(requests[1].headers.range).toMatch(/^bytes=[1-9]/);
  });

  test('that changes between tries leaves nothing of the first version', async () => {
    const changing = async () =>
      (await serveInTurn(answer.file(before, { cutAfter: 50_000 }), answer.file(after, { headers: { etag: '"2"' } })))
        .url;
    expect((await unpack(await changing())).tree).toEqual(NEW);
    const { entries } = await extract(await changing(), inWork('a/out'));
    expect([treeOf(inWork('a/out')), entries.length]).toEqual([NEW, 2]);
    expect(await CALLS.openEntry(await changing(), { integrity: sha256(after) })).toBe('2');
  });

  test('that stays cut is a failed download, not a damaged archive', async () => {
    const { url } = await serveInTurn(answer.file(before, { cutAfter: 50_000 }));
    expect(await thrownBy(() => CALLS.extract(url, { retries: 0 }))).toEqual(coded('ERR_TEMP_DOWNLOAD', /cut short/));
    expect(treeOf(box.work)).toEqual({});
  });

  test('is checked against integrity from every source, before anything sees an entry', async () => {
    const path = inWork('archive');
    fs.writeFileSync(path, before);
    const { url } = await serveInTurn(answer.file(before));
    const file = await TempFile.create({ content: before });
    const sources = [
      () => path,
      () => pathToFileURL(path),
      () => before,
      () => new Uint8Array(before).buffer,
      () => new Blob([before]),
      () => fs.createReadStream(path),
      () => new Blob([before]).stream(),
      () => new Response(before),
      () => file,
      () => url,
    ];
    const seen = [];
    const wrong = { integrity: sha256(after), filter: (entry) => seen.push(entry) };
    plant('out', { version: '0' });
    for (const source of sources) {
      for (const call of [CALLS.withExtractedZip, CALLS.extract, CALLS.openEntry]) {
        const error = await thrownBy(() => call(source(), wrong));
        expect(error).toMatchObject({ code: 'ERR_TEMP_INTEGRITY', expected: sha256(after), actual: sha256(before) });
      }
      expect(await CALLS.withExtractedZip(source(), { integrity: sha256(before) })).toBe('1');
    }
    expect([seen, treeOf(inWork('out'))]).toEqual([[], { version: '0' }]);
    await file.dispose();
  });
});

test('the digest covers the bytes after the end of a tar, and comes before any other complaint', async () => {
  const tar = FORMATS.tar(OLD);
  for (const bytes of [Buffer.concat([tar, Buffer.alloc(3e6)]), tar.subarray(0, 3000), Buffer.alloc(0)]) {
    for (const source of [bytes, Readable.from([bytes])]) {
      expect((await refusal(source, { integrity: sha256(tar) })).actual).toBe(sha256(bytes));
    }
  }
});

test("a Request's own integrity is kept to as strictly as the option", async () => {
  const { url } = await serveInTurn(answer.file(FORMATS.tar(OLD)));
  expect((await refusal(new Request(url, { integrity: sha256('x') }))).code).toBe('ERR_TEMP_INTEGRITY');
});

test('mistakes cause no request, and their errors show no secret', async () => {
  const { url, requests } = await serveInTurn(answer.file(FORMATS.zip(OLD)));
  for (const [source, options, message] of [
    [`${url}?token=hush`, {}, /new URL\(…\)/],
    [`${url}?token=hush`.replace('http', 'HTTP'), {}, /new URL\(…\)/],
    [new URL('ftp://me:hush@127.0.0.1/a.zip'), {}, /http:, https: or file:/],
    [url, { integrity: 'sha256-abc' }, /integrity/],
    [url, { strip: -1 }, /strip/],
  ]) {
    const error = await refusal(source, options);
    expect([error, error.message]).toEqual([coded('ERR_TEMP_OPTION', message), expect.not.stringContaining('hush')]);
  }
  expect(requests).toEqual([]);
});

test('a 404 and a web page are called that, with the host and path', async () => {
  const { url } = await serveInTurn(answer.status(404), answer.file(Buffer.from('<!doctype html><h1>Sign in</h1>')));
  url.search = 'token=hush';
  expect(await refusal(url)).toMatchObject({ code: 'ERR_TEMP_DOWNLOAD', status: 404 });
  expect(await refusal(url)).toEqual(coded('ERR_ARCHIVE_FORMAT', /^127\.0\.0\.1:\d+\/files\/tool is an HTML page/));
  expect(await refusal(url, { integrity: sha256('x') })).toEqual(coded('ERR_TEMP_INTEGRITY', /HTML page/));
});

test('a tgz that is sent with Content-Encoding: gzip is read, with its own digest or that of its tar', async () => {
  const { url } = await serveInTurn(answer.file(FORMATS.tgz(OLD), { headers: { 'content-encoding': 'gzip' } }));
  for (const integrity of [undefined, sha256(FORMATS.tgz(OLD)), sha256(FORMATS.tar(OLD))]) {
    expect((await unpack(url, { integrity })).tree).toEqual(OLD);
    expect(await CALLS.openEntry(url, { integrity })).toBe('1');
  }
  expect((await refusal(url, { integrity: sha256('') })).code).toBe('ERR_TEMP_INTEGRITY');
});

describe('limits stop a download early, and close its connection', () => {
  const tarEntry = (entry) => rawTar([entry]).subarray(0, -1024);
  const block = noise(1 << 16);
  test.each([
    ['an announced size', (_, response) => response.writeHead(200, { 'content-length': 1e10 }).flushHeaders(), {}],
    ['a zip without end', answer.endless(FORMATS.zip(OLD), block), {}],
    ['a huge entry in a tar', answer.endless(tarEntry({ name: 'a', size: 1e9 }), block), {}],
    ['entries without end', answer.endless('', tarEntry({ name: 'a/', flag: '5' })), {}],
    ['a tar that is stored for its digest', answer.endless(FORMATS.tar(OLD), block), { integrity: sha256('') }],
  ])('%s', async (_, reply, options) => {
    const server = await serveInTurn(reply);
    const limits = { maxBytes: 1e6, maxEntries: 100 };
    expect((await refusal(server.url, { limits, ...options })).code).toBe('ERR_ARCHIVE_LIMIT');
    await expect.poll(server.open).toBe(0);
    expect(server.requests).toHaveLength(1);
  });
});

test.each(Object.keys(CALLS))('an abort of %s closes the connection', async (name) => {
  const server = await serveInTurn(answer.file(FORMATS.tgz(OLD), { stallAfter: 50_000 }));
  const controller = new AbortController();
  const onDownload = () => setTimeout(() => controller.abort(), 20);
  const error = await thrownBy(() => CALLS[name](server.url, { signal: controller.signal, onDownload }));
  expect([error, treeOf(box.work)]).toEqual([controller.signal.reason, {}]);
  await expect.poll(server.open).toBe(0);
});

test('a Response reports its progress, and has a stallTimeout if one is given', async () => {
  const zip = FORMATS.zip(OLD);
  const server = await serveInTurn(answer.file(zip), answer.file(zip, { stallAfter: 1000 }));
  const progress = [];
  await unpack(await fetch(server.url), { onDownload: (each) => progress.push(each), stallTimeout: 60_000 });
  expect(progress.at(-1)).toEqual({ bytes: zip.length, totalBytes: zip.length });
  expect(await refusal(await fetch(server.url), { stallTimeout: 50 })).toEqual(coded('ERR_ARCHIVE_CORRUPT', /stalled/));
  await expect.poll(server.open).toBe(0);
});

test.each([
  ['latest', 'rows.csv.gz?signature=1'],
  ['rows.csv.gz', '8f3a'],
  ['rows.csv.gz', '8f3a.gz'],
])('a lone compressed file gets its name when %s redirects to %s', async (first, location) => {
  const { url } = await serveInTurn(answer.status(302, { location }), answer.file(gzipSync('a,b')));
  expect((await unpack(new URL(first, url))).tree).toEqual({ 'rows.csv': 'a,b' });
});
