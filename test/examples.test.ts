import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { createZip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { certificate, serveSecurely, startProxy } from './download/support.js';
import { noise, rawTar } from './support/build-archive.js';
import { start } from './support/child.js';
import { isWine, skipIf } from './support/needs.js';
import { inWork, plant, posixTest, ROOT, treeOf } from './support/sandbox.js';
import { answer, serveInTurn } from './support/server.js';
import { unpack } from './support/unpack.js';

const example = (name, ...args) => start(process.execPath, [join(ROOT, 'examples', name), ...args]);

describe('install.mjs', () => {
  const TOOL = gzipSync(
    rawTar([{ name: 'tool-1.4.2/bin/tool', data: '#!/bin/sh\necho "got $1"\nexit 7\n', mode: 0o755 }]),
  );

  function installer(url, { tool = TOOL, env } = {}) {
    const build = { url, integrity: createHash('sha256').update(tool).digest('hex'), bin: 'bin/tool' };
    const builds = { [`${process.platform}-${process.arch}`]: build };
    plant('.', { 'tool.json': JSON.stringify({ name: 'tool', version: '1.4.2', builds }) });
    const args = [join(ROOT, 'examples/install.mjs'), 'tool.json', 'hello'];
    return () => start(process.execPath, args, { env: { ...env, XDG_CACHE_HOME: inWork('cache') } }).ended;
  }

  posixTest('installs from a server that fails at first, and then runs from the cache', async () => {
    const { url, requests } = await serveInTurn(answer.status(503), answer.file(TOOL));
    const install = installer(url);
    const ran = { code: 7, stdout: 'got hello\n' };
    expect(await install()).toMatchObject({ ...ran, stderr: expect.stringMatching(/^Installed tool 1.4.2/) });
    expect(await install()).toMatchObject({ ...ran, stderr: '' });
    expect(requests).toHaveLength(2);
  });

  posixTest('installs through a proxy, from a server that drops the connection every 100 kB', async () => {
    const program = { name: 'tool-1.4.2/bin/tool', data: '#!/bin/sh\necho "got $1"\n', mode: 0o755 };
    const tool = gzipSync(rawTar([program, { name: 'tool-1.4.2/data', data: noise(550_000) }]));
    const tls = certificate();
    const origin = await serveSecurely(tls, answer.file(tool, { cutAfter: 100_000 }));
    const proxy = await startProxy({ to: origin.port, login: 'me:secret' });
    const env = { ...tls.env, HTTPS_PROXY: `http://me:secret@${proxy.host}` };
    expect(await installer('https://files.test/tool.tgz', { tool, env })()).toMatchObject({
      code: 0,
      stdout: 'got hello\n',
    });
    expect(proxy.requests.map(({ line }) => line)).toEqual(Array(6).fill('CONNECT files.test:443'));
  });

  test('refuses another file, and leaves nothing', async () => {
    const { url } = await serveInTurn(answer.file(createZip({ 'bin/tool': '' })));
    expect(await installer(url)()).toMatchObject({ code: 1, stderr: expect.stringMatching(/^The integrity check/) });
    expect(fs.readdirSync(inWork())).toEqual(['tool.json']);
  });
});

test('build.mjs', async () => {
  plant('site/dist', { stale: '' });
  await example('build.mjs').ended;
  expect(Object.keys(treeOf(inWork('site')))).toEqual(['dist/assets/app.js', 'dist/index.html']);
});

test('export-server.mjs', async () => {
  const url = await example('export-server.mjs', '0').line();
  const report = await (await fetch(`${url}report.csv`)).text();
  expect(report).toMatch(/^1,1\n2,4\n/);
  expect((await unpack(await fetch(`${url}export.zip`))).tree).toEqual({ 'data/report.csv': report });
  const post = (body) => fetch(`${url}inspect`, { method: 'POST', body });
  expect(await (await post(createZip({ a: '' }))).json()).toEqual(['a']);
  expect((await post('not a zip')).status).toBe(400);
  await expect.poll(() => fs.readdirSync(process.env.TMPDIR)).toEqual([]);
});

test('suite.test.mjs', async () => {
  skipIf(isWine, 'Wine ignores a rename that changes only the case');
  const args = [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--root', 'examples'];
  const { code, stdout } = await start(process.execPath, args, { cwd: ROOT, env: { NO_COLOR: '1' } }).ended;
  expect([code, stdout]).toEqual([0, expect.stringContaining('2 passed')]);
});
