import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { link, rawTar, rawZip } from '../../support/build-archive.js';
import { privateMounts } from '../../support/namespaces.js';
import { inWork, windowsTest } from '../../support/sandbox.js';
import { unpack } from '../../support/unpack.js';

const FILES = ['Read.me', 'READ.me', 'Src/a', 'src/b', 'Ärger', 'ärger', 'maße', 'masse', 'what?', 'closed/'];
const members = FILES.map((name) => ({ name, data: name.endsWith('/') ? '' : name, mode: 0o700 }));
const archives = {
  zip: rawZip([...members, link('link', 'READ.me'), { name: 'hard', data: 'READ.me' }]),
  tar: rawTar([
    ...members,
    { name: 'link', flag: '2', target: 'READ.me' },
    { name: 'hard', flag: '1', target: 'READ.me' },
  ]),
};

describe.each(['exfat', 'ntfs'])('on %s, which ignores case,', (kind) => {
  test.each(Object.keys(archives))('no file of a %s is lost', async (format) => {
    const mounts = await privateMounts();
    mounts.ignoringCase(inWork('disk'), kind);
    fs.writeFileSync(inWork('archive'), archives[format]);
    const { stdout, stderr } = await mounts.runProgram(`
      const look = (folder, { entries, warnings }) => ({
        files: Object.fromEntries(entries.filter(({ type }) => type !== 'directory').map(({ name }) => [name, fs.readFileSync(folder + '/' + name, 'utf8')])),
        skipped: warnings.filter(({ code }) => code !== 'NAME_CHANGED').map(({ code, entry }) => code + ' ' + entry),
        count: fs.readdirSync(folder).length,
      });
      const quiet = { onWarning() {} };
      const results = [await tempscope.withExtractedZip('archive', (zip) => look(zip.path, zip), { ...quiet, parent: 'disk' })];
      results.push(look('disk/out', await extract('archive', 'disk/out', quiet)));
      results.push(look('disk/out', await extract('archive', 'disk/OUT', { ...quiet, overwrite: true })));
      say(JSON.stringify([results, fs.readdirSync('disk')]));`);
    expect(stderr).toBe('');
    const hasLinks = kind === 'ntfs';
    const files = {
      'Read.me': 'Read.me',
      'READ (2).me': 'READ.me',
      'Src/a': 'Src/a',
      'Src/b': 'src/b',
      Ärger: 'Ärger',
      'ärger (2)': 'ärger',
      maße: 'maße',
      masse: 'masse',
      [kind === 'exfat' ? 'what_' : 'what?']: 'what?',
      hard: 'READ.me',
      ...(hasLinks && { link: 'READ.me' }),
    };
    const expected = { files, skipped: hasLinks ? [] : ['ENTRY_SKIPPED link'], count: hasLinks ? 11 : 10 };
    expect(JSON.parse(stdout)).toEqual([[expected, expected, expected], ['out']]);
  });
});

windowsTest('Windows keeps maße and masse apart', async () => {
  const { tree, codes } = await unpack(rawZip(['maße', 'masse'].map((name) => ({ name, data: name }))));
  expect([tree, codes]).toEqual([{ maße: 'maße', masse: 'masse' }, []]);
});
