import { once } from 'node:events';
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { pathToFileURL } from 'node:url';
import { leftovers, TempDir, TempError, TempFile } from 'tempscope';
import { describe, expect, test } from 'vitest';
import {
  asOrdinaryUser,
  box,
  coded,
  exists,
  inWork,
  modeOf,
  openFiles,
  posixTest,
  resourcesIn,
  text,
  thrownBy,
  windowsTest,
} from '../support/sandbox.js';

describe('creation', () => {
  test('makes an empty file directly in the temp root, and holds no descriptor', async () => {
    await using file = await TempFile.create();
    expect(dirname(file.path)).toBe(box.temp);
    expect(text(file.path)).toBe('');
    expect(openFiles()).toEqual([]);
    expect(leftovers()).toEqual([{ path: file.path, kind: 'file', createdAt: expect.any(Date) }]);
  });

  posixTest('is private unless a mode is given', async () => {
    using plain = TempFile.createSync();
    await using script = await TempFile.create({ mode: 0o777, content: 'x' });
    using named = TempFile.createSync({ name: 'a.txt' });
    using dir = TempDir.createSync();
    expect([plain.path, script.path, named.path, dirname(named.path), dir.path].map(modeOf)).toEqual([
      0o600, 0o777, 0o600, 0o700, 0o700,
    ]);
  });

  test.each(['.tar.gz', 'txt', '-XXXXXX.json'])('uses the extension %s exactly', (extension) => {
    using file = TempFile.createSync({ prefix: 'XXXXXX-', extension });
    expect(basename(file.path)).toMatch(new RegExp(`^XXXXXX-ts[0-9a-f]{20}${extension}$`));
  });

  test.each(['..dots', '"quoted"', "it's"].filter((name) => process.platform !== 'win32' || !name.includes('"')))(
    'takes the prefix %s as it is',
    (prefix) => {
      using file = TempFile.createSync({ prefix });
      expect(basename(file.path).startsWith(prefix)).toBe(true);
      expect(resourcesIn()).toEqual([basename(file.path)]);
    },
  );

  test('gives an exact name a private folder that goes with it', async () => {
    const file = await TempFile.create({ name: 'résumé.pdf', content: 'x' });
    expect(basename(file.path)).toBe('résumé.pdf');
    await file.dispose();
    expect(exists(dirname(file.path))).toBe(false);
  });

  posixTest('resolves links in the parent, and takes a URL', () => {
    fs.symlinkSync(box.work, join(box.base, 'alias'));
    using file = TempFile.createSync({ parent: pathToFileURL(join(box.base, 'alias')) });
    expect(dirname(file.path)).toBe(box.work);
  });

  posixTest('notices when the parent has become a link', () => {
    fs.mkdirSync(inWork('parent'));
    TempFile.createSync({ parent: inWork('parent') }).disposeSync();
    fs.renameSync(inWork('parent'), inWork('moved'));
    fs.symlinkSync('moved', inWork('parent'));
    using file = TempFile.createSync({ parent: inWork('parent') });
    expect(resourcesIn(inWork('moved')).map((name) => inWork('moved', name))).toEqual([file.path]);
  });

  test.each([
    ['a string', () => 'héllo'],
    ['part of a buffer', () => new Uint8Array(Buffer.from('--héllo--')).subarray(2, 8)],
    ['a Blob', () => new Blob(['hé', 'llo'])],
    ['a Node stream', () => Readable.from(['hé', Buffer.from('llo')])],
    ['a web stream', () => new Response('héllo').body],
    [
      'an async iterable',
      async function* () {
        yield* ['hé', 'llo'];
      },
    ],
  ])('writes %s', async (_, content) => {
    await using file = await TempFile.create({ content: content() });
    expect(await file.read('utf8')).toBe('héllo');
  });

  test.each([
    { prefix: 'a/b' },
    { prefix: 'a\\b' },
    { prefix: 'a\0' },
    { prefix: 'é'.repeat(128) },
    { prefix: 7 },
    { extension: '/../x' },
    { extension: 'x'.repeat(250) },
    { name: '../x' },
    { name: '..' },
    { name: '' },
    { name: 'é'.repeat(128) },
    { name: 'a', extension: '.b' },
    { content: 5 },
    { content: null },
    { maxBytes: -1 },
    { mode: '600' },
    { signal: {} },
    { parent: '' },
    { parent: new URL('https://example.com') },
    null,
  ])('refuses %j before making anything', async (options) => {
    expect(await thrownBy(() => TempFile.create(options))).toEqual(coded('ERR_TEMP_OPTION'));
    expect(await thrownBy(() => TempFile.createSync(options))).toBeInstanceOf(TempError);
    expect(fs.readdirSync(box.temp)).toEqual([]);
  });

  windowsTest.each(['nul', 'NUL.txt', 'com1', 'report.', 'report ', 'a:b', 'what?'])(
    'refuses the name %j, which other programs on Windows could not open',
    async (name) => {
      await expect(TempFile.create({ name })).rejects.toEqual(coded('ERR_TEMP_OPTION', /^name must be usable/));
      expect(fs.readdirSync(box.temp)).toEqual([]);
    },
  );

  posixTest.each([
    [0o600, 0o700],
    [0o640, 0o710],
    [0o644, 0o711],
  ])('lets whoever may read a named file of mode %i pass through its folder', (mode, folderMode) => {
    using file = TempFile.createSync({ name: 'a', mode });
    expect([modeOf(file.path), modeOf(dirname(file.path))]).toEqual([mode, folderMode]);
  });

  test('names a missing temp root and where it came from', async () => {
    Object.assign(process.env, { TMPDIR: inWork('gone'), TEMP: inWork('gone') });
    const error = await thrownBy(() => TempFile.create());
    expect(error).toEqual(coded('ENOENT', /gone \(from the (TMPDIR|TEMP) environment variable\)/));
    expect(exists(inWork('gone'))).toBe(false);
  });

  posixTest('names an unwritable parent', () =>
    asOrdinaryUser(async () => {
      fs.chmodSync(box.work, 0o500);
      expect(await thrownBy(() => TempDir.createSync({ parent: box.work }))).toEqual(
        coded('EACCES', /work \(from the parent option\)/),
      );
    }),
  );

  test('leaves nothing when the content fails, is too large or is aborted', async () => {
    const failure = new Error('source');
    async function* failing() {
      yield 'a';
      throw failure;
    }
    await expect(TempFile.create({ content: failing() })).rejects.toBe(failure);
    await expect(TempFile.create({ content: 'abc', maxBytes: 2 })).rejects.toEqual(coded('ERR_TEMP_LIMIT', /maxBytes/));
    await expect(TempFile.create({ content: Readable.from(['ab', 'c']), maxBytes: 2 })).rejects.toEqual(
      coded('ERR_TEMP_LIMIT'),
    );

    const silent = new PassThrough();
    const controller = new AbortController();
    const creating = TempFile.create({ content: silent, signal: controller.signal });
    setImmediate(() => controller.abort(failure));
    await expect(creating).rejects.toBe(failure);
    expect(silent.destroyed).toBe(true);
    await expect(TempFile.create({ signal: controller.signal })).rejects.toBe(failure);
    expect(resourcesIn()).toEqual([]);
  });
});

describe('use', () => {
  test('write replaces, in the order of the calls', async () => {
    await using file = await TempFile.create({ content: 'a long first text' });
    await Promise.all([file.write(Readable.from(['slow', 'er'])), file.write('last')]);
    expect(await file.read()).toEqual(Buffer.from('last'));
  });

  test('streams write and read, and maxBytes holds for them', async () => {
    await using file = await TempFile.create({ maxBytes: 4 });
    await pipeline(Readable.from(['ab', 'cd']), file.createWriteStream());
    expect(Buffer.concat(await file.createReadStream({ start: 1 }).toArray()).toString()).toBe('bcd');
    await expect(pipeline(Readable.from(['abc', 'de']), file.createWriteStream())).rejects.toEqual(
      coded('ERR_TEMP_LIMIT'),
    );
  });

  test('disposeOnClose removes it after the stream', async () => {
    const file = await TempFile.create({ content: 'x' });
    await once(file.createReadStream({ disposeOnClose: true }).resume(), 'close');
    await expect.poll(() => file.disposed).toBe(true);
    expect(exists(file.path)).toBe(false);
  });

  test('every method refuses after disposal, and none brings the file back', async () => {
    const file = await TempFile.create();
    await file.dispose();
    const calls = [
      () => file.write('x'),
      () => file.read(),
      () => file.createWriteStream(),
      () => file.createReadStream(),
      () => file.share(),
      () => file.keep(),
      () => file.persist(inWork('x')),
    ];
    for (const call of calls) expect(await thrownBy(call)).toEqual(coded('ERR_TEMP_DISPOSED'));
    expect(exists(file.path)).toBe(false);
  });

  posixTest('never writes through a link that took its place', async () => {
    await using file = await TempFile.create();
    fs.writeFileSync(inWork('mine'), 'mine');
    fs.unlinkSync(file.path);
    fs.symlinkSync(inWork('mine'), file.path);
    await expect(file.write('x')).rejects.toEqual(coded('ELOOP'));
    expect(text(inWork('mine'))).toBe('mine');
  });
});
