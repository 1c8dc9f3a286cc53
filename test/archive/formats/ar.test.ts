import { expect, test } from 'vitest';
import { rawAr } from '../../support/build-package.js';
import { coded } from '../../support/sandbox.js';
import { listed, refusal, unpack } from '../../support/unpack.js';

test.each([
  [
    'GNU',
    [
      { name: '/', data: 'symbols' },
      { name: '/SYM64/' },
      { name: '//', data: 'x/\na long name.o/\n' },
      { name: '/3', data: 'code' },
    ],
  ],
  [
    'Microsoft',
    [
      { name: '/' },
      { name: '/' },
      { name: '//', data: 'a long name.o\0' },
      { name: '/<ECSYMBOLS>/' },
      { name: '/0', data: 'code' },
    ],
  ],
  [
    'BSD',
    [
      { name: '__.SYMDEF' },
      { name: '#1/20', data: '__.SYMDEF SORTED\0\0\0\0symbols' },
      { name: '#1/16', data: 'a long name.o\0\0\0code' },
    ],
  ],
])('%s: long names are read, and the tables are not entries', async (_, members) => {
  expect((await unpack(rawAr(members))).tree).toEqual({ 'a long name.o': 'code' });
});

test('blank fields get the usual values', async () => {
  expect(await listed(rawAr([{ name: 'a/', mode: '', mtime: '' }]))).toMatchObject([
    { mode: 0o644, mtime: new Date(0) },
  ]);
});

test('of two members of one name the last wins, with a warning', async () => {
  const bytes = rawAr(['old', 'new'].map((data) => ({ name: 'a.o/', data })));
  expect(await unpack(bytes)).toMatchObject({ tree: { 'a.o': 'new' }, codes: ['DUPLICATE_ENTRY'] });
});

test('padding after the end is ignored, but a zeroed header is damage', async () => {
  const bytes = rawAr(['a', 'b'].map((name) => ({ name, data: 'data' })));
  for (const padding of ['\n', '\0'.repeat(9999)])
    expect(await listed(Buffer.concat([bytes, Buffer.from(padding)]))).toHaveLength(2);
  expect(await refusal(bytes.fill(0, 72, 132))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /header at byte 72/));
});

test.each([
  ['a long name without a table', [{ name: '/0' }]],
  ['a long name beyond the table', [{ name: '//', data: 'a/\n' }, { name: '/3' }]],
  ['a name that is longer than its member', [{ name: '#1/9', data: 'short' }]],
  ['a table of gigabytes', [{ name: '//', size: 9e9 }]],
  ['tables without end', new Array(99).fill({ name: '/' })],
  ['a negative size', [{ name: 'a', size: -1 }]],
])('%s is damage', async (_, members) => {
  expect(await refusal(rawAr(members))).toEqual(coded('ERR_ARCHIVE_CORRUPT', /header at byte/));
});

test('a thin archive is named', async () => {
  expect(await refusal(Buffer.from('!<thin>\n'))).toEqual(coded('ERR_ARCHIVE_FORMAT', /thin ar/));
});
