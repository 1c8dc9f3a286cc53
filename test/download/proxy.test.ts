// Only a proxy ever sees the name `files.test`. Every address that is connected to is on loopback.
import fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { createZip } from 'tempscope';
import undici from 'undici';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { proxyFromEnvironment } from '../../src/download/proxy.js';
import { runProgram } from '../support/child.js';
import { cli } from '../support/cli.js';
import { skipIf } from '../support/needs.js';
import { coded, inWork, ROOT, treeOf } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';
import { certificate, digest, failure, saved, savedByChild, serveSecurely, started, startProxy } from './support.js';

const HELLO = Buffer.from('hello');
const PLAIN = new URL('http://files.test/tool?a=1');
const SECURE = new URL('https://files.test/tool?a=1');
const LOGIN = 'me:p@ß/hush';
const withLogin = (url) => url.replace('//', `//me:${encodeURIComponent('p@ß/hush')}@`);
const linesOf = ({ requests }) => requests.map(({ line }) => line);

afterEach(() => void vi.unstubAllEnvs());

async function behindProxy(options, ...answers) {
  const origin = await serveInTurn(...answers, answer.file(HELLO));
  return { origin, proxy: await startProxy({ to: origin.url.port, ...options }) };
}

describe('the variables', () => {
  const chosen = (url, env) => proxyFromEnvironment(new URL(url), env)?.host;

  test.each([
    ['http://a.test', { http_proxy: 'http://p.test:1', HTTP_PROXY: 'http://q.test' }, 'p.test:1'],
    ['http://a.test', { http_proxy: '', HTTP_PROXY: ' q.test:8080 ' }, 'q.test:8080'],
    ['https://a.test', { HTTPS_PROXY: 'me:pw@p.test:1', HTTP_PROXY: 'q.test' }, 'p.test:1'],
    ['https://a.test', { https_proxy: 'HTTPS://[fd00::1]:1/' }, '[fd00::1]:1'],
    ['https://a.test', { HTTP_PROXY: 'p.test' }, undefined],
    ['http://a.test', { HTTPS_PROXY: 'p.test' }, undefined],
    ['http://a.test', { HTTP_PROXY: 'p.test', REQUEST_METHOD: 'GET' }, undefined],
    ['http://a.test', { http_proxy: 'p.test', REQUEST_METHOD: 'GET' }, 'p.test'],
    ['http://a.test', { http_proxy: 'p.test', no_proxy: 'b.test', NO_PROXY: '*' }, 'p.test'],
    ['http://a.test', { http_proxy: 'socks5://p.test', NO_PROXY: 'a.test' }, undefined],
  ])('%s with %j goes through %s', (url, env, host) => expect(chosen(url, env)).toBe(host));

  test.each([
    ['', ['localhost', 'LOCALHOST.', 'a.localhost', '127.0.0.1', '127.9.9.9', '[::1]', '[::ffff:127.0.0.1]'], []],
    ['', [], ['localhost.test', '127.0.0.1.test', '128.0.0.1', 'notlocalhost']],
    ['*', ['a.test', '10.0.0.1'], []],
    ['a.test', ['a.test', 'a.test.', 'b.a.test', 'a.test:81'], ['ba.test', 'a.test.b.test']],
    ['.A.test., *.b.test c.test,,', ['a.test', 'x.a.test', 'x.b.test', 'c.test'], ['d.test']],
    ['a.test:81,b.test:80', ['a.test:81', 'b.test'], ['a.test', 'b.test:81']],
    ['10.0.0.1,0.2', ['10.0.0.1'], ['10.0.0.11', '110.0.0.1', '10.0.0.2']],
    ['10.1.0.0/16,fd00::/8', ['10.1.2.3', '[fd12::1]'], ['10.2.0.1', '[fe00::1]', 'a.test']],
    ['fd00::1,[fd00:0::2],[fd00::3]:81', ['[fd00::1]', '[fd00::2]', '[fd00::3]:81'], ['[fd00::3]']],
    ['10.0.0.0/99,10.0.0.0/,.,:', [], ['10.0.0.1', 'a.test']],
  ])('NO_PROXY=%j sends %j direct, but not %j', (list, direct, proxied) => {
    const isDirect = (host) => !chosen(`http://${host}`, { HTTP_PROXY: 'p.test', NO_PROXY: list });
    expect([...direct, ...proxied].filter(isDirect)).toEqual(direct);
  });

  test('are asked at each hop, and loopback goes direct', async () => {
    const direct = await serveInTurn(answer.file(HELLO));
    const { proxy } = await behindProxy({ login: LOGIN }, answer.status(302, { location: direct.url.href }));
    vi.stubEnv('http_proxy', withLogin(proxy.url));
    expect(await saved(new Request(PLAIN))).toBe(digest(HELLO));
    expect(linesOf(proxy)).toEqual([`GET ${PLAIN}`]);
    expect(proxy.requests[0].headers.host).toBe('files.test');
    expect(direct.requests[0].headers).not.toHaveProperty('proxy-authorization');
  });

  test('one that cannot be used is named, and not shown', async () => {
    vi.stubEnv('https_proxy', 'socks5://me:hush@127.0.0.1:1');
    const error = await failure(SECURE);
    expect(error).toEqual(coded('ERR_TEMP_OPTION', /^https_proxy .*socks5/i));
    expect(inspect(error)).not.toContain('hush');
  });
});

describe('the option', () => {
  test('overrides the variables, for loopback too', async () => {
    const { origin, proxy } = await behindProxy();
    const other = await startProxy({ refusal: 403 });
    vi.stubEnv('http_proxy', other.url);
    vi.stubEnv('no_proxy', '*');
    for (const each of [proxy.url, proxy.host, new URL(proxy.url)]) await saved(origin.url, { proxy: each });
    expect([proxy.requests.length, other.requests]).toEqual([3, []]);
  });

  test('false goes direct', async () => {
    const { origin, proxy } = await behindProxy();
    const setUp = `const dns = require('node:dns'), { lookup } = dns;
      dns.lookup = (_, ...rest) => lookup('127.0.0.1', ...rest)`;
    const url = `http://files.test:${origin.url.port}/`;
    const env = { HTTP_PROXY: proxy.url };
    expect(await savedByChild(url, { setUp, env, options: { proxy: false } })).toBe('hello');
    expect(await savedByChild(url, { setUp, env: { ...env, NO_PROXY: 'files.test' } })).toBe('hello');
    expect(proxy.requests).toEqual([]);
  });

  test('a wrong one is refused, and not shown', async () => {
    const { url, requests } = await serveInTurn(answer.file(HELLO));
    const wrong = [true, null, 8080, '', { hush: 1 }, 'http://me:hush@', 'socks5://me:hush@127.0.0.1'];
    for (const proxy of [...wrong, 'http://127.0.0.1:1/hush@127.0.0.1']) {
      const error = await failure(url, { proxy });
      expect(error).toEqual(coded('ERR_TEMP_OPTION', /^proxy /));
      expect(inspect(error)).not.toContain('hush');
    }
    expect(await failure(url, { proxy: url.origin, fetch })).toEqual(coded('ERR_TEMP_OPTION', /proxy.*fetch/));
    expect(requests).toEqual([]);
  });

  test("the manual's example", async () => {
    const origin = await serveInTurn(answer.file(createZip({ a: '1' })));
    const proxy = await startProxy({ to: origin.url.port });
    const [example] = /^await .*TOOL_PROXY.*/m.exec(fs.readFileSync(join(ROOT, 'docs/scripts.md'), 'utf8'));
    await runProgram(example.replace(/https:[^']*/, PLAIN.href), { env: { TOOL_PROXY: proxy.url } });
    expect(treeOf(inWork('proxied'))).toEqual({ a: '1' });
  });

  test('has flags in the command', async () => {
    const origin = await serveInTurn(answer.file(createZip({ a: '1' })));
    const proxy = await startProxy({ to: origin.url.port });
    await cli(['extract', PLAIN.href, 'flag', '--proxy', proxy.url]);
    await cli(['extract', PLAIN.href, 'variable'], { env: { HTTP_PROXY: proxy.url } });
    await cli(['extract', origin.url.href, 'direct', '--no-proxy']);
    expect([treeOf(inWork()), proxy.requests.length]).toEqual([
      { 'flag/a': '1', 'variable/a': '1', 'direct/a': '1' },
      2,
    ]);
    expect((await cli(['list', origin.url.href, '--proxy', proxy.url, '--no-proxy'])).code).toBe(2);
  });
});

describe('a tunnel', () => {
  test.each(['http', 'https'])('through an %s proxy keeps each login from the other side', async (scheme) => {
    const tls = certificate();
    const origin = await serveSecurely(tls, answer.file(HELLO));
    const proxy = await startProxy({ to: origin.port, login: LOGIN, tls: scheme === 'https' && tls });
    const env = { ...tls.env, HTTPS_PROXY: withLogin(proxy.url) };
    expect(await savedByChild(SECURE, { env, options: { headers: { authorization: 'token' } } })).toBe('hello');
    expect(linesOf(proxy)).toEqual(['CONNECT files.test:443']);
    expect(proxy.requests[0].headers).toMatchObject({ host: 'files.test:443' });
    expect(proxy.requests[0].headers).not.toHaveProperty('authorization');
    expect(origin.requests).toMatchObject([
      { url: '/tool?a=1', servername: 'files.test', headers: { host: 'files.test', authorization: 'token' } },
    ]);
    expect(origin.requests[0].headers).not.toHaveProperty('proxy-authorization');
  });

  test("checks the certificate against the server's name, not the proxy's", async () => {
    const tls = certificate('IP:127.0.0.1');
    const origin = await serveSecurely(tls, answer.file(HELLO));
    const proxy = await startProxy({ to: origin.port });
    for (const url of [SECURE, 'https://127.0.0.2/']) {
      expect(await savedByChild(url, { env: tls.env, options: { proxy: proxy.url } })).toMatch(/ALTNAME_INVALID/);
    }
    expect([proxy.requests.length, origin.requests]).toEqual([2, []]);
  });

  test('that is never granted stalls, and is closed', async () => {
    const proxy = await startProxy({ refusal: 'silence' });
    const error = await failure(SECURE, { proxy: proxy.url, stallTimeout: 200, retries: 0 });
    expect(error).toEqual(coded('ERR_TEMP_DOWNLOAD', /proxy.*stalled/));
    await expect.poll(() => proxy.sockets.size).toBe(0);
  });
});

describe('a refusal', () => {
  test.each([
    [407, PLAIN, 1],
    [407, SECURE, 1],
    [403, PLAIN, 1],
    [403, SECURE, 1],
    [502, SECURE, 4],
    [302, SECURE, 1],
  ])('%i for %s is asked %i times, and names the proxy but no password', async (status, url, tries) => {
    const proxy = await startProxy({ refusal: status });
    const error = await failure(url, { proxy: withLogin(proxy.url) });
    expect(error).toMatchObject({ code: 'ERR_TEMP_DOWNLOAD', status });
    expect(error.message).toMatch(new RegExp(`proxy ${proxy.host}.*HTTP ${status}`));
    expect(inspect(error, { depth: 9 })).not.toMatch(new RegExp(`hush|${Buffer.from(LOGIN).toString('base64')}`));
    expect(proxy.requests).toHaveLength(tries);
  });

  test('that repeats the login does not show it', async () => {
    const echo = ({ headers }, response) => response.writeHead(407, `${headers['proxy-authorization']} hush`).end();
    const { port } = await started(createServer(echo));
    const { message } = await failure(PLAIN, { proxy: `me:hush@127.0.0.1:${port}` });
    expect([message, message]).toEqual([expect.stringContaining('407'), expect.not.stringMatching(/hush|bWU6/)]);
  });

  test("is asked once through undici's ProxyAgent too", async () => {
    const proxy = await startProxy({ refusal: 407 });
    const dispatcher = new undici.ProxyAgent(proxy.url);
    const error = await failure(SECURE, { fetch: (url, init) => undici.fetch(url, { ...init, dispatcher }) });
    expect([error.status, proxy.requests.length]).toEqual([407, 1]);
  });

  test('a proxy that hangs up is named', async () => {
    const { port } = await started(createServer().on('connection', (socket) => socket.destroy()));
    const error = await failure(SECURE, { proxy: `127.0.0.1:${port}`, retries: 0 });
    expect(error).toEqual(coded('ERR_TEMP_DOWNLOAD', new RegExp(`proxy 127.0.0.1:${port}`)));
  });
});

describe("the program's own way to fetch", () => {
  const MINE = "async () => new Response('mine')";
  const LOAD_UNDICI = "const undici = fromProject('undici')";
  /** Keeps a dispatcher that goes direct on loopback. */
  const lookup = "lookup: (_, ...rest) => require('node:dns').lookup('127.0.0.1', ...rest)";

  test('the fetch option wins over the variables', async () => {
    const { proxy } = await behindProxy();
    vi.stubEnv('http_proxy', proxy.url);
    expect(await saved(PLAIN, { fetch: async () => new Response('mine') })).toBe(digest('mine'));
  });

  test('so does a global fetch that was replaced, before or after the package was loaded', async () => {
    const { proxy } = await behindProxy();
    const env = { HTTP_PROXY: proxy.url };
    fs.writeFileSync(inWork('early.cjs'), `globalThis.fetch = ${MINE}`);
    expect(await savedByChild(PLAIN, { env, flags: ['--require', inWork('early.cjs')] })).toBe('mine');
    for (const replacement of [MINE, `new Proxy(fetch, { apply: ${MINE} })`]) {
      expect(await savedByChild(PLAIN, { env, setUp: `globalThis.fetch = ${replacement}` })).toBe('mine');
    }
    expect(proxy.requests).toEqual([]);
    const options = { proxy: proxy.url };
    expect(await savedByChild(PLAIN, { options, setUp: `globalThis.fetch = ${MINE}` })).toBe('hello');
  });

  test.each([
    ['with options', () => `new undici.Agent({ connect: { ${lookup} } })`],
    ['with a factory', (origin) => `new undici.Agent({ factory: () => new undici.Pool('${origin}') })`],
    [
      'with an interceptor',
      (origin) => `new undici.Agent().compose((next) => (asked, to) => next({ ...asked, origin: '${origin}' }, to))`,
    ],
  ])('so does a global dispatcher %s', async (_, dispatcher) => {
    skipIf(Number.parseInt(process.versions.undici, 10) > 7, "this Node's fetch ignores the dispatcher of undici 6");
    const { origin, proxy } = await behindProxy();
    const setUp = `${LOAD_UNDICI}; undici.setGlobalDispatcher(${dispatcher(origin.url.origin)});
      const dns = require('node:dns'), real = dns.lookup;
      dns.lookup = (_, ...rest) => real('127.0.0.1', ...rest)`;
    const url = `http://files.test:${origin.url.port}/`;
    expect(await savedByChild(url, { setUp, env: { HTTP_PROXY: proxy.url } })).toBe('hello');
    expect(proxy.requests).toEqual([]);
  });

  test.each([
    ['Node has loaded its fetch', 'new Headers()'],
    ['undici has been loaded', LOAD_UNDICI],
    ['there is no fetch', 'delete globalThis.fetch'],
  ])('the variables still count when %s', async (_, setUp) => {
    const { proxy } = await behindProxy();
    expect(await savedByChild(PLAIN, { setUp, env: { HTTP_PROXY: proxy.url } })).toBe('hello');
    expect(linesOf(proxy)).toEqual([`GET ${PLAIN}`]);
  });

  test("NODE_USE_ENV_PROXY leaves the variables to Node's own dispatcher", async () => {
    skipIf(!process.allowedNodeEnvironmentFlags.has('--use-env-proxy'), 'this Node has no proxy support of its own');
    const { origin, proxy } = await behindProxy();
    const env = { HTTP_PROXY: proxy.url, NODE_USE_ENV_PROXY: '1' };
    expect([await savedByChild(origin.url, { env }), proxy.requests.length]).toEqual(['hello', 1]);
  });
});
