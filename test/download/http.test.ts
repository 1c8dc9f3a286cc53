// What goes over the wire, by RFC 9110 and 9112.
import { text } from 'node:stream/consumers';
import zlib from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { runProgram } from '../support/child.js';
import { coded } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';
import { certificate, digest, failure, rawAnswer, saved, savedByChild, serveSecurely } from './support.js';

const FILE = noise(200_000);
const HELLO = Buffer.from('hello');
const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\nConnection: close\r\n\r\n`;

describe('the end of a body', () => {
  test.each([
    ['after a chunk', rawAnswer(`${CHUNKED}5\r\nhello\r\n`)],
    ['inside a chunk', rawAnswer(`${CHUNKED}50\r\nhello`)],
    ['before the first chunk', rawAnswer(CHUNKED)],
    ['after a chunk, by a reset', rawAnswer(`${CHUNKED}5\r\nhello\r\n`, 'resetAndDestroy')],
    ['by a broken chunk', rawAnswer(`${CHUNKED}5\r\nhello\r\nzz\r\n`)],
    ['before its length', rawAnswer(`${OK}Content-Length: 9\r\nConnection: close\r\n\r\nhello`)],
    ['by a reset, where only the connection marks the end', rawAnswer(`${OK}\r\nhello`, 'resetAndDestroy')],
  ])('a body that is cut %s fails, and is asked for again', async (_, cut) => {
    const { url } = await serveInTurn(cut, cut, answer.file(FILE));
    expect(await failure(url, { retries: 0 })).toEqual(coded('ERR_TEMP_DOWNLOAD', /cut short/));
    expect(await saved(url)).toBe(digest(FILE));
  });

  test.each([
    ['chunks, with an extension and a trailer', `${CHUNKED}2;a=b\r\nhe\r\n3\r\nllo\r\n0\r\nX: y\r\n\r\n`],
    ['the end of the connection, in HTTP/1.0', 'HTTP/1.0 200 OK\r\n\r\nhello'],
    ['a length, after interim answers', `HTTP/1.1 103 Hints\r\n\r\n${OK}Content-Length: 5\r\n\r\nhello`],
    ['a length, with stray bytes after it', `${OK}Content-Length: 5\r\n\r\nhello\r\nstray`],
    ['a length, after 40 kB of headers', `${OK}X: ${'x'.repeat(40_000)}\r\nContent-Length: 5\r\n\r\nhello`],
  ])('it is found by %s', async (_, bytes) => {
    expect(await saved((await serveInTurn(rawAnswer(bytes))).url, { retries: 0 })).toBe(digest(HELLO));
  });

  test.each([
    ['two lengths', `${OK}Content-Length: 2\r\nContent-Length: 5\r\n\r\nhello`],
    ['a transfer coding that was not offered', `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n`],
    ['another protocol', 'HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n'],
    ['no HTTP at all', 'SSH-2.0-OpenSSH\r\n'],
  ])('an answer with %s fails', async (_, bytes) => {
    const error = await failure((await serveInTurn(rawAnswer(bytes))).url, { retries: 0 });
    expect(error).toEqual(coded('ERR_TEMP_DOWNLOAD', /^(?!.*stalled)/));
  });

  test('a fetch that may hide the cut gives a warning, unless integrity vouches for the file', async () => {
    const { url } = await serveInTurn(rawAnswer(`${CHUNKED}5\r\nhello\r\n`));
    const outcomeOf = async (options) => {
      const download = `TempFile.download(await fetch('${url}'), ${JSON.stringify(options)})`;
      return (await runProgram(`await ${download}.catch((error) => console.error(error.code))`)).stderr;
    };
    expect(await outcomeOf({})).toMatch(/^ERR_TEMP_DOWNLOAD\n$|DOWNLOAD_UNCHECKED.*integrity/);
    expect(await outcomeOf({ integrity: digest(FILE) })).toMatch(/^ERR_TEMP_\w+\n$/);
  });
});

describe('the request', () => {
  test("has none of a browser's headers", async () => {
    const { url, requests } = await serveInTurn(answer.file(HELLO));
    await saved(url);
    expect(requests[0].headers).toEqual({
      host: url.host,
      accept: '*/*',
      'accept-encoding': 'identity',
      'user-agent': 'node',
      connection: 'keep-alive',
    });
  });

  test('is framed rightly, whatever headers were copied from another one', async () => {
    const { url, requests } = await serveInTurn(async (request, response) => response.end(await text(request)));
    const headers = { host: 'other.test', 'content-length': '99', 'transfer-encoding': 'chunked', a: ' b\n' };
    expect(await saved(url, { headers })).toBe(digest(''));
    expect(await saved(new Request(url, { method: 'DELETE', body: 'hello' }), { headers })).toBe(digest(HELLO));
    expect(await saved(new Request(url, { method: 'POST' }), { headers })).toBe(digest(''));
    expect(requests.map(({ headers }) => [headers.host, headers['content-length'], headers.a])).toEqual([
      [url.host, undefined, 'b'],
      [url.host, '5', 'b'],
      [url.host, '0', 'b'],
    ]);
  });

  test('joins the values of a repeated header', async () => {
    const { url, requests } = await serveInTurn(answer.file(HELLO));
    await saved(url, { headers: ['A:1', 'a:2', 'cookie:b=1', 'Cookie:c=2'].map((line) => line.split(':')) });
    expect(requests[0].headers).toMatchObject({ a: '1, 2', cookie: 'b=1; c=2' });
  });

  test.each([
    ['the headers', answer.never],
    ['the body', answer.file(FILE, { stallAfter: 1000 })],
  ])('with stallTimeout: Infinity still waits for %s after an hour', async (_, silence) => {
    const { url } = await serveInTurn(silence);
    const { stdout } = await runProgram(`
      const pause = () => new Promise((done) => realTimeout(done, 300)), realTimeout = setTimeout;
      const clock = fromProject('@sinonjs/fake-timers').install({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
      TempFile.download(new URL('${url}'), { stallTimeout: Infinity, retries: 0 }).catch((error) => say(error.message));
      await pause(); await pause(); clock.tick(3_600_000); await pause();
      say('waiting'); process.exit();`);
    expect(stdout).toBe('waiting\n');
  });
});

describe('Content-Encoding', () => {
  const encodedAs = (coding, bytes) => answer.file(bytes, { headers: { 'content-encoding': coding } });
  const CODINGS = [
    ['gzip', zlib.gzipSync],
    ['X-GZIP', zlib.gzipSync],
    ['deflate', zlib.deflateSync],
    ['deflate', zlib.deflateRawSync],
    ['br', zlib.brotliCompressSync],
    ['deflate, gzip', (bytes) => zlib.gzipSync(zlib.deflateSync(bytes))],
    ...(Number.parseInt(process.versions.node, 10) >= 24 ? [['zstd', zlib.zstdCompressSync]] : []),
  ];

  test.each(CODINGS)('%s is undone, unless integrity is the digest of what was sent', async (coding, encode) => {
    const sent = encode(FILE);
    const { url, requests } = await serveInTurn(encodedAs(coding, sent));
    const progress = [];
    const options = { maxBytes: FILE.length, onDownload: ({ bytes }) => progress.push(bytes) };
    expect([await saved(url, options), progress.at(-1)]).toEqual([digest(FILE), FILE.length]);
    expect(await saved(url, { integrity: digest(FILE), maxBytes: FILE.length })).toBe(digest(FILE));
    expect(await saved(url, { integrity: digest(sent) })).toBe(digest(sent));
    expect(await failure(url, { integrity: digest('') })).toMatchObject({
      code: 'ERR_TEMP_INTEGRITY',
      actual: digest(FILE),
      message: expect.stringContaining(digest(sent)),
    });
    expect(requests).toHaveLength(4);
  });

  test.each(['identity', 'UTF-8', 'aws-chunked', 'constructor', ''])('%j is left alone', async (coding) => {
    expect(await saved((await serveInTurn(encodedAs(coding, HELLO))).url)).toBe(digest(HELLO));
  });

  test('an empty body is an empty file', async () => {
    expect(await saved((await serveInTurn(encodedAs('gzip', Buffer.alloc(0)))).url)).toBe(digest(''));
  });

  test.each([{}, { integrity: digest(FILE) }])('data that stops early is asked for again, with %j', async (options) => {
    const sent = zlib.gzipSync(FILE);
    const short = encodedAs('gzip', sent.subarray(0, 50_000));
    const { url } = await serveInTurn(short, short, encodedAs('gzip', sent));
    expect(await failure(url, { ...options, retries: 0 })).toEqual(coded('ERR_TEMP_DOWNLOAD', /cut short/));
    expect(await saved(url, options)).toBe(digest(FILE));
  });

  test.each(CODINGS)('%s that stops early inside a whole response fails', async (coding, encode) => {
    const { url } = await serveInTurn(encodedAs(coding, encode(FILE).subarray(0, 150_000)));
    expect(await failure(url, { retries: 0 })).toEqual(coded('ERR_TEMP_DOWNLOAD', /cut short/));
  });

  test('data that is not what the header says fails, and so does a pile of codings', async () => {
    const { url } = await serveInTurn(encodedAs('gzip', HELLO), encodedAs(Array(99).fill('gzip').join(), HELLO));
    expect(await failure(url)).toEqual(coded('ERR_TEMP_DOWNLOAD', /Content-Encoding.*gzip/));
    expect(await failure(url)).toEqual(coded('ERR_TEMP_DOWNLOAD', /99 times/));
  });

  test('with integrity, maxBytes stops both what is sent and what it becomes', async () => {
    const endless = (request, response) =>
      answer.endless(FILE, FILE)(request, response.setHeader('content-encoding', 'gzip'));
    const server = await serveInTurn(endless, encodedAs('gzip', zlib.gzipSync(Buffer.alloc(1e6))));
    const options = { integrity: digest(''), maxBytes: 100_000 };
    expect((await failure(server.url, options)).code).toBe('ERR_TEMP_LIMIT');
    expect((await failure(server.url, options)).code).toBe('ERR_TEMP_LIMIT');
    await expect.poll(server.open).toBe(0);
  });
});

describe('TLS', () => {
  test('an authority in NODE_EXTRA_CA_CERTS is trusted', async () => {
    const tls = certificate();
    const { port } = await serveSecurely(tls, answer.file(HELLO));
    expect(await savedByChild(`https://127.0.0.1:${port}/`, { env: tls.env })).toBe('hello');
  });

  test.each([undefined, fetch])('a certificate that nobody vouches for is tried once', async (fetch) => {
    const server = await serveSecurely(certificate(), answer.file(HELLO));
    const error = await failure(new URL(`https://127.0.0.1:${server.port}/`), { fetch });
    expect(error).toEqual(coded('ERR_TEMP_DOWNLOAD', /self.signed.*NODE_EXTRA_CA_CERTS/));
    expect([server.connections(), server.requests]).toEqual([1, []]);
  });

  test('so is that of another host', async () => {
    const tls = certificate('DNS:other.test');
    const server = await serveSecurely(tls, answer.file(HELLO));
    expect(await savedByChild(`https://127.0.0.1:${server.port}/`, { env: tls.env })).toMatch(/ALTNAME_INVALID/);
    expect([server.connections(), server.requests]).toEqual([1, []]);
  });
});
