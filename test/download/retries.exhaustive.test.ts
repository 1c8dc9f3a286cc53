import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { coded } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';
import { digest, failure, saved } from './support.js';

const FILE = noise(200_000);
const OTHER = noise(200_000, 2);
const HELLO = Buffer.from('hello');
const LONG_AGO = 'Wed, 01 Jan 2020 00:00:00 GMT';
const rangesOf = ({ requests }) => requests.map(({ headers }) => headers.range);
const SOME_RANGE = expect.stringMatching(/^bytes=[1-9]\d*-$/);

describe('retries', () => {
  test.each([304, 400, 401, 403, 404, 410])('%i is not tried again', async (status) => {
    const { url, requests } = await serveInTurn(answer.status(status));
    const error = await failure(url);
    expect(error).toMatchObject({ code: 'ERR_TEMP_DOWNLOAD', status });
    expect(error.message).toContain(`${url.host}/files/tool: the server answered HTTP ${status}`);
    expect(requests).toHaveLength(1);
  });

  test.each([408, 429, 500, 503])('%i is tried three more times', async (status) => {
    const { url, requests } = await serveInTurn(answer.status(status, { 'retry-after': '0' }));
    expect(await failure(url)).toMatchObject({ status, message: expect.stringContaining('after 4 tries') });
    await failure(url, { retries: 0 });
    expect(requests).toHaveLength(5);
  });

  test.each([
    ['POST', 1],
    ['PATCH', 1],
    ['PUT', 4],
  ])('unless retries is given, a %s is sent %i times', async (method, count) => {
    const { url, requests } = await serveInTurn(answer.status(503, { 'retry-after': '0' }));
    expect((await failure(new Request(url, { method, body: 'q' }))).status).toBe(503);
    expect(requests).toHaveLength(count);
  });

  test('the GET that a POST leads to is resumed without the POST', async () => {
    const redirect = answer.status(303, { location: '/result' });
    const { url, requests } = await serveInTurn(redirect, answer.file(FILE, { cutAfter: 1000 }), answer.file(FILE));
    expect(await saved(new Request(url, { method: 'POST' }))).toBe(digest(FILE));
    expect(requests.map(({ method, headers }) => [method, headers.range])).toEqual([
      ['POST', undefined],
      ['GET', undefined],
      ['GET', 'bytes=1000-'],
    ]);
  });

  test('the pause grows, after a dropped connection too', async () => {
    const drop = (request) => request.socket.destroy();
    const { url, requests } = await serveInTurn(
      drop,
      answer.status(502, { 'retry-after': 'soon' }),
      answer.file(HELLO),
    );
    expect(await saved(url)).toBe(digest(HELLO));
    expect(requests[1].at - requests[0].at).toBeGreaterThan(240);
    expect(requests[2].at - requests[1].at).toBeGreaterThan(490);
  });

  test.each([
    ['seconds', { 'retry-after': '1' }],
    ["a date on the server's clock", { date: LONG_AGO, 'retry-after': 'Wed, 01 Jan 2020 00:00:01 GMT' }],
  ])('Retry-After as %s', async (_, headers) => {
    const { url, requests } = await serveInTurn(answer.status(429, headers), answer.file(HELLO));
    await saved(url);
    expect(requests[1].at - requests[0].at).toBeGreaterThan(990);
  });

  test('a network error is named, and is the cause', async () => {
    const { url } = await serveInTurn((request) => request.socket.destroy());
    const error = await failure(url, { retries: 0 });
    expect(error).toEqual(coded('ERR_TEMP_DOWNLOAD', /the request failed \(.*(closed|ECONNRESET)/));
    expect([error.status, error.cause.code]).toEqual([undefined, 'ECONNRESET']);
  });

  test.each([
    ['before', answer.never],
    ['after', answer.file(FILE, { stallAfter: 1000, ranges: false })],
  ])('a stall %s the headers', async (_, stall) => {
    const server = await serveInTurn(stall);
    const error = await failure(server.url, { stallTimeout: 200, retries: 1 });
    expect(error).toEqual(coded('ERR_TEMP_DOWNLOAD', /after 2 tries: it stalled, with no byte for 200 ms/));
    await expect.poll(server.open).toBe(0);
  });

  test('a fetch that ignores its signal still stalls', async () => {
    const options = { fetch: () => new Promise(() => {}), stallTimeout: 10, retries: 0 };
    expect(await failure(new URL('http://127.0.0.1/'), options)).toEqual(coded('ERR_TEMP_DOWNLOAD', /stalled/));
  });

  test('a download that is slower in all than stallTimeout is no stall', async () => {
    async function* trickle() {
      for (let count = 0; count < 12; count++) yield await new Promise((done) => setTimeout(done, 20, HELLO));
    }
    const response = new Response(ReadableStream.from(trickle()));
    expect(await saved(response, { stallTimeout: 150 })).toBe(digest('hello'.repeat(12)));
  });

  test('a Response that is not OK or is cut is not asked for again', async () => {
    const server = await serveInTurn(answer.status(503), answer.file(FILE, { cutAfter: 1000 }));
    expect(await failure(await fetch(server.url))).toMatchObject({ code: 'ERR_TEMP_DOWNLOAD', status: 503 });
    expect(await failure(await fetch(server.url))).toEqual(coded('ERR_TEMP_DOWNLOAD', /cut short/));
    const short = new Response('abc', { headers: { 'content-length': '4' } });
    expect(await failure(short)).toEqual(coded('ERR_TEMP_DOWNLOAD', /at 3 of 4 bytes/));
    expect(server.requests).toHaveLength(2);
  });
});

describe('a cut download', () => {
  const cut = (headers) => answer.file(FILE, { headers, cutAfter: 50_000 });
  /** A 206 for the range that was asked for, unless `change` says otherwise. */
  const part =
    (bytes, change = {}) =>
    (request, response) => {
      const start = Number(/\d+/.exec(request.headers.range)[0]) + (change.shift ?? 0);
      const end = Math.min(start + (change.most ?? Infinity), bytes.length);
      const headers = {
        etag: '"one"',
        'content-range': `bytes ${start}-${end - 1}/${bytes.length}`,
        ...change.headers,
      };
      response.writeHead(206, JSON.parse(JSON.stringify(headers))).end(change.body ?? bytes.subarray(start, end));
    };

  test.each([[{ etag: '"one"' }], [{ 'last-modified': LONG_AGO }]])('resumes with %j', async (headers) => {
    const server = await serveInTurn(cut(headers), cut(headers), answer.file(FILE, { headers }));
    const progress = [];
    const options = { integrity: digest(FILE), onDownload: ({ bytes }) => progress.push(bytes) };
    expect(await saved(server.url, options)).toBe(digest(FILE));
    expect(rangesOf(server)).toEqual([undefined, SOME_RANGE, SOME_RANGE]);
    expect(server.requests[1].headers['if-range']).toBe(Object.values(headers)[0]);
    expect(progress).toEqual(progress.toSorted((a, b) => a - b));
  });

  test.each([
    ['no validator', {}],
    ['a weak tag, even beside a date', { etag: 'W/"one"', 'last-modified': LONG_AGO }],
    ['a date that is as new as the response', { date: LONG_AGO, 'last-modified': LONG_AGO }],
  ])('starts again with %s', async (_, headers) => {
    const server = await serveInTurn(cut(headers), answer.file(OTHER, { headers }));
    expect(await saved(server.url, { integrity: digest(OTHER) })).toBe(digest(OTHER));
    expect(rangesOf(server)).toEqual([undefined, undefined]);
  });

  test.each([
    ['ignores Range', FILE, { ranges: false }],
    ['has a shorter new version', HELLO, { headers: { etag: '"two"' } }],
  ])('takes the whole from a server that %s', async (_, bytes, options) => {
    const server = await serveInTurn(cut(), answer.file(bytes, options));
    expect(await saved(server.url)).toBe(digest(bytes));
    expect(rangesOf(server)).toEqual([undefined, SOME_RANGE]);
  });

  test.each([
    ['a later offset', part(OTHER, { shift: 10 })],
    ['an earlier offset', part(OTHER, { shift: -10 })],
    ['another tag', part(OTHER, { headers: { etag: '"two"' } })],
    ['no tag', part(OTHER, { headers: { etag: undefined } })],
    ['another total', part(noise(300_000))],
    ['no Content-Range', part(OTHER, { headers: { 'content-range': undefined } })],
    ['a Content-Encoding', part(OTHER, { headers: { 'content-encoding': 'gzip' }, body: gzipSync('x') })],
    ['416', answer.status(416)],
  ])('asks for the whole, in the same try, after an answer with %s', async (_, wrong) => {
    const server = await serveInTurn(cut(), wrong, answer.file(OTHER));
    expect(await saved(server.url, { retries: 1 })).toBe(digest(OTHER));
    expect(rangesOf(server)).toEqual([undefined, SOME_RANGE, undefined]);
  });

  test('a 206 that holds more than it says is not believed', async () => {
    const server = await serveInTurn(cut(), part(OTHER, { body: OTHER }), answer.file(OTHER));
    expect(await saved(server.url)).toBe(digest(OTHER));
  });

  test('a server that sends the rest in pieces costs no further tries', async () => {
    const server = await serveInTurn(cut(), part(FILE, { most: 40_000 }));
    expect(await saved(server.url, { retries: 1 })).toBe(digest(FILE));
  });

  test('a part that nobody asked for is not taken for the file', async () => {
    const { url } = await serveInTurn((_, response) =>
      response.writeHead(206, { 'content-range': 'bytes 5-9/10' }).end(HELLO),
    );
    expect(await failure(url)).toEqual(coded('ERR_TEMP_DOWNLOAD', /only a part/));
  });

  test('a first part that nobody asked for is completed, or else refused', async () => {
    const headers = { 'content-range': `bytes 0-999/${FILE.length}` };
    const start = (more) => (_, response) =>
      response.writeHead(206, { ...headers, ...more }).end(FILE.subarray(0, 1000));
    const server = await serveInTurn(start({ etag: '"one"' }), part(FILE));
    expect(await saved(server.url)).toBe(digest(FILE));
    expect(rangesOf(server)).toEqual([undefined, 'bytes=1000-']);
    const { url } = await serveInTurn(start());
    expect(await failure(url, { retries: 0 })).toEqual(coded('ERR_TEMP_DOWNLOAD', /at 1000 of 200000 bytes/));
  });

  test('is not resumed from another file that a redirect leads to', async () => {
    const redirect = (location) => answer.status(302, { location });
    const server = await serveInTurn(redirect('/v1'), cut(), redirect('/v2'), answer.file(OTHER));
    expect(await saved(server.url)).toBe(digest(OTHER));
  });

  test('is resumed through a newly signed redirect', async () => {
    const redirect = (location) => answer.status(302, { location });
    const server = await serveInTurn(redirect('/v1?s=1'), cut(), redirect('/v1?s=2'), answer.file(FILE));
    expect(await saved(server.url)).toBe(digest(FILE));
    expect(rangesOf(server)).toEqual([undefined, undefined, undefined, SOME_RANGE]);
  });

  test('under Content-Encoding has no total, and starts again', async () => {
    const [packed, headers] = [gzipSync(FILE), { etag: '"one"', 'content-encoding': 'gzip' }];
    const server = await serveInTurn(
      answer.file(packed, { headers, cutAfter: 50_000 }),
      answer.file(packed, { headers }),
    );
    const totals = new Set();
    expect(await saved(server.url, { onDownload: ({ totalBytes }) => totals.add(totalBytes) })).toBe(digest(FILE));
    expect([[...totals], rangesOf(server)]).toEqual([[undefined], [undefined, undefined]]);
    expect(server.requests[0].headers['accept-encoding']).toBe('identity');
  });

  test('goes on for as long as each try gains bytes, but not with retries: 0', async () => {
    const server = await serveInTurn(answer.file(FILE, { cutAfter: 35_000 }));
    expect(await saved(server.url, { retries: 1 })).toBe(digest(FILE));
    expect(server.requests).toHaveLength(6);
    expect(await failure(server.url, { retries: 0 })).toEqual(coded('ERR_TEMP_DOWNLOAD', /cut short/));
  });

  test('a new version is resumed as patiently as the first', async () => {
    const next = answer.file(OTHER, { headers: { etag: '"two"' }, cutAfter: 60_000 });
    const { url } = await serveInTurn(answer.file(FILE, { cutAfter: 190_000 }), next);
    expect(await saved(url, { retries: 2 })).toBe(digest(OTHER));
  });

  test('a file that always changes before its end is given up', async () => {
    const { url, requests } = await serveInTurn((request, response) => {
      const headers = { etag: `"${(requests.length - 1) >> 1}"` };
      answer.file(FILE, { headers, cutAfter: 1000 })(request, response);
    });
    expect(await failure(url, { retries: 2 })).toEqual(coded('ERR_TEMP_DOWNLOAD', /cut short/));
  });

  let versions = 0;
  test.each([
    ['cannot resume', cut({})],
    ['ignores Range', answer.file(FILE, { cutAfter: 50_000, ranges: false })],
    ['has a new version each time', (...exchange) => cut({ etag: `"${versions++}"` })(...exchange)],
  ])('fails when the tries are used up on a server that %s', async (_, reply) => {
    const { url } = await serveInTurn(reply);
    expect(await failure(url, { retries: 1 })).toEqual(coded('ERR_TEMP_DOWNLOAD', /after 2 tries: .*cut short/));
  });
});
