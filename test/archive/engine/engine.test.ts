import fs from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { extract, extractOnce, openArchive, openEntry, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { PROJECT_TREE } from '../../../fixtures/contents.mjs';
import { noise, rawTar } from '../../support/build-archive.js';
import { rar5 } from '../../support/build-rar.js';
import { runProgram, start } from '../../support/child.js';
import { isWine, skipIf } from '../../support/needs.js';
import { box, coded, DIST, fixture, inWork, plant, ROOT, resourcesIn, treeOf } from '../../support/sandbox.js';
import { listen } from '../../support/server.js';
import { compressed, tool } from '../../support/tools.js';
import { countingBlob, listed, refusal, unpack } from '../../support/unpack.js';

const quoted = (name) => JSON.stringify(fixture(name));
const projectAsRar = () =>
  rar5(Object.entries(PROJECT_TREE).map(([name, data]) => (data === '/' ? { name, isFolder: true } : { name, data })));

describe.each(['project.tar.xz', 'project.tar.bz2', 'project.tar.zst', 'project.tar.Z', 'solid.7z', 'a RAR'])(
  '%s',
  (name) => {
    const bytes = name === 'a RAR' ? projectAsRar() : fs.readFileSync(fixture(name));
    const saved = () => plant('', { 'misnamed.zip': bytes }) && inWork('misnamed.zip');

    test('comes from every kind of source', async () => {
      const url = new URL(await listen((_, response) => response.end(bytes)));
      const streams = [fs.createReadStream(saved(), { highWaterMark: 7 }), new Blob([bytes]).stream()];
      for (const source of [saved(), bytes, new Blob([bytes]), new Response(bytes), url, ...streams])
        expect((await unpack(source)).tree).toEqual(PROJECT_TREE);
    });

    test('is damaged wherever it is cut', async () => {
      // The first bytes of a .Z file are also a whole one that holds a short text.
      for (const end of [2, 3, ...(name.endsWith('Z') ? [] : [5]), 7, 20, bytes.length >> 1])
        expect(await refusal(bytes.subarray(0, end)), `at ${end}`).toEqual(coded('ERR_ARCHIVE_CORRUPT'));
    });

    test('works in every call but the synchronous ones, which say what to use', async () => {
      await extract(bytes, inWork('out'));
      await extractOnce(bytes, inWork('once'));
      expect([treeOf(inWork('out')), treeOf(inWork('once'))]).toEqual([PROJECT_TREE, PROJECT_TREE]);
      expect(await listed(bytes)).toContainEqual(expect.objectContaining({ name: 'VERSION', size: 6 }));
      expect(await text(await openEntry(new Response(bytes), 'VERSION'))).toBe('1.4.2\n');
      expect(() => TempUnzip.createSync(bytes)).toThrow(coded('ERR_ARCHIVE_UNSUPPORTED', /synchronous.*await/));
    });
  },
);

test('the command extracts, and prints nothing of the engine’s', async () => {
  const args = [join(DIST, 'cli.js'), 'extract', '-', 'out'];
  const result = await start(process.execPath, args, { input: fs.readFileSync(fixture('solid.7z')) }).ended;
  expect([result.code, result.stderr, treeOf(inWork('out'))]).toEqual([0, '', PROJECT_TREE]);
});

test('a failure leaves the exit code, the output and the listeners alone, and the process can end', async () => {
  const result = await runProgram(`
    const listeners = () => ['uncaughtException', 'unhandledRejection'].map((event) => process.listenerCount(event));
    const cut = fs.readFileSync(${quoted('project.tar.xz')}).subarray(0, -9);
    for (const source of [cut, ${quoted('secret.7z')}]) 
      await TempUnzip.create(source, { password: 'wrong' }).catch((error) => say(error.code));
    const neverClosed = await tempscope.openArchive(${quoted('solid.7z')});
    await neverClosed.read('VERSION');
    say(process.exitCode + ' ' + listeners());`);
  expect(result).toMatchObject({
    code: 0,
    stderr: '',
    stdout: 'ERR_ARCHIVE_CORRUPT\nERR_ARCHIVE_PASSWORD\nundefined 0,0\n',
  });
});

describe('where the engine cannot run', () => {
  const TRY_ALL = `
    for (const source of [${['project.tar.xz', 'solid.7z', 'ppmd.zip', 'sample.zip', 'gnu.tgz'].map(quoted)}])
      await create(source, { onWarning() {} }).then(() => say('ok'), (error) => say(error.code + ' ' + error.message));`;
  const expectRefusals = ({ stdout, code }, advice) => {
    const refused = (need) => expect.stringMatching(new RegExp(`^ERR_ARCHIVE_UNSUPPORTED .*${need}.*${advice}`));
    expect(stdout.trim().split('\n')).toEqual([refused('xz'), refused('7z archive'), refused('PPMd'), 'ok', 'ok']);
    expect([code, resourcesIn()]).toEqual([0, []]);
  };

  test('without the package, the error says what to install', async () => {
    fs.cpSync(DIST, inWork('dist'), { recursive: true });
    for (const name of ['yauzl', 'pend', 'tmp'])
      fs.cpSync(fs.realpathSync(join(ROOT, 'node_modules', name)), inWork('node_modules', name), { recursive: true });
    const copy = JSON.stringify(inWork('dist/index.js'));
    const result = await runProgram(`const { create } = require(${copy}).TempUnzip; ${TRY_ALL}`, {
      env: { NODE_PATH: '' },
    });
    expectRefusals(result, 'not installed: run `npm install 7z-wasm`');
  });

  test.each([
    ['throws', 'class { constructor() { throw new Error("no threads"); } }'],
    ['dies', 'class extends threads.Worker { constructor(_, options) { super("throw 1", options); } }'],
  ])('if starting a worker %s, the error says so', async (_, replacement) => {
    const setUp = `const threads = require('node:worker_threads'); threads.Worker = ${replacement};`;
    expectRefusals(await runProgram(`${setUp} const { create } = TempUnzip; ${TRY_ALL}`), 'worker thread');
  });

  test('under the permission model, the error names the flag', async () => {
    skipIf(isWine, 'the script that Node needs under Wine is refused by the permission model');
    const permission = process.allowedNodeEnvironmentFlags.has('--permission') ? '' : 'experimental-';
    const flags = [`--${permission}permission`, '--allow-fs-read=*', '--allow-fs-write=*'];
    const code = `await tempscope.openArchive(${quoted('solid.7z')}).catch((error) => say(error.message));`;
    expect((await runProgram(code, { flags })).stdout).toContain('--allow-worker');
  });

  test('a zip or a tgz does not load it', async () => {
    const { stdout } = await runProgram(`
      require('node:worker_threads').Worker = class { constructor() { say('a worker'); } };
      for (const source of [${['sample.zip', 'gnu.tgz'].map(quoted)}]) await TempUnzip.create(source, { onWarning() {} });
      say(Object.keys(require.cache).filter((path) => /7z-wasm|engine/.test(require('node:path').basename(path))));`);
    expect(stdout).toBe('\n');
  });
});

describe('stopping', () => {
  const large = () => compressed('xz -0', rawTar([{ name: 'zeros', data: Buffer.alloc(40e6) }]));

  test('an abort stops the engine in mid entry, or while its source is silent', async () => {
    const controller = new AbortController();
    const onProgress = () => controller.abort('enough');
    await expect(TempUnzip.create(large(), { signal: controller.signal, onProgress })).rejects.toBe('enough');
    const silent = new PassThrough();
    silent.write(compressed('xz', rawTar([{ name: 'a', data: noise(9000) }])).subarray(0, 5000));
    await expect(TempUnzip.create(silent, { signal: AbortSignal.timeout(300) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    expect([silent.destroyed, resourcesIn()]).toEqual([true, []]);
  });

  test('an error of the source comes out unchanged', async () => {
    const failure = new Error('unplugged');
    async function* failing() {
      yield compressed('xz', rawTar([{ name: 'a', data: noise(9000) }])).subarray(0, 5000);
      throw failure;
    }
    await expect(TempUnzip.create(failing())).rejects.toBe(failure);
  });

  test('an exit in mid entry leaves nothing', async () => {
    plant('', { 'large.txz': large() });
    const result = await runProgram(`await TempUnzip.create('large.txz', { onProgress: () => process.exit(3) });`);
    expect([result.code, result.stderr, fs.readdirSync(box.temp)]).toEqual([3, '', []]);
  });
});

test('many archives at once share a few workers, and each gets its own files', async () => {
  const all = Array.from({ length: 12 }, (_, index) => rar5([{ name: 'a', data: `number ${index}` }]));
  const trees = await Promise.all(all.map(async (bytes) => (await unpack(bytes)).tree.a));
  expect(trees).toEqual(all.map((_, index) => `number ${index}`));
});

describe.each(['tgz', 'tar.xz', '7z'])('reading every entry of a %s', (kind) => {
  const files = Object.fromEntries(
    Array.from({ length: 100 }, (_, at) => [`n${at}`, noise(3000, at + 1).toString('hex')]),
  );

  function build() {
    if (kind === '7z')
      return tool(['7z', 'a', '../a.7z', '.'], { cwd: plant('in', files) }) && fs.readFileSync(inWork('a.7z'));
    const tar = rawTar(Object.entries(files).map(([name, data]) => ({ name, data })));
    return kind === 'tgz' ? gzipSync(tar) : compressed('xz -0', tar);
  }

  test.each(['in order', 'backwards', 'all at once'])('%s reads the archive a few times at most', async (order) => {
    const blob = countingBlob(build());
    await using archive = await openArchive(blob);
    const names = archive.entries.map(({ name }) => name);
    const found = {};
    const read = async (name) => Object.assign(found, { [name]: await archive.read(name, 'utf8') });
    if (order === 'all at once') await Promise.all(names.map(read));
    else for (const name of order === 'backwards' ? names.reverse() : names) await read(name);
    expect(found).toEqual(files);
    expect(blob.passes()).toBeGreaterThan(0.9);
    expect(blob.passes()).toBeLessThan(order === 'in order' ? 2.5 : 6);
  });
});
