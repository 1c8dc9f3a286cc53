import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { link, rawZip } from '../../support/build-archive.js';
import { rar4, rar5 } from '../../support/build-rar.js';
import { listed } from '../../support/unpack.js';

const quietly = { onWarning() {} };
const latin1 = (text) => Buffer.from(text, 'latin1');
const namesIn = async (bytes) => (await listed(bytes, quietly)).map(({ name }) => name);
const LATIN_1 = ['Noël', 'Größe.txt', 'café', 'año.doc', 'São Paulo', 'Übung', 'blåbær', 'à faire', 'naïve', 'École'];
/** RAR 5 marks such a name, and moves its high bytes into a private range. */
const marked = (bytes) =>
  `\ufffe${String.fromCharCode(...Array.from(bytes, (byte) => (byte > 127 ? 0xe000 : 0) + byte))}`;

describe.each([
  ['a zip', (name) => rawZip([{ name }])],
  ['a RAR 4', (name) => rar4([{ name }])],
  ['a RAR 5', (name) => rar5([{ name: marked(name) }])],
])('in %s from Unix', (_, build) => {
  test('names are read as Latin-1', async () => {
    for (const name of LATIN_1) expect(await namesIn(build(latin1(name)))).toEqual([name]);
  });

  // Tools on Windows claim to be on Unix too, and files that came from a zip keep their bytes.
  test.each([
    ['cp437', 'Größe.xls'],
    ['cp437', 'résumé.doc'],
    ['ibm866', 'привет.txt'],
    ['gbk', '中文.txt'],
    ['shift_jis', '議事録.doc'],
    ['euc-kr', '한글.txt'],
  ])('%s is still recognised in %s', async (encoding, name) => {
    expect(await namesIn(build(iconv.encode(name, encoding)))).toEqual([name]);
  });
});

test('so is the target of a link', async () => {
  const target = latin1('Noël');
  for (const bytes of [rawZip([link('to', target)]), rar4([{ name: 'to', data: target, attributes: 0o120777 }])])
    expect(await listed(bytes, quietly)).toMatchObject([{ linkTarget: 'Noël' }]);
});

test('a RAR from Windows keeps its DOS code page', async () => {
  expect(await namesIn(rar4([{ name: iconv.encode('ÍNDICE.txt', 'cp850'), isWindows: true }]))).toEqual(['ÍNDICE.txt']);
});
