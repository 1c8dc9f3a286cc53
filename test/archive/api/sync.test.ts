import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { TempFile, TempUnzip, withExtractedZipSync } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { PASSWORD } from '../../../fixtures/contents.mjs';
import { noise, rawTar, rawZip } from '../../support/build-archive.js';
import { runProgram } from '../../support/child.js';
import { box, coded, fixture, inWork, openFiles, resourcesIn, thrownBy, treeOf } from '../../support/sandbox.js';
import { refusal, unpack } from '../../support/unpack.js';

const quiet = { onWarning() {} };
const unpackSync = (source, options) =>
  withExtractedZipSync(source, ({ path, entries, warnings }) => ({ tree: treeOf(path), entries, warnings }), {
    ...quiet,
    ...options,
  });

const members = [
  { name: 'top/small', data: 'small' },
  { name: 'top/stored', data: 'stored', method: 0 },
  { name: 'top/large', data: noise(1_500_000).toString('hex') },
  { name: '/top/absolute', data: 'absolute' },
];

describe.each([
  ['zip', rawZip],
  ['tar', rawTar],
  ['tgz', (list) => gzipSync(rawTar(list), { level: 1 })],
])('a %s', (_, build) => {
  const bytes = build(members);

  test.each([[{}], [{ strip: 'auto' }], [{ strip: 1, filter: ({ name }) => name !== 'large' }]])(
    'gives what the asynchronous call gives, with %o',
    async (options) => {
      await using file = await TempFile.create({ content: bytes });
      const { tree, entries, warnings } = await unpack(bytes, options);
      for (const source of [bytes, file, file.path])
        expect(unpackSync(source, options)).toEqual({ tree, entries, warnings });
      expect(openFiles()).toEqual([]);
    },
  );

  test.each([
    ['cut short', bytes.subarray(0, bytes.length >> 1), {}],
    ['unsafe', build([{ name: '../x' }]), {}],
    ['over a limit', bytes, { limits: { maxBytes: 1e6 } }],
  ])('that is %s gives the same error, and leaves nothing', async (_, bad, options) => {
    fs.writeFileSync(inWork('bad'), bad);
    const { code, message } = await refusal(inWork('bad'), options);
    expect(await thrownBy(() => TempUnzip.createSync(inWork('bad'), options))).toMatchObject({ code, message });
    expect([code, resourcesIn(), openFiles()]).toEqual([expect.stringMatching(/^ERR_ARCHIVE_/), [], []]);
  });

  test('can be aborted from a callback', async () => {
    const controller = new AbortController();
    const options = { ...quiet, signal: controller.signal, onProgress: () => controller.abort('enough') };
    expect([await thrownBy(() => TempUnzip.createSync(bytes, options)), resourcesIn()]).toEqual(['enough', []]);
  });

  test('leaves nothing if the process exits while a file is open', async () => {
    fs.writeFileSync(inWork('archive'), bytes);
    for (const call of ['TempUnzip.createSync', 'await TempUnzip.create']) {
      const { code, stderr } = await runProgram(
        `${call}('archive', { onWarning() {}, onProgress: ({ bytes }) => bytes > 1e5 && process.exit(3) });`,
      );
      expect([code, stderr, fs.readdirSync(box.temp)]).toEqual([3, '', []]);
    }
  });
});

test.each(['aes128.zip', 'deflate64.zip', 'zip64.zip'])('%s is read synchronously too', async (name) => {
  const options = { password: PASSWORD };
  expect(unpackSync(fixture(name), options).tree).toEqual((await unpack(fixture(name), options)).tree);
});

test('a hard link to a file that was left out gets its content', () => {
  const bytes = gzipSync(
    rawTar([...members, ...['large', 'small'].map((name) => ({ name, flag: '1', target: `top/${name}` }))]),
  );
  expect(unpackSync(bytes, { filter: ({ name }) => !name.includes('/') }).tree).toEqual({
    small: 'small',
    large: members[2].data,
  });
});

test.each([
  ['a stream', () => Readable.from([])],
  ['a Blob', () => new Blob([])],
  ['a URL', () => new URL('http://127.0.0.1:1/a.zip')],
])('%s is refused with the call to use', (_, make) => {
  expect(() => TempUnzip.createSync(make())).toThrow(coded('ERR_TEMP_OPTION', /await TempUnzip\.create\(/));
});

test('a body that returns a promise is refused, and the folder goes', () => {
  expect(() => withExtractedZipSync(rawZip([]), async () => {})).toThrow(coded('ERR_TEMP_OPTION', /promise/));
  expect(resourcesIn()).toEqual([]);
});

test.each(['project.tar.xz', 'solid.7z', 'xz.zip'])('%s is refused with the calls that read it', (name) => {
  expect(() => TempUnzip.createSync(fixture(name))).toThrow(coded('ERR_ARCHIVE_UNSUPPORTED', /synchronous.*await/));
  expect([resourcesIn(), openFiles()]).toEqual([[], []]);
});
