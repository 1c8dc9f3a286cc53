import { basename } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { disposeAll, TempFile } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { runProgram } from '../support/child.js';
import { coded, isWindows, modeOf, plant } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';
import { digest, failure, saved } from './support.js';

const FILE = noise(200_000);
const OTHER = noise(200_000, 2);
const HELLO = Buffer.from('hello');
const LONG_AGO = 'Wed, 01 Jan 2020 00:00:00 GMT';
const rangesOf = ({ requests }) => requests.map(({ headers }) => headers.range);
const SOME_RANGE = expect.stringMatching(/^bytes=[1-9]\d*-$/);

describe('sources and options', () => {
  test('a URL, a Request and a Response, with progress', async () => {
    const { url } = await serveInTurn(answer.file(FILE));
    for (const source of [url, new Request(url), await fetch(url)]) {
      const progress = [];
      expect(await saved(source, { onDownload: (each) => progress.push(each) })).toBe(digest(FILE));
      expect(progress.at(-1)).toEqual({ bytes: FILE.length, totalBytes: FILE.length });
    }
  });

  test('the options of create', async () => {
    const { url } = await serveInTurn(answer.file(HELLO));
    const parent = plant('parent', {});
    const file = await TempFile.download(url, { name: 'tool.sh', mode: 0o700, parent, maxBytes: 5 });
    expect([basename(file.path), file.path.startsWith(parent)]).toEqual(['tool.sh', true]);
    if (!isWindows) expect(modeOf(file.path)).toBe(0o700);
    await file.dispose();
  });

  test('an empty file', async () => {
    const { url } = await serveInTurn(answer.status(200), answer.status(204));
    expect([await saved(url), await saved(url)]).toEqual([digest(''), digest('')]);
  });

  test('headers are added to those of a Request, and a login in the URL becomes one', async () => {
    const { url, requests } = await serveInTurn(answer.file(HELLO));
    await saved(new Request(url, { headers: { a: '1', b: '1' } }), { headers: { B: '2', c: undefined } });
    await saved(url, { headers: new Headers({ a: '3' }) });
    await saved(Object.assign(new URL(url), { username: 'me', password: 'p@ß:%' }), { headers: [['a', '4']] });
    expect(requests.map(({ headers }) => [headers.a, headers.b, headers.c, headers.authorization])).toEqual([
      ['1', '2', undefined, undefined],
      ['3', undefined, undefined, undefined],
      ['4', undefined, undefined, `Basic ${Buffer.from('me:p@ß:%').toString('base64')}`],
    ]);
  });

  test('the body of a Request is sent again on a retry and a 307, but not after a 303', async () => {
    const bodies = [];
    const reading = (next) => async (request, response) => {
      bodies.push(`${request.method} ${await text(request)}`);
      next(request, response);
    };
    const answers = [
      answer.status(503, { 'retry-after': '0' }),
      answer.status(307, { location: '/b' }),
      answer.status(303, { location: '/c' }),
      answer.file(HELLO),
    ];
    const { url } = await serveInTurn(...answers.map(reading));
    expect(await saved(new Request(url, { method: 'POST', body: 'q' }), { retries: 1 })).toBe(digest(HELLO));
    expect(bodies).toEqual(['POST q', 'POST q', 'POST q', 'GET ']);
  });

  test("a Range of the caller's own is the whole download", async () => {
    const { url } = await serveInTurn(answer.file(FILE, { headers: {} }));
    expect(await saved(url, { headers: { range: 'bytes=100-' } })).toBe(digest(FILE.subarray(100)));
  });

  test('fetch may give a Node stream as the body', async () => {
    const asked = [];
    const fetch = async (url) => {
      asked.push(url);
      return { status: 200, statusText: '', headers: new Headers(), body: Readable.from([HELLO]) };
    };
    expect(await saved(new URL('http://127.0.0.1/a?b'), { fetch })).toBe(digest(HELLO));
    expect(asked).toEqual(['http://127.0.0.1/a?b']);
  });

  test('mistakes are refused before any request', async () => {
    const { url, requests } = await serveInTurn(answer.file(HELLO));
    const used = new Response('x');
    await used.text();
    for (const [source, options, message] of [
      [`${url}?token=hush`, {}, /new URL\(/],
      [Promise.resolve(new Response('')), {}, /await fetch/],
      [new URL('file:///hush'), {}, /http: or https:/],
      [new Request(url, { method: 'HEAD' }), {}, /method/],
      [used, {}, /read already/],
      [url, { content: 'x' }, /no option "content"/],
      [url, { retry: 1 }, /"retries"/],
      [url, { retries: -1 }, /retries/],
      [url, { stallTimeout: 0 }, /stallTimeout/],
      [url, { onDownload: 1 }, /onDownload/],
      [url, { fetch: async () => 'x' }, /a Response/],
      [url, { headers: 'Authorization: hush' }, /headers/],
      [url, { headers: ['Authorization: hush'] }, /name of a header/],
      [url, { headers: { authorization: 'hush\nhush' } }, /"authorization"/],
      [url, { maxBytes: -1 }, /maxBytes/],
    ]) {
      const error = await failure(source, options);
      expect(error).toEqual(coded('ERR_TEMP_OPTION', message));
      expect(inspect(error)).not.toContain('hush');
    }
    expect(requests).toEqual([]);
  });

  test('fake timers stop neither a retry nor a stall', async () => {
    const { url } = await serveInTurn(answer.status(500), answer.never);
    const { stdout } = await runProgram(`
      fromProject('@sinonjs/fake-timers').install({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
      await TempFile.download(new URL('${url}'), { retries: 1, stallTimeout: 300 }).catch((error) => say(error.message));`);
    expect(stdout).toMatch(/after 2 tries: it stalled/);
  });
});

describe('integrity', () => {
  test.each(['sha1', 'sha256', 'sha384', 'sha512'])('every way to write %s', async (name) => {
    const [hex, base64] = [digest(HELLO, name), digest(HELLO, name, 'base64')];
    const forms = [hex, ` ${hex.toUpperCase()}\r\n`, `${name}:${hex}`, `${name}:${hex}`.toUpperCase()];
    forms.push(`${name}-${base64}`, `${name.toUpperCase()}-${base64.replace(/=+$/, '')}`);
    for (const integrity of forms) {
      expect(await saved(new Response(HELLO), { integrity })).toBe(digest(HELLO));
      expect((await failure(new Response('other'), { integrity })).code).toBe('ERR_TEMP_INTEGRITY');
    }
  });

  test('the error has both digests in one notation, and the file is not fetched again', async () => {
    const { url, requests } = await serveInTurn(answer.file(FILE));
    const [expected, actual] = [OTHER, FILE].map((bytes) => `sha256-${digest(bytes, 'sha256', 'base64')}`);
    expect(await failure(url, { integrity: expected })).toMatchObject({ expected, actual });
    expect(await failure(url, { integrity: digest(OTHER) })).toMatchObject({ actual: digest(FILE) });
    expect(await failure(new Request(url, { integrity: expected }))).toMatchObject({ expected, actual });
    expect(requests).toHaveLength(3);
  });

  test('of several digests, the strongest decides', async () => {
    const of = (name, bytes) => `${name}-${digest(bytes, name, 'base64')}`;
    const good = `${of('sha1', 'x')} ${of('sha512', 'x')} ${of('sha512', HELLO)}`;
    expect(await saved(new Response(HELLO), { integrity: good })).toBe(digest(HELLO));
    const bad = `${of('sha1', HELLO)} ${of('sha512', 'x')}`;
    expect((await failure(new Response(HELLO), { integrity: bad })).expected).toBe(of('sha512', 'x'));
  });

  test('a malformed digest is refused before any request', async () => {
    const { url, requests } = await serveInTurn(answer.file(HELLO));
    const hex = digest(HELLO);
    const malformed = ['', ' ', null, 5, hex.slice(1), hex.slice(2), `${hex.slice(1)}g`, `sha512:${hex}`, 'sha256-'];
    malformed.push(`sha256-${hex}`, digest(HELLO, 'md5'), `md5:${digest(HELLO, 'md5')}`);
    for (const integrity of malformed) {
      expect(await failure(url, { integrity })).toEqual(coded('ERR_TEMP_OPTION', /^integrity must be/));
    }
    expect(requests).toEqual([]);
  });

  test('it says when the cause is a web page, or a Content-Encoding that a fetch has undone', async () => {
    const packed = gzipSync(FILE);
    const { url } = await serveInTurn(
      answer.file(Buffer.from('\ufeff\n<!DOCTYPE html><title>Sign in</title>')),
      answer.file(packed, { headers: { 'content-encoding': 'gzip' } }),
    );
    const integrity = digest(packed);
    expect(await failure(url, { integrity })).toEqual(coded('ERR_TEMP_INTEGRITY', /HTML page/));
    expect(await failure(url, { integrity, fetch })).toEqual(coded('ERR_TEMP_INTEGRITY', /Content-Encoding/));
  });
});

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

describe('redirects', () => {
  const headers = { authorization: 'Bearer a', cookie: 'b', 'private-token': 'c', 'user-agent': 'mine' };
  const sentTo = ({ requests }) =>
    requests.map((each) => Object.keys(headers).filter((name) => each.headers[name] === headers[name]));

  test('credentials stay with their origin, and do not come back', async () => {
    const to = (target) => (_, response) => response.writeHead(302, { location: String(target()) }).end();
    const home = await serveInTurn(
      to(() => '/moved'),
      to(() => other.url),
      answer.file(HELLO),
    );
    const other = await serveInTurn(to(() => home.url));
    expect(await saved(home.url, { headers })).toBe(digest(HELLO));
    expect(sentTo(home)).toEqual([Object.keys(headers), Object.keys(headers), ['user-agent']]);
    expect(sentTo(other)).toEqual([['user-agent']]);
  });

  const setting = (location, ...cookies) => answer.status(302, { location: String(location), 'set-cookie': cookies });
  const cookiesOf = ({ requests }) => requests.map((each) => each.headers.cookie);

  test.each([undefined, fetch])('a cookie is kept for that download, and for its origin alone', async (fetch) => {
    const other = await serveInTurn((...exchange) => setting(home.url, 'theirs=1')(...exchange));
    const home = await serveInTurn(
      setting('/a', 'id=1; Expires=Wed, 01 Jan 2120 00:00:00 GMT; Domain=127.0.0.1', 'key=a=b; HttpOnly'),
      setting(other.url, 'id=2'),
      answer.file(HELLO),
    );
    await saved(home.url, { fetch, headers: { cookie: 'mine=1; id=0' } });
    await saved(home.url, { fetch });
    expect(cookiesOf(home)).toEqual(['mine=1; id=0', 'mine=1; id=1; key=a=b', 'id=2; key=a=b', undefined]);
    expect(cookiesOf(other)).toEqual([undefined]);
  });

  test('a cookie keeps to its Path, can be taken back, and is not shown in an error', async () => {
    const server = await serveInTurn(
      setting('/dl/a', 'a=1', 'b=1', 'c=hush; Path=/dl', 'd=1; Path=/d', 'nameless'),
      setting('/dl', 'a=; Max-Age=0', `b=; Expires=${LONG_AGO}`),
      (_, response) => response.writeHead(403, 'hush').end(),
    );
    expect((await failure(server.url)).message).toMatch(/403 \*\*\*/);
    expect(cookiesOf(server)).toEqual([undefined, 'a=1; b=1; c=hush', 'c=hush']);
  });

  test('an address in unescaped UTF-8', async () => {
    const location = Buffer.from('/é').toString('latin1');
    const { url, requests } = await serveInTurn(answer.status(301, { location }), answer.file(HELLO));
    await saved(url);
    expect(requests[1].url).toBe('/%C3%A9');
  });

  test('those that are not followed', async () => {
    const loop = await serveInTurn(answer.status(302, { location: '/again' }));
    expect(await failure(loop.url)).toEqual(coded('ERR_TEMP_DOWNLOAD', /more than 20 times/));
    expect(loop.requests).toHaveLength(21);
    expect((await failure(new Request(loop.url, { redirect: 'error' }))).status).toBe(302);
    const toData = await serveInTurn(answer.status(302, { location: 'data:,x' }));
    expect(await failure(toData.url)).toEqual(coded('ERR_TEMP_DOWNLOAD', /not an http: or https: URL/));
  });

  test('from https to http only with integrity', async () => {
    const fetch = async (url) =>
      url.startsWith('https:') ? Response.redirect('http://127.0.0.1/b') : new Response(HELLO);
    const url = new URL('https://127.0.0.1/a');
    expect(await failure(url, { fetch })).toEqual(coded('ERR_TEMP_DOWNLOAD', /only with integrity/));
    expect(await saved(url, { fetch, integrity: digest(HELLO) })).toBe(digest(HELLO));
  });
});

test('an error shows no password, query or header', async () => {
  const echo = (request, response) => response.writeHead(403, `${request.url} ${request.headers['x-key']}`).end();
  const { url } = await serveInTurn(answer.status(302, { location: '/signed?sig=hush1' }), echo);
  const secret = Object.assign(new URL('?token=hush2#hush3', url), { username: 'me', password: 'hush4' });
  const talkative = async (...request) => {
    throw new Error(`request to ${JSON.stringify(request)} failed`);
  };
  for (const fetch of [undefined, talkative]) {
    const error = await failure(secret, { fetch, retries: 0, headers: { 'x-key': 'hush5' } });
    expect(error.message).toContain(`${url.host}/files/tool`);
    expect(inspect(error, { depth: 9, showHidden: true })).not.toMatch(new RegExp(`hush|${btoa('me:hush4')}`));
  }
});

describe('stopping leaves nothing and closes the connection', () => {
  test.each([
    ['the announced size', answer.file(FILE, { stallAfter: 0 })],
    ['the bytes that arrive', answer.endless(FILE, FILE)],
    ['the decoded bytes', answer.file(gzipSync(Buffer.alloc(1e6)), { headers: { 'content-encoding': 'gzip' } })],
  ])('maxBytes, by %s', async (_, reply) => {
    const server = await serveInTurn(reply);
    expect((await failure(server.url, { maxBytes: 100_000 })).code).toBe('ERR_TEMP_LIMIT');
    await expect.poll(server.open).toBe(0);
    expect(server.requests).toHaveLength(1);
  });

  test.each([
    ['before the headers', answer.never],
    ['in the body', answer.file(FILE, { stallAfter: 1000 })],
    ['in the pause before a retry', answer.status(503, { 'retry-after': '3600' })],
  ])('an abort %s', async (_, reply) => {
    for (const how of ['option', 'Request', 'disposeAll']) {
      const server = await serveInTurn(reply);
      const controller = new AbortController();
      const { signal } = controller;
      const failing =
        how === 'Request' ? failure(new Request(server.url, { signal })) : failure(server.url, { signal });
      await expect.poll(() => server.requests).toHaveLength(1);
      await new Promise((done) => setTimeout(done, 20));
      if (how === 'disposeAll') await disposeAll();
      else controller.abort(new Error('enough'));
      expect(await failing).toEqual(signal.reason ?? coded('ERR_TEMP_DISPOSED'));
      await expect.poll(server.open).toBe(0);
    }
  });

  test('an error from onDownload, which is passed on as it is', async () => {
    const server = await serveInTurn(answer.endless(FILE, FILE));
    const mine = new TypeError('mine');
    const onDownload = () => {
      throw mine;
    };
    expect(await failure(server.url, { onDownload })).toBe(mine);
    await expect.poll(server.open).toBe(0);
    expect(server.requests).toHaveLength(1);
  });

  test('a wrong option, with a Response that was still arriving', async () => {
    const server = await serveInTurn(answer.endless(FILE, FILE));
    expect((await failure(await fetch(server.url), { mode: 'x' })).code).toBe('ERR_TEMP_OPTION');
    await expect.poll(server.open).toBe(0);
  });

  test('no timer keeps the process alive afterwards', async () => {
    const { url } = await serveInTurn(answer.file(HELLO), answer.status(503, { 'retry-after': '3600' }));
    const { stdout } = await runProgram(`
      const url = new URL('${url}');
      await TempFile.download(url);
      await TempFile.download(url, { signal: AbortSignal.timeout(300) }).catch((error) => say(error.name));
      say(process.getActiveResourcesInfo().includes('Timeout'));`);
    expect(stdout).toBe('TimeoutError\nfalse\n');
  });
});
