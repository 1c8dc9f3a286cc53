import fs from 'node:fs';
import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import * as tempscope from 'tempscope';
import * as http from 'tempscope/http';
import { describe, expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { skipAllIf } from '../support/needs.js';
import { box, inWork, isWindows, plant, thrownBy, warningsDuring } from '../support/sandbox.js';

const { TempDir, TempError, TempFile, TempScope, TempSpool, TempUnzip, createZip } = tempscope;

/** Clears the screen, starts a forged line, rings the bell with a C1 sequence after it, and reverses the text. */
const NAME = 'a\x1b[2J\nb\x07\x9b\u202ec';
const ESCAPED = String.raw`a\x1b[2J\x0ab\x07\x9b\u202ec`;
const RAW = /[\p{Cc}\u202e]/u;

const missing = () => inWork(NAME, 'missing');
/** A path below a file, which can be neither read nor made. */
const blocked = () => join(plant('.', { [NAME]: '' }), NAME, 'below.zip');
const tooLong = NAME + 'x'.repeat(300);
const zip = () => createZip({ a: 'a' });
const body = () => {};
const drain = async (stream) => finished((await stream).resume());

function expectEscaped(error) {
  expect(error.message).not.toMatch(RAW);
  expect(error.message).toMatch(/a\\(x1b|u001b)\[2J/);
  expect(error.message).not.toMatch(/\\\\(x1b|u001b)/);
  expect(error.stack.split('\n')[0]).toContain(error.message);
  for (const exact of [error.path, error.dest, error.entry]) expect(exact ?? '').not.toContain('\\x1b');
  if (error.syscall) expect(`${error.path} ${error.dest}`).toContain(NAME);
  if (error.cause instanceof Error) expect(error.cause.message).not.toMatch(RAW);
}

/** Runs `use` with a file that has the name, and that someone has replaced with a link to itself. */
const withBrokenFile = (use) => () =>
  tempscope.withTempFile(
    (file) => {
      fs.unlinkSync(file.path);
      fs.symlinkSync(file.path, file.path);
      return use(file);
    },
    { name: NAME },
  );
const withDir = (use) => () => tempscope.withTempDir(use, { prefix: NAME, files: { a: 'a' } });
const withRemovedDir = (use) =>
  withDir((dir) => {
    fs.rmSync(dir.path, { recursive: true });
    fs.writeFileSync(dir.path, '');
    return use(dir);
  });
const withStuckDir = (use) =>
  withDir((dir) =>
    withFaults(
      (call, [path]) => (call === 'rmdir' && path === dir.path ? 'EIO' : undefined),
      () => use(dir),
    ),
  );
const withArchive = (use) => async () => {
  const archive = await tempscope.openArchive(zip());
  try {
    return await use(archive);
  } finally {
    await archive.dispose();
  }
};
/** The call and its synchronous twin. */
const twins = (owner, name, wrap, ...args) =>
  Object.fromEntries([name, `${name}Sync`].map((each) => [`${owner}.${each}`, wrap((it) => it[each](...args))]));

const FAILING_CALLS = {
  'TempFile.create': () => TempFile.create({ parent: missing() }),
  'TempFile.createSync': () => TempFile.createSync({ parent: missing() }),
  'TempFile.download': () => TempFile.download(new Response('a'), { parent: missing() }),
  ...twins('TempFile', 'read', withBrokenFile),
  ...twins('TempFile', 'readJson', withBrokenFile),
  ...twins('TempFile', 'write', withBrokenFile, 'a'),
  ...twins('TempFile', 'writeJson', withBrokenFile, 1),
  'TempFile.createReadStream': withBrokenFile((file) => drain(file.createReadStream())),
  'TempFile.createWriteStream': withBrokenFile((file) => finished(file.createWriteStream().end('a'))),
  'TempFile.persist': () => tempscope.withTempFile((file) => file.persist(blocked())),
  'TempDir.create': () => TempDir.create({ files: { [tooLong]: 'a' } }),
  'TempDir.createSync': () => TempDir.createSync({ from: missing() }),
  ...twins('TempDir', 'read', withDir, NAME),
  ...twins('TempDir', 'readJson', withDir, NAME),
  ...twins('TempDir', 'write', withDir, tooLong, 'a'),
  ...twins('TempDir', 'writeJson', withDir, tooLong, 1),
  ...twins('TempDir', 'exists', withDir, `../${NAME}`),
  ...twins('TempDir', 'mkdir', withDir, tooLong),
  ...twins('TempDir', 'rm', withDir, `../${NAME}`),
  ...twins('TempDir', 'cp', withDir, `missing/${NAME}`),
  ...twins('TempDir', 'mv', withDir, 'a', tooLong),
  ...twins('TempDir', 'list', withDir, NAME),
  ...twins('TempDir', 'snapshot', withRemovedDir),
  ...twins('TempDir', 'diff', withRemovedDir, {}),
  ...twins('TempDir', 'dispose', withStuckDir),
  'TempDir.resolve': withDir((dir) => dir.resolve('..', NAME)),
  'TempDir.createReadStream': withDir((dir) => drain(dir.createReadStream(NAME))),
  'TempDir.persist': withDir((dir) => dir.persist(inWork(tooLong))),
  'TempDir.keep': withDir((dir) => dir.dispose().then(() => dir.keep())),
  'TempDir.share': withDir((dir) => dir.dispose().then(() => dir.share())),
  'TempSpool.create': () => TempSpool.create({ parent: missing(), maxMemory: 0, content: 'a' }),
  'TempScope.file': () => new TempScope().file({ parent: missing() }),
  'TempScope.dir': () => new TempScope().dir({ from: missing() }),
  'TempUnzip.create': () => TempUnzip.create(missing()),
  'TempUnzip.createSync': () => TempUnzip.createSync(missing()),
  'Archive.read': withArchive((archive) => archive.read(NAME)),
  'Archive.stream': withArchive((archive) => archive.stream(NAME)),
  withTempFile: () => tempscope.withTempFile(body, { parent: missing() }),
  withTempFileSync: () => tempscope.withTempFileSync(body, { parent: blocked() }),
  withTempDir: () => tempscope.withTempDir(body, { from: missing() }),
  withTempDirSync: () => tempscope.withTempDirSync(body, { files: { [tooLong]: 'a' } }),
  withTempScope: () => tempscope.withTempScope((scope) => scope.dir({ parent: missing() })),
  withExtractedZip: () => tempscope.withExtractedZip(missing(), body),
  withExtractedZipSync: () => tempscope.withExtractedZipSync(blocked(), body),
  extract: () => tempscope.extract(zip(), blocked()),
  extractSync: () => tempscope.extractSync(missing(), inWork('out')),
  extractOnce: () => tempscope.extractOnce(zip(), inWork(tooLong)),
  openArchive: () => tempscope.openArchive(missing()),
  openEntry: () => tempscope.openEntry(missing(), 'a'),
  withEntry: () => tempscope.withEntry(zip(), NAME, body),
  openPath: () => tempscope.openPath(missing()),
  pack: () => tempscope.pack({ a: 'a' }, blocked()),
  streamZip: () => drain(tempscope.streamZip(missing())),
  streamTar: () => drain(tempscope.streamTar(blocked())),
  createZip: () => createZip({ [`../${NAME}`]: 'a' }),
  file: () => createZip({ a: tempscope.file('a', { mode: NAME }) }),
  symlink: () => createZip({ a: tempscope.symlink(`${NAME}\0`) }),
  sweep: () => tempscope.sweep({ parent: missing() }),
  configure: () => tempscope.configure({ [NAME]: true }),
  disposeAll: withStuckDir(() => tempscope.disposeAll()),
  disposeAllSync: withStuckDir(() => tempscope.disposeAllSync()),
  toResponse: withBrokenFile((file) => http.toResponse(file)),
  sendFile: withBrokenFile((file) => {
    const request = new IncomingMessage(new Socket());
    return http.sendFile(request, new ServerResponse(request), file);
  }),
};

test('a TempError escapes its message once, and keeps path and entry exact', () => {
  const error = new TempError('ERR_TEMP_PATH', `${NAME} ${ESCAPED} é`, { path: NAME, entry: NAME });
  expect(error).toMatchObject({ message: `${ESCAPED} ${ESCAPED} é`, path: NAME, entry: NAME });
  expectEscaped(error);
});

describe('with control characters in a name', () => {
  skipAllIf(isWindows, 'Windows allows no control characters in names');

  test.each(Object.entries(FAILING_CALLS))('the error of %s is escaped', async (_, call) => {
    expectEscaped(await thrownBy(call));
  });

  test('the table above has every exported function that can fail', () => {
    const covered = Object.keys(FAILING_CALLS).map((name) => name.split('.')[0]);
    const exported = Object.entries({ ...tempscope, ...http }).filter(([, value]) => typeof value === 'function');
    const uncovered = exported.map(([name]) => name).filter((name) => !covered.includes(name));
    expect(uncovered.sort()).toEqual(['TempError', 'leftovers']);
  });

  test('warnings are escaped', async () => {
    const warnings = await warningsDuring(async (seen) => {
      TempFile.createSync({ [NAME]: true }).disposeSync();
      await withStuckDir(async (dir) => {
        dir.disposeWith(AbortSignal.abort());
        await expect.poll(() => seen.length).toBe(2);
      })();
    });
    expect(warnings.map(({ code }) => code)).toEqual(['UNKNOWN_OPTION', 'ERR_TEMP_CLEANUP']);
    for (const { message } of warnings) {
      expect(message).toContain(ESCAPED);
      expect(message).not.toMatch(RAW);
    }
  });

  const thrower = (error) => () => {
    throw error;
  };
  const failingStream = (error) => new Readable({ read: () => {} }).on('error', body).destroy(error);
  const abortedSoon = (reason) => {
    const controller = new AbortController();
    queueMicrotask(() => controller.abort(reason));
    return controller.signal;
  };
  const template = () => plant('template', { a: 'a' });

  test.each([
    ['a body', (error) => tempscope.withTempDir(thrower(error))],
    ["a template's filter", (error) => TempDir.createSync({ from: template(), filter: thrower(error) })],
    ["an archive's filter", (error) => tempscope.extract(zip(), inWork('out'), { filter: thrower(error) })],
    ['onProgress', (error) => TempUnzip.create(zip(), { onProgress: thrower(error) })],
    ['the filter of pack', (error) => tempscope.pack(template(), inWork('a.zip'), { filter: thrower(error) })],
    ['the filter of streamZip', (error) => drain(tempscope.streamZip(template(), { filter: thrower(error) }))],
    ['a stream of content', (error) => TempFile.create({ content: failingStream(error) })],
    ['a stream in a tree', (error) => tempscope.pack({ a: failingStream(error) }, inWork('a.tar'))],
    ['a stream of an archive', (error) => tempscope.extract(failingStream(error), inWork('out'))],
    ['an abort', (error) => tempscope.extract(zip(), inWork('out'), { signal: abortedSoon(error) })],
  ])("the caller's own system error from %s arrives untouched", async (_, call) => {
    const own = await thrownBy(() => fs.statSync(join(box.work, NAME)));
    const { message, stack } = own;
    expect(await thrownBy(() => call(own))).toBe(own);
    expect(own).toMatchObject({ message, stack });
    expect(own.message).toContain(NAME);
  });
});
