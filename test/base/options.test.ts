import { dirname } from 'node:path';
import { buffer } from 'node:stream/consumers';
import * as tempscope from 'tempscope';
import { toResponse } from 'tempscope/http';
import { afterEach, expect, test } from 'vitest';
import { box, coded, fixture, inWork, thrownBy, treeOf, warningsDuring } from '../support/sandbox.js';

const { createZip, extract, streamZip, TempDir, TempFile, TempScope, TempSpool, TempUnzip } = tempscope;
const ZIP = createZip({ a: 'a' });
const nothing = () => {};

afterEach(() => tempscope.disposeAll());

/** Calls that ignored unknown options in version 0.1. */
const LENIENT = {
  'TempFile.create': (options) => TempFile.create(options),
  'TempFile.createSync': (options) => TempFile.createSync(options),
  'TempDir.create': (options) => TempDir.create(options),
  'TempDir.createSync': (options) => TempDir.createSync(options),
  'TempSpool.create': (options) => TempSpool.create(options),
  'TempUnzip.create': (options) => TempUnzip.create(ZIP, options),
  'scope.file': (options) => new TempScope().file(options),
  'scope.dir': (options) => new TempScope().dir(options),
  withTempFile: (options) => tempscope.withTempFile(nothing, options),
  withTempDir: (options) => tempscope.withTempDir(nothing, options),
  withTempFileSync: (options) => tempscope.withTempFileSync(nothing, options),
  withTempDirSync: (options) => tempscope.withTempDirSync(nothing, options),
  withExtractedZip: (options) => tempscope.withExtractedZip(ZIP, nothing, options),
  extract: (options) => extract(createZip({}), inWork('out'), options),
  openArchive: async (options) => (await tempscope.openArchive(ZIP, options)).dispose(),
  openEntry: async (options) => buffer(await tempscope.openEntry(ZIP, 'a', options)),
  withEntry: (options) => tempscope.withEntry(ZIP, 'a', buffer, options),
  openPath: async (options) => buffer(await tempscope.openPath(`${fixture('sample.zip')};VERSION`, options)),
  streamZip: (options) => buffer(streamZip({}, options)),
  persist: (options) => TempFile.createSync().persist(inWork('file'), { overwrite: true, ...options }),
  createReadStream: (options) => buffer(TempFile.createSync().createReadStream(options)),
  file: (options) => tempscope.file('', options),
  sweep: (options) => tempscope.sweep(options),
  toResponse: async (options) => (await toResponse(TempFile.createSync(), options)).text(),
};

const STRICT = {
  'TempFile.download': (options) => TempFile.download(new Response('a'), options),
  'TempUnzip.createSync': (options) => TempUnzip.createSync(ZIP, options),
  withExtractedZipSync: (options) => tempscope.withExtractedZipSync(ZIP, nothing, options),
  extractSync: (options) => tempscope.extractSync(ZIP, inWork('out'), options),
  extractOnce: (options) => tempscope.extractOnce(ZIP, inWork('out'), options),
  pack: (options) => tempscope.pack({}, inWork('out.zip'), options),
  streamTar: (options) => buffer(tempscope.streamTar({}, options)),
  rm: (options) => TempDir.createSync().rm('a', options),
};

test.each(Object.keys(LENIENT))('%s warns once for each unknown option, and goes on', async (name) => {
  const warnings = await warningsDuring(async () => {
    for (const _ of [1, 2]) await LENIENT[name]({ first: 1, second: 2, unset: undefined });
  });
  const about = (key) => coded('UNKNOWN_OPTION', new RegExp(`^${name} has no option "${key}"`));
  expect(warnings).toEqual([about('first'), about('second')]);
});

test.each(Object.keys(STRICT))('%s refuses an unknown option, and does nothing', async (name) => {
  expect(await thrownBy(() => STRICT[name]({ first: 1 }))).toEqual(coded('ERR_TEMP_OPTION', /no option "first"/));
  expect(treeOf(box.work)).toEqual({});
});

test.each(Object.entries({ ...LENIENT, ...STRICT }))('%s takes undefined for every option', async (_, call) => {
  const names = `parent prefix extension name content maxBytes mode signal files from filter maxMemory keepOnError strip
    encoding password symlinks limits onProgress onWarning skipMacMetadata integrity onDownload headers retries fetch
    stallTimeout overwrite update mtime level root format gzip start end disposeOnClose olderThan dryRun filename`;
  const options = Object.fromEntries(names.split(/\s+/).map((name) => [name, undefined]));
  expect(await warningsDuring(() => call(options))).toEqual([]);
});

test('a TempDir stands for its path, until it is disposed', async () => {
  const dir = await TempDir.create({ files: { b: 'b' } });
  await extract(ZIP, dir);
  await tempscope.pack(dir, inWork('packed.zip'));
  const copies = [await TempDir.create({ from: dir }), await TempUnzip.create(inWork('packed.zip'))];
  for (const { path } of copies) expect(treeOf(path)).toEqual({ a: 'a', b: 'b' });
  expect(dirname(TempFile.createSync({ parent: dir }).path)).toBe(dir.path);
  expect((await tempscope.sweep({ parent: dir })).removed).toEqual([]);

  await dir.dispose();
  const calls = [
    () => TempFile.create({ parent: dir }),
    () => TempDir.create({ from: dir }),
    () => extract(ZIP, dir),
    () => streamZip(dir),
  ];
  for (const call of calls) expect(await thrownBy(call)).toEqual(coded('ERR_TEMP_DISPOSED'));
});

test('no internal setting is read from the options', async () => {
  const options = { parent: inWork('missing'), origin: 'forged', kind: 'forged', tmpdir: box.work };
  await warningsDuring(async () => {
    for (const name of ['TempFile.create', 'TempDir.create', 'TempUnzip.create'])
      await expect(LENIENT[name](options)).rejects.toEqual(coded('ENOENT', /\(from the parent option\)/));
  });
});
