import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { gunzipSync, gzipSync } from 'node:zlib';
import { extract, extractOnce } from 'tempscope';
import { expect, test } from 'vitest';
import { rawTar, rawZip } from '../../support/build-archive.js';
import { cli } from '../../support/cli.js';
import {
  coded,
  exists,
  fixture,
  inWork,
  modeOf,
  plant,
  posixTest,
  thrownBy,
  treeOf,
  warningsDuring,
} from '../../support/sandbox.js';
import { listen } from '../../support/server.js';
import { unpack } from '../../support/unpack.js';

const PROGRAM = '#!/bin/sh\necho hello\n';
const asFile = { name: 'tool' };
const digestOf = (bytes) => createHash('sha256').update(bytes).digest('hex');
async function saved(source, options) {
  await extractOnce(source, inWork('cache'), { asFile, ...options });
  return fs.readFileSync(inWork('cache/tool'));
}

test.each([
  ['bare', Buffer.from(PROGRAM)],
  ['gzipped', gzipSync(PROGRAM)],
])('a %s program is downloaded once, and integrity is that of the source', async (_, bytes) => {
  let requests = 0;
  const url = new URL(await listen((_request, response) => requests++ + response.end(bytes)));
  const error = await thrownBy(() => saved(url, { integrity: digestOf('other') }));
  expect([error.code, exists(inWork('cache'))]).toEqual(['ERR_TEMP_INTEGRITY', false]);
  for (const fresh of [true, false]) {
    const options = { asFile, integrity: digestOf(bytes) };
    expect(await extractOnce(url, inWork('cache'), options)).toEqual({ path: inWork('cache'), fresh });
  }
  expect([treeOf(inWork('cache')), requests]).toEqual([{ tool: PROGRAM }, 2]);
});

test.each(['xz', 'zst', 'bz2'])('%s is undone, and the tar inside stays a file', async (ending) => {
  const path = fixture(`project.tar.${ending}`);
  const tar = await saved(fs.createReadStream(path));
  expect(tar.toString('latin1', 257, 262)).toBe('ustar');
  expect((await unpack(tar)).tree).toEqual((await unpack(path)).tree);
});

test.each([
  ['a zip', rawZip([{ name: 'a' }])],
  ['an empty file', Buffer.alloc(0)],
  ['another compression', fs.readFileSync(fixture('project.tar.lz'))],
])('%s is saved as it is', async (_, bytes) => {
  expect(await saved(bytes)).toEqual(bytes);
});

test('only one compression is undone', async () => {
  expect(`${gunzipSync(await saved(gzipSync(gzipSync(PROGRAM))))}`).toBe(PROGRAM);
});

test('a name that ends in a number is not taken for one part of a set', async () => {
  plant('', { 'tool-1.001': 'one', 'tool-1.002': 'two' });
  expect(`${await saved(inWork('tool-1.002'))}`).toBe('two');
});

test.each([
  ['cut short', gzipSync(PROGRAM).subarray(0, -3), {}, 'ERR_ARCHIVE_CORRUPT'],
  ['over maxBytes', Buffer.from(PROGRAM), { limits: { maxBytes: 5 } }, 'ERR_ARCHIVE_LIMIT'],
  ['over maxBytes once inflated', gzipSync(Buffer.alloc(1e6)), { limits: { maxBytes: 1e5 } }, 'ERR_ARCHIVE_LIMIT'],
])('a source that is %s leaves nothing', async (_, bytes, options, code) => {
  expect([(await thrownBy(() => saved(bytes, options))).code, fs.readdirSync(inWork())]).toEqual([code, []]);
});

posixTest.each([
  [undefined, 0o644],
  [0o777, 0o777],
  [0o500, 0o500],
])('the mode %o is exact', async (mode, expected) => {
  await extractOnce(Buffer.from(PROGRAM), inWork('cache'), { asFile: { name: 'bin/tool', mode } });
  expect(modeOf(inWork('cache/bin/tool'))).toBe(expected);
});

test('map sees the file, with its size', async () => {
  await saved(Readable.from([gzipSync(PROGRAM)]), { map: ({ size }) => ({ mtime: size * 1000 }) });
  expect(fs.statSync(inWork('cache/tool')).mtimeMs).toBe(PROGRAM.length * 1000);
});

test.each([
  'tool',
  null,
  {},
  { name: '' },
  { name: '../tool' },
  { name: '/tool' },
  { name: 'bin/' },
  { name: '.' },
  { name: 'tool', mode: '755' },
  { name: 'tool', mod: 0o755 },
])('asFile: %j is refused, even if the folder is filled', async (bad) => {
  const call = () => extractOnce(Buffer.from(PROGRAM), plant('cache', { tool: '' }), { asFile: bad });
  expect(await thrownBy(call)).toEqual(coded('ERR_TEMP_OPTION', /asFile|mode/));
});

test('extract warns of it, and opens the archive', async () => {
  const warnings = await warningsDuring(() => extract(rawTar([{ name: 'a' }]), inWork('out'), { asFile }));
  expect([warnings, treeOf(inWork('out'))]).toEqual([[coded('UNKNOWN_OPTION', /asFile/)], { a: '' }]);
});

posixTest('the command has --as-file and --mode', async () => {
  const flags = ['--once', '--as-file', 'tool', '--mode', '755'];
  expect(await cli(['extract', '-', 'cache', ...flags], { input: gzipSync(PROGRAM) })).toMatchObject({ code: 0 });
  expect([treeOf(inWork('cache')), modeOf(inWork('cache/tool'))]).toEqual([{ tool: PROGRAM }, 0o755]);
  for (const bad of [flags.slice(1), ['--once', '--mode', '755'], flags.with(-1, '798')])
    expect((await cli(['extract', '-', 'other', ...bad], { input: '' })).code).toBe(2);
});
