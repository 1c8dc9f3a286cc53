import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createZip, file, openArchive, streamZip, symlink, TempDir, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { runProgram } from '../support/child.js';
import { needs, skipAllIf } from '../support/needs.js';
import {
  box,
  coded,
  inWork,
  isWindows,
  linuxTest,
  modeOf,
  openFiles,
  plant,
  posixTest,
  treeOf,
  warningsDuring,
} from '../support/sandbox.js';

const tree = {
  'docs/日本語 é.txt': 'text',
  'docs/large': noise(400_000).toString('hex'),
  empty: {},
  nothing: '',
  run: file('#!', { mode: 0o755 }),
  to: symlink('run'),
};
const makers = {
  createZip: () => createZip(tree),
  'streamZip of a tree': () => buffer(streamZip(tree)),
  'streamZip at level 0': () => buffer(streamZip(tree, { level: 0 })),
  async 'streamZip of a folder'() {
    using dir = TempDir.createSync({ files: tree });
    return await buffer(streamZip(dir.path));
  },
};

describe.each(Object.entries(makers))('%s', (_, make) => {
  skipAllIf(isWindows, 'the tree has a link and an executable file');
  const run = async (tool, ...args) => {
    fs.writeFileSync(`${box.base}/made.zip`, await make());
    const env = { ...process.env, LC_ALL: 'C.UTF-8', JAVA_TOOL_OPTIONS: '-XX:-UsePerfData' };
    return execFileSync(tool, [...args, '../made.zip'], { cwd: box.work, env, encoding: 'utf8', stdio: 'pipe' });
  };

  test('comes back whole', async () => {
    await using zip = await TempUnzip.create(await make());
    expect(await zip.snapshot()).toEqual(tree);
  });

  linuxTest('unzip tests and extracts it', async () => {
    needs('unzip');
    expect(await run('unzip', '-t')).toContain('No errors detected');
    await run('unzip');
    expect([treeOf(box.work), modeOf(inWork('run'))]).toEqual([
      { ...tree, empty: '/', run: '#!', to: '-> run' },
      0o755,
    ]);
  });

  test('Python reads it', async () => {
    needs('python3');
    const script = 'import sys, zipfile; z = zipfile.ZipFile(sys.argv[1]); print(z.testzip(), *z.namelist())';
    expect(await run('python3', '-c', script)).toMatch(/^None .*docs\/日本語 é\.txt/);
  });

  linuxTest('jar reads it as a stream', async () => {
    needs('jar');
    await run('sh', '-c', 'jar x < "$0"');
    expect(treeOf(box.work)).toEqual({ ...tree, empty: '/', run: '#!', to: 'run' });
  });
});

test('with mtime, the bytes depend on neither the time zone nor how the content is cut', async () => {
  const digest = async (TZ, piece) => {
    const { stdout } = await runProgram(
      `const text = Array.from({ length: 99999 }, (_, index) => index * index).join();
      const pieces = require('node:stream').Readable.from(text.match(/.{1,${piece}}/g));
      const bytes = await require('node:stream/consumers').buffer(tempscope.streamZip({ a: pieces, b: {} }, { mtime: 1e12 }));
      say(require('node:crypto').createHash('sha1').update(bytes).digest('hex'));`,
      { env: { TZ } },
    );
    return stdout;
  };
  const first = await digest('UTC', 999);
  expect([first.length, await digest('Asia/Tokyo', 77_777)]).toEqual([41, first]);
});

test('streamZip writes more than 65,535 entries', async () => {
  await using archive = await openArchive(
    streamZip(Object.fromEntries(Array.from({ length: 66_000 }, (_, index) => [index, '']))),
  );
  expect(archive.entries).toHaveLength(66_000);
});

test('streamZip passes a failure on, and closes its sources when destroyed', async () => {
  const failure = new Error('source');
  await expect(
    buffer(
      streamZip({
        a: new Readable({
          read() {
            this.destroy(failure);
          },
        }),
      }),
    ),
  ).rejects.toBe(failure);
  await expect(buffer(streamZip(inWork('missing')))).rejects.toEqual(coded('ENOENT'));

  const sources = { silent: new PassThrough(), waiting: new PassThrough() };
  for (const stream of [streamZip(sources), streamZip(plant('folder', { large: noise(8 << 20) }))]) {
    await once(stream, 'readable');
    stream.read();
    await once(stream.destroy(), 'close');
  }
  expect([sources.silent.destroyed, sources.waiting.destroyed]).toEqual([true, true]);
  await expect.poll(openFiles).toEqual([]);
});

test('streamZip ends even if it is written into its own folder', async () => {
  const folder = plant('folder', { a: noise(2 << 20), 'z.zip': '' });
  await pipeline(streamZip(folder), fs.createWriteStream(inWork('folder/z.zip')), {
    signal: AbortSignal.timeout(20_000),
  });
  expect(fs.statSync(inWork('folder/z.zip')).size).toBeLessThan(5 << 20);
});

posixTest('a backslash stays part of a name', async () => {
  for (const bytes of [createZip({ 'a\\b\\': 'x' }), streamZip({ 'a\\b\\': 'x' })]) {
    await using archive = await openArchive(bytes);
    expect(await archive.read('a\\b\\', 'utf8')).toBe('x');
  }
});

test('both refuse a name that leaves the archive', () => {
  for (const make of [createZip, streamZip]) expect(() => make({ '../a': '' })).toThrow(coded('ERR_TEMP_PATH'));
  expect(() => createZip({ a: new Blob([]) })).toThrow(coded('ERR_TEMP_OPTION'));
});

test('createZip warns that it ignores options', async () => {
  const warnings = await warningsDuring(() => createZip({ a: 'text' }, { level: 0 }));
  expect(warnings).toMatchObject([{ code: 'UNKNOWN_OPTION', message: expect.stringContaining('createZip(tree)') }]);
});
