import { basename } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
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

  test.each([
    ['is refused', 404, 0],
    ['comes after a stall', 200, 100],
  ])('the body from a fetch is closed if the response %s', async (_, status, wait) => {
    const body = new PassThrough();
    const response = { status, statusText: '', headers: new Headers(), body };
    const fetch = () => (wait ? new Promise((resolve) => setTimeout(resolve, wait, response)) : response);
    const error = await failure(new URL('http://127.0.0.1/'), { fetch, stallTimeout: 10, retries: 0 });
    expect(error.code).toBe('ERR_TEMP_DOWNLOAD');
    await expect.poll(() => body.destroyed).toBe(true);
  });

  test('mistakes are refused before any request', async () => {
    const { url, requests } = await serveInTurn(answer.file(HELLO));
    const used = new Response('x');
    await used.text();
    for (const [source, options, message] of [
      [`${url}?token=hush`, {}, /new URL\(/],
      [Promise.resolve(new Response('')), {}, /await fetch/],
      [7, {}, /a URL, a Request or a Response/],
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
