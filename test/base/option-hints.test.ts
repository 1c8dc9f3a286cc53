// Slips that come from the habits of tmp, tempy, fs-fixture, adm-zip and extract-zip.
import * as tempscope from 'tempscope';
import { afterEach, expect, test } from 'vitest';
import { box, coded, inWork, thrownBy, warningsDuring } from '../support/sandbox.js';

const { createZip, extract, TempDir, TempFile, TempScope, TempSpool, TempUnzip, withTempDir } = tempscope;
const ZIP = createZip({ a: 'a' });
const body = () => {};
const dir = () => TempDir.createSync();
const unawaitedFetch = () => Promise.resolve(new Response(ZIP));
const named = (rows) =>
  rows.map((row) => [
    String(row[0])
      .replace(/^\(\) => |__vi\w+\./g, '')
      .replace(/\(0,(\w+)\)/g, '$1'),
    ...row,
  ]);

afterEach(() => tempscope.disposeAll());

test.each(
  named([
    [() => withTempDir({ prefix: 'a' }, body), 'options come after the body. Write withTempDir(body, options)'],
    [() => tempscope.withExtractedZip(ZIP, {}, body), 'Write withExtractedZip(source, body, options)'],
    [() => tempscope.withEntry(ZIP, 'a', {}, body), 'Write withEntry(source, name, body, options)'],
    [() => tempscope.withTempScope({}, body), 'Write withTempScope(body)'],
    [() => TempUnzip.create(unawaitedFetch()), 'await fetch('],
    [() => TempFile.download(unawaitedFetch()), 'await fetch('],
    [() => TempFile.create({ content: unawaitedFetch() }), 'await fetch('],
    [() => TempFile.create({ content: new Response('') }), 'TempFile.download(response)'],
    [() => TempDir.create({ from: inWork('missing') }), 'from does not exist', 'ENOENT'],
    [() => TempDir.create({ parent: inWork('missing') }), 'Create that folder', 'ENOENT'],
    [() => TempDir.create({ from: TempFile.createSync().path }), 'TempUnzip for an archive', 'ENOTDIR'],
    [() => TempFile.create(body), 'There is no callback'],
    [() => TempFile.create('text'), 'Write { content }'],
    [() => TempFile.create(Buffer.from('text')), 'Write { content }'],
    [() => TempFile.create({ name: 'a/b' }), 'use the parent option'],
    [() => TempFile.create({ signal: new AbortController() }), 'Pass its .signal'],
    [() => tempscope.file({ postfix: '.a' }), 'call TempFile.create()'],
    [() => TempDir.create('template'), 'write { from: path }'],
    [() => TempDir.create({ files: 'template' }), '{ from: path }'],
    [() => TempDir.create({ from: { a: 'a' } }), 'write { files }'],
    [() => TempDir.create({ files: { a: body } }), 'symlink(target)'],
    [() => dir().rm(), 'call dispose()', 'ERR_TEMP_PATH'],
    [() => dir().read('a', { encoding: 'utf8' }), 'Pass "utf8" itself'],
    [() => dir().write('a', { json: true }), 'writeJson'],
    [() => dir().writeJson('a', {}, 4), 'JSON.stringify'],
    [() => dir().writeJson({}), 'Write writeJson(path, value)'],
    [() => TempFile.createSync().writeJson('a', {}), 'Write writeJson(value)'],
    [() => dir().cp(box.work, 'a', { recursive: true }), 'Leave it out'],
    [() => dir().diff(dir().snapshot()), 'await dir.snapshot()'],
    [() => dir().dispose.call(undefined), '() => temp.dispose()'],
    [() => dir().persist(inWork('a'), true), '{ overwrite: true }'],
    [() => new TempScope().use(body), 'defer(callback)'],
    [() => new TempSpool(), 'await TempSpool.create('],
    [() => new TempUnzip(ZIP), 'await TempUnzip.create('],
    [() => extract(ZIP, { dir: 'out' }), /Pass "out" itself|extract\(source, /],
    [() => extract(ZIP, inWork('out'), true), '{ overwrite: true }'],
    [() => createZip(box.work), 'pack()'],
  ]),
)('%s fails and says what to write', async (_, slip, advice, code = 'ERR_TEMP_OPTION') => {
  const error = await thrownBy(slip);
  expect(error.message).toMatch(advice);
  expect(error.code).toBe(code);
});

test.each(
  named([
    [() => TempFile.create({ postfix: '.txt' }), 'Use "extension"'],
    [() => TempFile.create({ tmpdir: '.' }), 'Use "parent"'],
    [() => TempDir.create({ dir: '.' }), 'Use "parent"'],
    [() => TempDir.create({ tempDir: '.' }), 'Use "parent"'],
    [() => TempFile.create({ maxbytes: 1 }), 'Use "maxBytes"'],
    [() => TempFile.create({ extention: '.a' }), 'Did you mean "extension"?'],
    [() => TempDir.create({ file: { a: '' } }), 'Did you mean "files"?'],
    [() => TempDir.create({ name: 'app' }), "For an exact name, make a folder inside it: { files: { 'my-app': {} } }"],
    [() => TempUnzip.create(ZIP, { name: 'app' }), 'always partly random, and "prefix" sets how it starts'],
    [() => TempFile.create(new Uint8Array(3)), 'not one of type Uint8Array, and ignores it. Write { content }'],
    [() => TempDir.create(new URL('file:///template')), 'not one of type URL, and ignores it. To copy a folder in'],
    [() => TempFile.create({ keep: true }), 'keep()'],
    [() => TempDir.create({ unsafeCleanup: true }), 'Leave it out'],
    [() => TempDir.create({ 'a.txt': 'a' }), '{ files: { ... } }'],
    [() => TempDir.create({ src: { 'a.txt': 'a' } }), '{ files: { ... } }'],
    [() => TempDir.create({ templateFilter: body }), 'Use "filter". It is given { name'],
    [() => extract(ZIP, inWork('out'), { onEntry: body }), 'Use "filter"'],
    [() => TempFile.create({}, body), 'It never calls back'],
    [() => dir().write('a', 'aGk=', 'base64'), "Buffer.from(text, 'base64')"],
    [() => dir().snapshot('sub'), 'snapshot() takes no further argument'],
    [() => dir().list({ recursive: true }), 'list(path) takes no further argument'],
    [() => new TempScope({ parent: '.' }), 'new TempScope() takes no further argument'],
    [() => TempFile.create({ extension: 'txt' }), '".txt"', 'SUSPICIOUS_OPTION'],
    [() => TempFile.create({ mode: 644 }), '0o644', 'SUSPICIOUS_OPTION'],
    [() => TempDir.create({ filter: body }), 'without from', 'SUSPICIOUS_OPTION'],
  ]),
)('%s works, with a warning that says what to write', async (_, slip, advice, code = 'UNKNOWN_OPTION') => {
  const warnings = await warningsDuring(slip);
  expect(warnings).toEqual([coded(code)]);
  expect(warnings[0].message).toContain(advice);
});
