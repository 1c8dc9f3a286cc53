import { crc32 } from 'node:zlib';
import iconv from 'iconv-lite';
import { TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { ReadContext } from '../../../src/archive/api/context.js';
import { Layout } from '../../../src/archive/policy/layout.js';
import { followLinks } from '../../../src/archive/policy/links.js';
import { runSync } from '../../../src/runtime/steps.js';
import { extraField, pack, rawTar, rawZip } from '../../support/build-archive.js';
import { coded, linuxTest, posixTest, warningsDuring } from '../../support/sandbox.js';
import { refusal, unpack } from '../../support/unpack.js';

const fromWindows = (names, encoding) => rawZip(names.map((name) => ({ name: iconv.encode(name, encoding), host: 0 })));
const namesIn = async (bytes, options) => (await unpack(bytes, options)).entries.map(({ name }) => name);

describe('encodings', () => {
  const raw = iconv.encode('é.txt', 'cp437');
  const unicodePath = (crc) => extraField(0x7075, Buffer.concat([pack([1, 1], [4, crc]), Buffer.from('field.txt')]));

  test.each([
    ['the flag', { name: 'é.txt', flags: 0x800, extra: unicodePath(crc32('é.txt')) }, 'é.txt'],
    ['a Unicode Path field', { name: raw, extra: unicodePath(crc32(raw)) }, 'field.txt'],
    ['unmarked UTF-8', { name: '日本.txt' }, '日本.txt'],
    ['the option, when that field is stale', { name: raw, extra: unicodePath(1) }, 'В.txt'],
    ['the option, when the flag lies', { name: raw, flags: 0x800 }, 'В.txt'],
  ])('the name comes from %s', async (_, entry, name) => {
    expect(await unpack(rawZip([entry]), { encoding: 'ibm866' })).toMatchObject({ tree: { [name]: '' }, warnings: [] });
  });

  test.each(['cp437', 'cp850'])('%s agrees with iconv on every byte', async (encoding) => {
    const names = Array.from({ length: 128 }, (_, index) =>
      Buffer.concat([Buffer.from(`${index}-`), Buffer.from([128 + index, 0x78])]),
    );
    expect(await namesIn(rawZip(names.map((name) => ({ name }))), { encoding })).toEqual(
      names.map((name) => iconv.decode(name, encoding)),
    );
  });

  // Model-written names, each of which has to be enough on its own.
  const SAMPLES = {
    shift_jis: [
      '新しいフォルダー/テキスト.txt',
      '表計算ソフト.xls',
      '請求書_2024年3月.pdf',
      'はじめにお読みください.txt',
      '議事録.doc',
      '写真/東京.jpg',
    ],
    gbk: ['新建文件夹/说明.txt', '财务报表2023.xlsx', '中文.txt', '用户手册.pdf', '毕业论文终稿.docx', '图片/风景.jpg'],
    big5: ['新增資料夾/說明.txt', '會議記錄.doc', '許功蓋.txt', '使用手冊.pdf', '期末報告.ppt', '圖片/風景.jpg'],
    'euc-kr': ['새 폴더/문서.txt', '이력서.hwp', '회의록_최종.docx', '한글.txt', '사진/여행.jpg', '견적서.xlsx'],
    ibm866: [
      'Новая папка/документ.txt',
      'Отчет за март.doc',
      'привет.txt',
      'ДОГОВОР.PDF',
      'Счет №15.xls',
      'фото/море.jpg',
    ],
    cp437: ['Übersicht.txt', 'résumé.doc', 'año 2020/señal.txt', 'Größe.xls', 'café.txt', 'Förslag på mötet.doc'],
    cp850: ['São Paulo.txt', 'København.doc', 'Relatório de operações.pdf', 'ÍNDICE.txt'],
  };
  test.each(Object.entries(SAMPLES))('guesses %s, and says so once', async (encoding, names) => {
    const { entries, warnings } = await unpack(fromWindows(names, encoding));
    expect(entries.map(({ name }) => name)).toEqual(names);
    expect(warnings).toEqual([coded('NAME_ENCODING_GUESSED', new RegExp(`${encoding}.*encoding option`))]);
    for (const name of names) expect(await namesIn(fromWindows([name], encoding))).toEqual([name]);
  });

  test.each([
    ['shift_jis', '表\\ソ'],
    ['gbk', '乗\\淺'],
    ['big5', '許\\功'],
  ])('0x5C inside a %s character is no separator', async (encoding, name) => {
    expect((await unpack(fromWindows([name], encoding), { encoding })).tree).toEqual({ [name.replace('\\', '/')]: '' });
  });

  test('Korean beyond the old standard set is read', async () => {
    expect(await namesIn(fromWindows(['똠방각하.txt', '문서.txt'], 'cp949'))).toEqual(['똠방각하.txt', '문서.txt']);
    const syllables = Array.from({ length: 11_172 }, (_, index) => String.fromCharCode(0xac00 + index)).join('');
    const names = syllables.match(/.{1,80}/g);
    expect(await namesIn(fromWindows(names, 'cp949'), { encoding: 'cp949' })).toEqual(names);
  });

  test('a tar’s names are guessed too', async () => {
    expect(await namesIn(rawTar([{ name: iconv.encode('café.txt', 'latin1') }]))).toEqual(['café.txt']);
  });

  test.each(['John’s notes.txt', 'Plan – final.doc', 'price 5€.txt', 'café – 5€.txt', 'œuvre.txt', '“draft”.txt'])(
    'Windows-1252 is guessed for %s',
    async (name) => {
      expect(await namesIn(rawTar([{ name: iconv.encode(name, 'windows-1252') }]))).toEqual([name]);
    },
  );

  test.each(['schön.txt', 'Größe.xls', 'März.doc'])(
    'a tar’s DOS name %s is not taken for Windows-1252',
    async (name) => {
      expect(await namesIn(rawTar([{ name: iconv.encode(name, 'cp437') }]))).toEqual([name]);
    },
  );

  test.each(['windows-1252', 'cp1252', 'latin1'])(
    'the label %s has the characters of Windows-1252',
    async (encoding) => {
      const name = '€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ¡ÿ';
      expect(await namesIn(fromWindows([name], 'windows-1252'), { encoding })).toEqual([name]);
    },
  );

  test.each([rawZip, rawTar])('in %o an error shows the decoded name', async (build) => {
    const bytes = build([{ name: iconv.encode('Отчет/март.txt', 'ibm866'), data: 'four' }]);
    for (const limits of [{ maxBytes: 1 }, { maxDepth: 1 }])
      expect(await refusal(bytes, { encoding: 'ibm866', limits })).toMatchObject({ entry: 'Отчет/март.txt' });
  });

  test('so does an error about a zip’s layout', async () => {
    const bytes = rawZip([{ name: iconv.encode('Отчет.txt', 'ibm866'), compressedSize: 999 }]);
    expect(await refusal(bytes, { encoding: 'ibm866' })).toEqual(coded('ERR_ARCHIVE_CORRUPT', /"Отчет.txt"/));
  });

  test('different raw names never become one file in silence', async () => {
    const invalid = await unpack(rawZip([0xfd, 0xfe].map((byte) => ({ name: Buffer.from([0x61, 0x81, byte]) }))), {
      encoding: 'shift_jis',
    });
    expect([Object.keys(invalid.tree).length, invalid.codes]).toEqual([2, ['NAME_CHANGED', 'NAME_CHANGED']]);
    expect((await unpack(rawZip([{ name: 'é.txt' }, { name: raw }]), { encoding: 'cp437' })).codes).toEqual([
      'DUPLICATE_ENTRY',
    ]);
  });

  test('an unknown encoding is refused', async () => {
    expect(await refusal(rawZip([]), { encoding: 'klingon' })).toEqual(coded('ERR_TEMP_OPTION', /klingon/));
  });
});

describe('paths', () => {
  posixTest.each([
    ['a\\b', 0, 'a/b', []],
    ['a\\b', 3, 'a\\b', []],
    ['a//b/./c', 3, 'a/b/c', []],
    ['./a', 3, 'a', []],
    ['..a/b..', 3, '..a/b..', []],
    ['a:b', 3, 'a:b', []],
    ['/etc/a', 3, 'etc/a', ['NAME_CHANGED']],
    ['C:\\a', 0, 'a', ['NAME_CHANGED']],
    ['\\\\server\\a', 0, 'server/a', ['NAME_CHANGED']],
    ['a/../b', 3, 'b', ['NAME_CHANGED']],
  ])('%s from system %i becomes %s', async (name, host, result, codes) => {
    const found = await unpack(rawZip([{ name, host, data: 'x' }]));
    expect([found.tree, found.codes]).toEqual([{ [result]: 'x' }, codes]);
  });

  test.each([rawZip, rawTar])('in %o the last duplicate wins', async (build) => {
    const found = await unpack(
      build([
        { name: 'a', data: 'first' },
        { name: './a', data: 'last' },
      ]),
    );
    expect(found).toMatchObject({
      tree: { a: 'last' },
      entries: [{ size: 4 }],
      warnings: [{ code: 'DUPLICATE_ENTRY', entry: 'a' }],
    });
  });

  linuxTest('a name that is too long for the disk is shortened', async () => {
    const { tree, codes } = await unpack(rawZip(['1', '2'].map((end) => ({ name: `${'文'.repeat(90)}${end}.txt` }))));
    expect([Object.keys(tree), codes]).toEqual([
      Array(2).fill(expect.stringMatching(/^文+~\w{8}\.txt$/)),
      Array(2).fill('NAME_CHANGED'),
    ]);
  });

  test('the default is one process warning for each code', async () => {
    const warnings = await warningsDuring(async () =>
      (await TempUnzip.create(rawZip([{ name: '/a' }, { name: '/b' }, { name: 'b' }]))).dispose(),
    );
    expect(warnings.map(({ code }) => code)).toEqual(['NAME_CHANGED', 'DUPLICATE_ENTRY']);
  });
});

describe('the rules of other disks', () => {
  function place(platform, names, keepsApart) {
    const context = new ReadContext({ source: 'a.zip', label: 'a.zip', options: { onWarning() {} } }, undefined);
    const layout = new Layout(context, { platform, ignoresCase: true, keepsApart });
    for (const name of names)
      layout.admit({ name, type: 'file', size: 1, mode: 0o644, mtime: new Date(0), backslashSeparates: false });
    expect(context.warnings.map(({ code }) => code)).toContain('NAME_CHANGED');
    return runSync(layout.entries()).map(({ name }) => name);
  }

  test('names that differ only in case or composition stay apart, and such folders merge', () => {
    expect(place('darwin', ['Read.me', 'READ.me', 'read.me', 'Src/a', 'src/b', '\u00e9', 'e\u0301'])).toEqual([
      'Read.me',
      'READ (2).me',
      'read (3).me',
      'Src/a',
      'Src/b',
      '\u00e9',
      'e\u0301 (2)',
    ]);
  });

  test('names that only some disks confuse are renamed only there', () => {
    const names = ['maße', 'masse', 'sıra', 'sira', '\u00e9', 'e\u0301', 'Ä', 'ä'];
    const keepsApart = { expansions: true, compositions: true, dotlessI: true };
    expect(place('win32', names, keepsApart)).toEqual([...names.slice(0, -1), 'ä (2)']);
    expect(place('darwin', names.slice(0, 2))).toEqual(['maße', 'masse (2)']);
  });

  test('names that Windows forbids are mended', () => {
    expect(place('win32', ['a:b', 'a?b', 'NUL', 'com1.txt', 'dot./x', '..\\up', 'console'])).toEqual([
      'a_b',
      'a_b (2)',
      'NUL_',
      'com1_.txt',
      'dot_/x',
      '.._up',
      'console',
    ]);
  });

  test.each(['C:\\x', '\\x', '..\\x', 'a\\..\\b', 'PROGRA~1'])('on Windows a link to %s is refused', (target) => {
    expect(followLinks('link', (name) => (name === 'link' ? target : undefined), true)).toBeUndefined();
  });
});
