import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { createZip, extractOnce, sweep, TempFile } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise, rawTar } from '../support/build-archive.js';
import { runProgram, startProgram } from '../support/child.js';
import { cli } from '../support/cli.js';
import { withFaults } from '../support/faults.js';
import { needs } from '../support/needs.js';
import { after, KILL } from '../support/publishing.js';
import {
  asOrdinaryUser,
  coded,
  exists,
  inWork,
  modeOf,
  plant,
  posixTest,
  thrownBy,
  treeOf,
} from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';

const FILES = { 'bin/tool': 'run', data: noise(150_000).toString('hex') };
const tgzOf = (files) => gzipSync(rawTar(Object.entries(files).map(([name, data]) => ({ name, data }))));
const TGZ = tgzOf(FILES);
const namesIn = (...names) => fs.readdirSync(inWork(...names));
const install = (url) =>
  `const { fresh, path } = await tempscope.extractOnce(new URL('${url}'), 'cache/tool');
   say(fresh + ' ' + fs.readdirSync(path));`;

/** An answer that is held back until `release()`. */
function held(then) {
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  return Object.assign((...args) => released.then(() => then(...args)), { release });
}

test('installs in one call, and a second call makes no request', async () => {
  const tgz = tgzOf({ 'tool-1.0/bin/tool': 'run' });
  const { url, requests } = await serveInTurn(answer.file(tgz));
  const options = { integrity: createHash('sha512').update(tgz).digest('hex'), strip: 'auto' };
  const path = inWork('cache/tool');
  expect(await extractOnce(url, path, options)).toEqual({ path, fresh: true });
  expect(await extractOnce(url, path, options)).toEqual({ path, fresh: false });
  expect([treeOf(inWork('cache')), requests.length]).toEqual([{ 'tool/bin/tool': 'run' }, 1]);
});

test('an empty folder is filled, and a file is left as it is', async () => {
  expect((await extractOnce(TGZ, plant('empty', {}))).fresh).toBe(true);
  expect(treeOf(inWork('empty'))).toEqual(FILES);
  plant('other', { file: 'mine' });
  expect(await thrownBy(() => extractOnce(TGZ, inWork('other/file')))).toEqual(coded('ERR_TEMP_EXISTS'));
  expect(treeOf(inWork('other'))).toEqual({ file: 'mine' });
});

test.each(['.gitkeep', '.keep', '.gitignore', '.DS_Store', '._tool', 'Thumbs.db', 'desktop.ini', 'lost+found/x'])(
  'a folder with only %s is filled, and keeps it',
  async (name) => {
    const path = plant('tool', { [name]: 'mine' });
    const tgz = tgzOf({ ...FILES, '.gitignore': 'theirs' });
    expect([(await extractOnce(tgz, path)).fresh, (await extractOnce(tgz, path)).fresh]).toEqual([true, false]);
    expect(treeOf(path)).toEqual({ ...FILES, '.gitignore': 'theirs', [name]: 'mine' });
  },
);

test('a temp file in the folder is no content', async () => {
  await using scratch = await TempFile.create({ parent: plant('tool', {}) });
  expect((await extractOnce(TGZ, inWork('tool'))).fresh).toBe(true);
  await scratch.dispose();
  expect(treeOf(inWork('tool'))).toEqual(FILES);
});

test('a second single file joins the first in one folder', async () => {
  const install = async (name) => (await extractOnce(Buffer.from(name), inWork('bin'), { asFile: { name } })).fresh;
  expect([await install('jq'), await install('yq'), await install('jq')]).toEqual([true, true, false]);
  expect(treeOf(inWork('bin'))).toEqual({ jq: 'jq', yq: 'yq' });
});

test('a download of nothing is not cached as a single file', async () => {
  const { url } = await serveInTurn(answer.status(204), answer.file(Buffer.from('program')));
  const install = () => extractOnce(url, inWork('bin'), { asFile: { name: 'jq' } });
  await expect(install()).rejects.toEqual(coded('ERR_ARCHIVE_NO_ENTRY', /empty/));
  await install();
  expect(treeOf(inWork('bin'))).toEqual({ jq: 'program' });
});

describe('a folder that is filled in place', () => {
  const THREE = { a: 'a', b: 'b', c: 'c' };
  const interrupt = (action) =>
    runProgram(`
      ${after('linkSync', '/tool.b$/.test(to)', action)}
      await tempscope.extractOnce(createZip(${JSON.stringify(THREE)}), 'tool');`);

  test('is unfinished after a kill, and stays so after a sweep', async () => {
    const path = plant('tool', { '.gitkeep': '' });
    await interrupt(KILL);
    await sweep();
    expect(namesIn('tool').sort()).toEqual(['.gitkeep', '.tempscope-unfinished', 'a', 'b']);
    await expect(extractOnce(Buffer.from('damaged'), path)).rejects.toEqual(coded('ERR_ARCHIVE_FORMAT'));
    expect((await extractOnce(createZip(THREE), path)).fresh).toBe(true);
    expect(treeOf(path)).toEqual({ ...THREE, '.gitkeep': '' });
  });

  posixTest.each([[[]], [['--exclude=.tempscope-publish']]])(
    'is unfinished in a copy made by tar %j',
    async (flags) => {
      needs('tar');
      plant('tool', { '.gitkeep': '' });
      await interrupt(KILL);
      const input = execFileSync('tar', ['-c', ...flags, '-C', inWork('tool'), '.'], { stdio: 'pipe' });
      execFileSync('tar', ['-x', '-C', plant('copy', {})], { input });
      expect((await extractOnce(createZip(THREE), inWork('copy'))).fresh).toBe(true);
      expect(treeOf(inWork('copy'))).toEqual({ ...THREE, '.gitkeep': '' });
      await sweep();
    },
  );

  test('is as it was after an exit', async () => {
    plant('tool', { '.gitkeep': '' });
    expect((await interrupt('process.exit(7)')).code).toBe(7);
    expect(treeOf(inWork('tool'))).toEqual({ '.gitkeep': '' });
  });
});

test("an archive's own mark does not make the folder unfinished", async () => {
  const tgz = tgzOf({ a: 'a', '.tempscope-unfinished': '' });
  await extractOnce(tgz, inWork('tool'));
  expect([(await extractOnce(tgz, inWork('tool'))).fresh, namesIn('tool')]).toEqual([false, ['a']]);
});

posixTest('an empty folder that gets a placeholder at the last moment is filled in place', async () => {
  const tool = plant('tool', {});
  const meddle = (call, [, to]) => void (call === 'rename' && to === tool && plant('tool', { '.gitkeep': '' }));
  expect((await withFaults(meddle, () => extractOnce(TGZ, tool))).fresh).toBe(true);
  expect([namesIn(), treeOf(tool)]).toEqual([['tool'], { ...FILES, '.gitkeep': '' }]);
});

test('a link to a folder stays a link', async () => {
  needs('links');
  fs.symlinkSync(plant('real', {}), inWork('link'), 'dir');
  expect(await extractOnce(TGZ, inWork('link'))).toEqual({ path: inWork('link'), fresh: true });
  expect((await extractOnce(TGZ, inWork('link'))).fresh).toBe(false);
  expect([fs.lstatSync(inWork('link')).isSymbolicLink(), treeOf(inWork('real'))]).toEqual([true, FILES]);
});

posixTest('the folder gets the mode of any new folder, so that other users can share the cache', async () => {
  await extractOnce(TGZ, inWork('cache/tool'));
  const usual = modeOf(plant('usual', {}));
  expect([modeOf(inWork('cache')), modeOf(inWork('cache/tool'))]).toEqual([usual, usual]);
});

describe('a hit', () => {
  test('loads neither archive code nor an HTTP client', async () => {
    plant('cache/tool', { a: '' });
    const { url, requests } = await serveInTurn(answer.file(TGZ));
    const report = `say(Object.keys(require.cache).some((file) => fs.readFileSync(file, 'utf8').includes('ERR_ARCHIVE_' + 'UNSAFE')));
      say(process.moduleLoadList.some((name) => /undici|^NativeModule (http|tls)$/.test(name)));`;
    expect((await runProgram(install(url) + report)).stdout).toBe('false a\nfalse\nfalse\n');
    expect(requests).toEqual([]);
    fs.rmSync(inWork('cache'), { recursive: true });
    expect((await runProgram(install(url) + report)).stdout).toBe('true bin,data\ntrue\ntrue\n');
  });

  test('does not open a path, and closes a stream or Response unread', async () => {
    const path = plant('tool', { a: '' });
    const stream = new Readable({ read: () => expect.unreachable() });
    const { url, open } = await serveInTurn(answer.file(TGZ, { stallAfter: 10 }));
    for (const source of [inWork('missing.tgz'), stream, await fetch(url)])
      expect(await extractOnce(source, path)).toEqual({ path, fresh: false });
    expect(stream.destroyed).toBe(true);
    await expect.poll(open).toBe(0);
  });

  posixTest('needs no right to write', async () => {
    const path = plant('cache/tool', { a: '' });
    for (const folder of [path, inWork('cache')]) fs.chmodSync(folder, 0o555);
    expect(await asOrdinaryUser(() => extractOnce(TGZ, path))).toEqual({ path, fresh: false });
    for (const folder of [path, inWork('cache')]) fs.chmodSync(folder, 0o755);
  });

  test('still reports a wrong option', async () => {
    const path = plant('tool', { a: '' });
    for (const options of [{ overwrite: true }, { integrity: 'sha256-short' }])
      expect(await thrownBy(() => extractOnce(TGZ, path, options))).toEqual(coded('ERR_TEMP_OPTION'));
  });
});

test.each([
  ['a wrong digest', answer.file(TGZ), { integrity: '0'.repeat(64) }, 'ERR_TEMP_INTEGRITY'],
  ['a 404', answer.status(404), {}, 'ERR_TEMP_DOWNLOAD'],
  ['a damaged archive', answer.file(TGZ.subarray(0, -2000)), {}, 'ERR_ARCHIVE_CORRUPT'],
  ['an empty archive', answer.file(createZip({})), {}, 'ERR_ARCHIVE_NO_ENTRY'],
  ['a filter that takes nothing', answer.file(TGZ), { filter: () => false, onWarning() {} }, 'ERR_ARCHIVE_NO_ENTRY'],
])('%s leaves nothing, and the next call installs', async (_, first, options, code) => {
  const { url } = await serveInTurn(first, answer.file(TGZ));
  expect(await thrownBy(() => extractOnce(url, inWork('cache/tool'), options))).toEqual(coded(code));
  expect(namesIn()).toEqual([]);
  expect((await extractOnce(url, inWork('cache/tool'))).fresh).toBe(true);
});

test('a file that changes between tries leaves nothing of its first version', async () => {
  const { url } = await serveInTurn(
    answer.file(TGZ, { cutAfter: 100_000 }),
    answer.file(tgzOf({ other: 'two' }), { headers: { etag: '"two"' } }),
  );
  expect((await extractOnce(url, inWork('cache/tool'))).fresh).toBe(true);
  expect(treeOf(inWork('cache'))).toEqual({ 'tool/other': 'two' });
});

describe('several callers', () => {
  test('six processes make one request, and each sees the whole folder', async () => {
    const slow = held(answer.file(TGZ));
    const { url, requests } = await serveInTurn(slow);
    const children = Array.from({ length: 6 }, () => startProgram(`setImmediate(say, 'asked'); ${install(url)}`));
    await Promise.all(children.map((child) => child.line()));
    expect(exists(inWork('cache/tool'))).toBe(false);
    slow.release();
    const results = await Promise.all(children.map(async (child) => (await child.ended).stdout.split('\n')[1]));
    expect(results.sort()).toEqual([...Array(5).fill('false bin,data'), 'true bin,data']);
    expect([requests.length, namesIn('cache'), treeOf(inWork('cache/tool'))]).toEqual([1, ['tool'], FILES]);
  });

  test('in one process, the second takes over when the first fails', async () => {
    const { url, requests } = await serveInTurn(answer.status(404), answer.file(TGZ));
    const calls = [1, 2, 3].map(() =>
      extractOnce(url, inWork('cache/tool')).then(
        ({ fresh }) => fresh,
        ({ status }) => status,
      ),
    );
    expect((await Promise.all(calls)).sort()).toEqual([404, false, true]);
    expect([requests.length, namesIn('cache')]).toEqual([2, ['tool']]);
  });

  test('a slow install does not hold up another tool in the same cache', async () => {
    const slow = held(answer.file(TGZ));
    const { url, requests } = await serveInTurn(slow);
    const first = extractOnce(url, inWork('cache/slow'));
    await expect.poll(() => requests.length).toBe(1);
    await extractOnce(TGZ, inWork('cache/quick'));
    slow.release();
    await first;
    expect(namesIn('cache')).toEqual(['quick', 'slow']);
  });

  test.each([
    ['the option', (url, signal) => [url, { signal }]],
    ['a Request', (url, signal) => [new Request(url, { signal }), { signal: new AbortController().signal }]],
  ])('the signal of %s ends a wait, and the first caller goes on', async (_, argumentsFor) => {
    const slow = held(answer.file(TGZ));
    const { url, requests } = await serveInTurn(slow);
    const first = extractOnce(url, inWork('tool'));
    await expect.poll(() => requests.length).toBe(1);
    const [source, options] = argumentsFor(url, AbortSignal.timeout(100));
    expect((await thrownBy(() => extractOnce(source, inWork('tool'), options))).name).toBe('TimeoutError');
    slow.release();
    expect([(await first).fresh, requests.length, namesIn()]).toEqual([true, 1, ['tool']]);
  });

  test.each(['before', 'after'])(
    'one that is killed halfway does not stop one that began %s the kill',
    async (when) => {
      const { url, requests } = await serveInTurn(answer.file(TGZ, { stallAfter: 100_000 }), answer.file(TGZ));
      const victim = startProgram(
        `await tempscope.extractOnce(new URL('${url}'), 'cache/tool', { onProgress: () => say('writing') });`,
      );
      await victim.line();
      expect(exists(inWork('cache/tool'))).toBe(false);
      const early = when === 'before' ? extractOnce(url, inWork('cache/tool')) : undefined;
      await victim.kill('SIGKILL');
      expect((await (early ?? extractOnce(url, inWork('cache/tool')))).fresh).toBe(true);
      await sweep();
      expect([requests.length, namesIn('cache'), treeOf(inWork('cache/tool'))]).toEqual([2, ['tool'], FILES]);
    },
  );
});

test('extract --once', async () => {
  const { url, requests } = await serveInTurn(answer.file(tgzOf({ 'top/a': 'a', 'top/.DS_Store': '' })));
  const args = ['extract', url.href, 'tool', '--once', '--strip', 'auto', '--skip-mac-metadata', '--include', 'top'];
  for (const _ of ['miss', 'hit']) expect(await cli(args)).toMatchObject({ code: 0, stdout: '', stderr: '' });
  expect([treeOf(inWork('tool')), requests.length]).toEqual([{ a: 'a' }, 1]);
  expect(await cli([...args, '--overwrite'])).toMatchObject({ code: 2, stderr: expect.stringContaining('--once') });
});
