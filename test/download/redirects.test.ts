import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { coded } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';
import { digest, failure, saved } from './support.js';

const HELLO = Buffer.from('hello');
const LONG_AGO = 'Wed, 01 Jan 2020 00:00:00 GMT';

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
