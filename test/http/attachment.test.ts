import { once } from 'node:events';
import fs from 'node:fs';
import { get, request as httpRequest, IncomingMessage } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import contentDisposition from 'content-disposition';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { createZip, leftovers, openEntry, streamZip, TempDir, TempFile, TempSpool, withExtractedZip } from 'tempscope';
import { sendFile, toResponse } from 'tempscope/http';
import { describe, expect, test } from 'vitest';
import { noise, rawZip } from '../support/build-archive.js';
import { runProgram } from '../support/child.js';
import { coded, resourcesIn, warningsDuring } from '../support/sandbox.js';
import { listen } from '../support/server.js';
import { unpack } from '../support/unpack.js';

const statusOf = (error) => (/_LIMIT$/.test(error.code) ? 413 : 500);
const hono = (handle) =>
  listen(
    getRequestListener(
      new Hono()
        .all('/', ({ req }) => handle(req.raw))
        .onError((error) => new Response('', { status: statusOf(error) })).fetch,
      { overrideGlobalObjects: false },
    ),
  );
async function fastify(handle) {
  const app = Fastify().addContentTypeParser('*', (_request, _payload, done) => done(null));
  app.all('/', handle).setErrorHandler((error, _request, reply) => reply.code(statusOf(error)).send());
  await app.ready();
  return listen(app.routing);
}
const answerFailure = (response) => (error) => response.headersSent || response.writeHead(statusOf(error)).end();

/** Each serves `await source()` as a download. */
const DOWNLOADS = {
  'node:http': (source, options) =>
    listen(async (request, response) =>
      sendFile(request, response, await source(), options).catch(answerFailure(response)),
    ),
  Express: (source, options) =>
    listen(
      express()
        .all('/', async (request, response) => sendFile(request, response, await source(), options))
        .set('env', 'test'),
    ),
  'Fastify, raw': (source, options) =>
    fastify(async (request, reply) =>
      sendFile(request.raw, reply.hijack().raw, await source(), options).catch(answerFailure(reply.raw)),
    ),
  Hono: (source, options) => hono(async (request) => toResponse(await source(), { request, ...options })),
};

describe.each(Object.entries(DOWNLOADS))('%s', (_, serve) => {
  const digits = () => TempFile.create({ content: '0123456789', extension: '.txt' });
  const connect = (url) => get(url).on('error', () => {});

  test.each([
    ['a file', digits, '10', 'text/plain; charset=utf-8', 'attachment'],
    [
      'a named file',
      () => TempFile.create({ content: '0123456789', name: 'a.pdf' }),
      '10',
      'application/pdf',
      'attachment; filename="a.pdf"',
    ],
    [
      'a spool',
      () => TempSpool.create({ content: '0123456789', maxMemory: 1 }),
      '10',
      'application/octet-stream',
      'attachment',
    ],
    [
      'an entry',
      () => openEntry(createZip({ 'a/b.csv': '0123456789' }), 'a/b.csv'),
      '10',
      'text/csv; charset=utf-8',
      'attachment; filename="b.csv"',
    ],
    [
      'a file in a folder',
      () =>
        TempDir.createSync({ files: { 'a.pdf': '0123456789' } }).createReadStream('a.pdf', { disposeOnClose: true }),
      '10',
      'application/pdf',
      'attachment; filename="a.pdf"',
    ],
  ])('sends %s', async (_, source, ...headers) => {
    const response = await fetch(await serve(source));
    expect(['content-length', 'content-type', 'content-disposition'].map((name) => response.headers.get(name))).toEqual(
      headers,
    );
    expect(await response.text()).toBe('0123456789');
  });

  test('sends a zip made on the fly, and an empty file', async () => {
    const response = await fetch(await serve(() => streamZip({ a: 'a' }), { filename: 'export.zip' }));
    expect([response.headers.get('content-type'), (await unpack(response)).tree]).toEqual([
      'application/zip',
      { a: 'a' },
    ]);
    expect(await (await fetch(await serve(() => TempFile.create()))).text()).toBe('');
  });

  test.each([
    ['HEAD', undefined, 200, null, ''],
    ['GET', 'bytes=2-4', 206, 'bytes 2-4/10', '234'],
    ['GET', 'bytes=-3', 206, 'bytes 7-9/10', '789'],
    ['GET', 'bytes=8-99', 206, 'bytes 8-9/10', '89'],
    ['GET', 'bytes=-99', 206, 'bytes 0-9/10', '0123456789'],
    ['GET', 'bytes=-99,20-', 206, 'bytes 0-9/10', '0123456789'],
    ['GET', 'bytes=20-, -99999999999999999999999', 206, 'bytes 0-9/10', '0123456789'],
    ['GET', 'Bytes=20-,3-4', 206, 'bytes 3-4/10', '34'],
    ['GET', 'bytes=-0,20-', 416, 'bytes */10', ''],
    ['GET', 'bytes=10-', 416, 'bytes */10', ''],
    ['GET', 'bytes=0-1,5-6', 200, null, '0123456789'],
    ['GET', 'lines=1-2', 200, null, '0123456789'],
  ])('answers %s with the range %s', async (method, range, ...expected) => {
    const response = await fetch(await serve(digits), { method, headers: range ? { range } : {} });
    expect([response.status, response.headers.get('content-range'), await response.text()]).toEqual(expected);
    if (method === 'HEAD') expect(response.headers.get('content-length')).toBe('10');
  });

  test.each([
    ['résumé 日本 😀.txt'],
    ['a"; filename="b.exe'],
    ['100%41.txt'],
    ['a\r\nSet-Cookie: x', 'a__Set-Cookie: x'],
    ['../a\\b', '.._a_b'],
    ['\ud800', '\ufffd'],
  ])('the name %j stays text', async (filename, shown = filename) => {
    const response = await fetch(await serve(digits, { filename }));
    expect(contentDisposition.parse(response.headers.get('content-disposition')).parameters).toEqual({
      filename: shown,
    });
    await response.text();
  });

  test('disposes when the client leaves during the transfer, and reads no faster than the client', async () => {
    let produced = 0;
    const endless = new Readable({
      read() {
        produced += 65_536;
        this.push(Buffer.alloc(65_536));
      },
    });
    for (const source of [endless, await TempFile.create({ content: Buffer.alloc(64 << 20) })]) {
      const request = connect(await serve(() => source));
      await once(request, 'response');
      await sleep(200);
      expect(source.destroyed ?? source.disposed).toBe(false);
      request.destroy();
      await expect.poll(() => source.destroyed ?? source.disposed).toBe(true);
    }
    expect(produced).toBeLessThan(48 << 20);
  });

  test.each([
    ['a file', () => TempFile.create({ content: Buffer.alloc(1 << 20) })],
    ['a silent stream', () => new PassThrough()],
  ])('disposes of %s when the client has left before it', async (_, make) => {
    const source = await make();
    const request = connect(
      await serve(async () => {
        request.destroy();
        await sleep(50);
        return source;
      }),
    );
    await expect.poll(() => source.destroyed ?? source.disposed).toBe(true);
  });

  test('a source that fails midway cannot pass for a whole download', async () => {
    async function* failing() {
      yield noise(600_000);
      await sleep(20);
      throw new Error('A failure that this test provokes');
    }
    async function* failingSoon() {
      yield 'a';
      throw new Error('A failure that this test provokes');
    }
    const sources = [
      () => Readable.from(failingSoon()),
      () => streamZip({ a: failingSoon() }),
      () => streamZip({ a: failing() }),
      () => openEntry(rawZip([{ name: 'a', data: noise(3 << 20), crc: 1 }]), 'a'),
    ];
    for (const source of sources)
      await expect(fetch(await serve(source)).then((response) => response.arrayBuffer())).rejects.toThrow(
        /terminated|fetch failed/,
      );
  });

  test('a stream that is used up, or that its parser cut off, cannot pass for a whole download', async () => {
    const used = Readable.from(['a']);
    await used.toArray();
    expect((await fetch(await serve(() => used))).status).toBe(500);
    const url = await serve(() => Object.assign(Readable.from(['a']), { truncated: true }));
    await expect(fetch(url).then((response) => response.text())).rejects.toThrow(/terminated|fetch failed/);
  });

  test.each(['latin1', 'base64', 'utf16le'])('a stream that gives %s text is sent as its bytes', async (encoding) => {
    const bytes = Buffer.from('e90000d8ff80', 'hex');
    const response = await fetch(await serve(() => new PassThrough({ encoding }).end(bytes)));
    expect(Buffer.from(await response.arrayBuffer())).toEqual(bytes);
  });

  test('a source that fails at once can still be answered', async () => {
    expect((await fetch(await serve(() => openEntry(rawZip([{ name: 'a', data: 'a', crc: 1 }]), 'a')))).status).toBe(
      500,
    );
  });
});

/** Each answers with the text that `receive(body)` resolves to. */
const UPLOADS = {
  'node:http': (receive) =>
    listen((request, response) => receive(request).then((text) => response.end(text), answerFailure(response))),
  Express: (receive) =>
    listen(
      express().post('/', (request, response) =>
        receive(request).then((text) => response.send(text), answerFailure(response)),
      ),
    ),
  Fastify: (receive) => fastify((request) => receive(request.raw)),
  Hono: (receive) => hono(async (request) => new Response(await receive(request.body))),
};
const RECEIVERS = {
  async TempFile(content) {
    await using file = await TempFile.create({ content, maxBytes: 100_000 });
    return await withExtractedZip(file, (zip) => zip.read('a', 'utf8'));
  },
  withExtractedZip: (body) => withExtractedZip(body, (zip) => zip.read('a', 'utf8'), { limits: { maxBytes: 100_000 } }),
};

describe.each(Object.entries(UPLOADS))('an upload to %s', (_, serve) => {
  test.each(Object.entries(RECEIVERS))('goes to %s, and gets 413 if too large', async (_, receive) => {
    const url = await serve(receive);
    const post = (body) => fetch(url, { method: 'POST', body, headers: { 'content-type': 'application/zip' } });
    expect(await (await post(createZip({ a: 'a' }))).text()).toBe('a');
    expect((await post(rawZip([{ name: 'a', data: noise(20 << 20), method: 0 }]))).status).toBe(413);
    expect(resourcesIn()).toEqual([]);
  });

  test.each(Object.entries(RECEIVERS))('that is aborted leaves nothing of %s', async (_, receive) => {
    const request = httpRequest(await serve(receive), {
      method: 'POST',
      headers: { 'content-type': 'application/zip' },
    }).on('error', () => {});
    request.write(rawZip([{ name: 'a', data: noise(50_000) }]).subarray(0, 9000));
    await expect.poll(leftovers).toHaveLength(1);
    request.destroy();
    await expect.poll(() => [leftovers(), resourcesIn()]).toEqual([[], []]);
  });
});

test('toResponse disposes when its body is cancelled unread, or its options are bad', async () => {
  const files = [await TempFile.create({ content: 'a'.repeat(1 << 20) }), await TempFile.create()];
  await (await toResponse(files[0])).body.cancel();
  await expect(toResponse(files[1], { filename: 5 })).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  await expect(toResponse(await TempFile.create(), { request: new IncomingMessage(null) })).rejects.toEqual(
    coded('ERR_TEMP_OPTION', /sendFile/),
  );
  await expect(toResponse('a/path')).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  expect(files.map(({ path }) => fs.existsSync(path))).toEqual([false, false]);
});

test.each(['bytes=2-4', 'bytes=99-'])('sendFile keeps a status that was set, with the range %s', async (range) => {
  const url = await listen(async (request, response) => {
    response.statusCode = 404;
    await sendFile(request, response, await TempFile.create({ content: 'not here' }));
  });
  const response = await fetch(url, { headers: { range } });
  expect([response.status, response.headers.get('content-range'), await response.text()]).toEqual([
    404,
    null,
    'not here',
  ]);
});

test.each([
  [{}, ['text/html', 'inline']],
  [{ contentType: 'text/csv', filename: 'a' }, ['text/csv', 'attachment; filename="a"']],
])('sendFile keeps the headers that were set, except for its options %j', async (options, expected) => {
  const url = await listen(async (request, response) => {
    response.setHeader('Content-Type', 'text/html').setHeader('Content-Disposition', 'inline');
    await sendFile(request, response, await TempFile.create(), options);
  });
  const { headers } = await fetch(url);
  expect([headers.get('content-type'), headers.get('content-disposition')]).toEqual(expected);
});

test.each([1 << 20, 3 << 20])('a body fails if its file of 2 MiB gets %i bytes while it is sent', async (size) => {
  await using dir = await TempDir.create({ files: { a: Buffer.alloc(2 << 20) } });
  const response = await toResponse(dir.createReadStream('a'));
  fs.truncateSync(dir.resolve('a'), size);
  await expect(response.arrayBuffer()).rejects.toEqual(coded('ERR_TEMP_OPTION', /no longer has the 2097152 bytes/));
});

test('an unknown option gives a warning, and the download goes on', async () => {
  const warnings = await warningsDuring(async () => {
    for (const serve of [DOWNLOADS['node:http'], DOWNLOADS.Hono]) {
      const url = await serve(() => Readable.from(['a']), { fileName: 'a.txt' });
      expect(await (await fetch(url)).text()).toBe('a');
    }
  });
  expect(warnings).toMatchObject([
    coded('UNKNOWN_OPTION', /^sendFile .*"filename"/),
    coded('UNKNOWN_OPTION', /^toResponse .*"filename"/),
  ]);
});

test('disposeWith follows a response', async () => {
  const file = await TempFile.create();
  await (
    await fetch(
      await listen((_, response) => {
        file.disposeWith(response);
        response.end();
      }),
    )
  ).text();
  await expect.poll(() => file.disposed).toBe(true);
});

test("a dropped response is disposed of, even if a listener on the request's signal refers to it", async () => {
  const { stdout } = await runProgram(
    `const file = TempFile.createSync({ content: Buffer.alloc(1 << 20) });
    await (async () => {
      const request = new Request('http://localhost/');
      const response = await fromProject('./dist/http/index.js').toResponse(file, { request });
      request.signal.addEventListener('abort', () => response.body.cancel());
    })();
    for (let round = 0; round < 100 && !file.disposed; round++) { gc(); await new Promise((done) => setTimeout(done, 10)); }
    say(file.disposed);`,
    { flags: ['--expose-gc'] },
  );
  expect(stdout).toBe('true\n');
});
