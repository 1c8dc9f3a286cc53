import fs from 'node:fs';
import { Readable } from 'node:stream';
import { text as readText } from 'node:stream/consumers';
import AdmZip from 'adm-zip';
import {
  createZip,
  extract,
  openArchive,
  openEntry,
  openPath,
  TempDir,
  TempUnzip,
  withEntry,
  withExtractedZip,
  withExtractedZipSync,
} from 'tempscope';
import { expect, test } from 'vitest';
import { box, coded, inWork, modeOf, posixTest, thrownBy, treeOf, warningsDuring } from '../../support/sandbox.js';

const zip = createZip({ 'docs/Read.me': 'text' });

test.each([
  ['extract', (options) => extract(zip, inWork('out'), { ...options, overwrite: true })],
  ['TempUnzip.create', async (options) => (await TempUnzip.create(zip, options)).dispose()],
  ['withExtractedZip', (options) => withExtractedZip(zip, () => {}, { ...options, keepOnError: false })],
  ['openArchive', async (options) => (await openArchive(zip, options)).dispose()],
  ['openEntry', async (options) => readText(await openEntry(zip, 'docs/Read.me', options))],
  ['withEntry', (options) => withEntry(zip, 'docs/Read.me', readText, options)],
  ['openPath', async (options) => readText(await openPath(`${inWork('a.zip')};docs/Read.me`, options))],
])('%s warns once of an unknown option, and names the right one', async (name, call) => {
  fs.writeFileSync(inWork('a.zip'), zip);
  const warnings = await warningsDuring(async () => {
    for (let round = 0; round < 2; round++) await call({ stripComponents: 1, strip: undefined, other: undefined });
  });
  expect(warnings).toEqual([coded('UNKNOWN_OPTION', `^${name} has no option "stripComponents".*"strip"`)]);
});

test.each([
  ['TempUnzip.createSync', (options) => TempUnzip.createSync(zip, options)],
  ['withExtractedZipSync', (options) => withExtractedZipSync(zip, () => {}, options)],
])('%s refuses an unknown option', (name, call) => {
  expect(() => call({ pasword: 'x' })).toThrow(coded('ERR_TEMP_OPTION', `^${name} .*"password"`));
});

test.each([
  ['the folder in an option', () => extract(zip, { dir: 'out' }), /extract\(source, folder, options\)/],
  ['everything in one object', () => extract({ file: 'a.tgz', cwd: 'out' }), /extract\(file, folder, options\)/],
  ['no folder', () => extract(zip), /withExtractedZip/],
  ['overwrite as an argument', () => extract(zip, inWork('out'), true), /\{ overwrite: true \}/],
  ['a callback', () => extract(zip, inWork('out'), () => {}), /no callback/],
  ['an AdmZip', () => extract(new AdmZip(zip), inWork('out')), /toBuffer\(\)/],
  ['a promise', () => extract(Promise.resolve(zip), inWork('out')), /await fetch/],
  ['Base64', () => extract(zip.toString('base64'), inWork('out')), /Buffer\.from/],
  ['a file that was read as text', () => extract(zip.toString(), inWork('out')), /without an encoding/],
  ['a pattern as filter', () => extract(zip, inWork('out'), { filter: /\.me$/ }), /entry\.name/],
  ['a folder for TempUnzip', () => TempUnzip.create(zip, 'out'), /extract\(source, folder\)/],
  ['a password as an argument', () => openArchive(zip, 'secret'), /^(?!.*secret).*\{ password \}/],
  ['the options before the body', () => withExtractedZip(zip, {}, () => {}), /come after the body/],
])('the slip of passing %s is named', async (_, call, advice) => {
  expect([await thrownBy(call), fs.readdirSync(box.work)]).toEqual([coded('ERR_TEMP_OPTION', advice), []]);
});

test('a name that is nearly right gets the right one', async () => {
  await using archive = await openArchive(zip);
  for (const name of ['Read.me', 'docs\\Read.me', 'docs/READ.ME'])
    await expect(archive.read(name)).rejects.toEqual(coded('ERR_ARCHIVE_NO_ENTRY', /mean "docs\/Read.me"/));
  await expect(archive.read(archive.entries[1])).rejects.toEqual(coded('ERR_TEMP_OPTION', /\.name/));
});

test('a TempDir is a destination and a parent while it lives', async () => {
  const dir = await TempDir.create();
  await extract(zip, dir);
  expect(treeOf(dir.path)).toEqual({ 'docs/Read.me': 'text' });
  expect(await withExtractedZip(zip, ({ path }) => path.startsWith(dir.path), { parent: dir })).toBe(true);
  await dir.dispose();
  await expect(extract(zip, dir)).rejects.toEqual(coded('ERR_TEMP_DISPOSED'));
});

posixTest('mode is that of the folder itself', async () => {
  await using shared = await TempUnzip.create(zip, { mode: 0o750 });
  using readOnly = TempUnzip.createSync(zip, { mode: 0o555 });
  expect([modeOf(shared.path), modeOf(readOnly.path), await readOnly.list()]).toEqual([
    0o750,
    0o555,
    ['docs', 'docs/Read.me'],
  ]);
  await expect(TempUnzip.create(zip, { mode: '755' })).rejects.toEqual(coded('ERR_TEMP_OPTION', /mode/));
});

test.each([
  ['a body that is no function', (stream) => withExtractedZip(stream, {})],
  ['a bad keepOnError', (stream) => withExtractedZip(stream, () => {}, { keepOnError: 'yes' })],
  ['withEntry without a body', (stream) => withEntry(stream, 'docs/Read.me')],
])('a stream is closed when the call is refused for %s', async (_, call) => {
  const stream = Readable.from([zip]);
  expect([(await thrownBy(() => call(stream))).code, stream.destroyed]).toEqual(['ERR_TEMP_OPTION', true]);
});
