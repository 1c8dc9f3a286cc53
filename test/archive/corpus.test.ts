import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { TempUnzip } from 'tempscope';
import { expect, test } from 'vitest';
import { asOrdinaryUser, coded, exists, isWindows, ROOT } from '../support/sandbox.js';

// Archives from public projects, written by real tools. They are not ours to ship.
const CORPUS = join(ROOT, '../shared/archives');
const hasCorpus = exists(join(CORPUS, 'expected.json'));
const cases = hasCorpus ? JSON.parse(fs.readFileSync(join(CORPUS, 'expected.json'), 'utf8')) : [];

if (!hasCorpus) {
  process.stderr.write('Skipped: the public archives, since ../shared/archives is not there.\n');
  test.skip('the public archives: ../shared/archives is not there');
}

function describePath(path) {
  const stats = fs.lstatSync(path);
  if (stats.isDirectory()) return { type: 'directory' };
  if (stats.isSymbolicLink()) return { type: 'symlink', target: fs.readlinkSync(path) };
  const sha256 = createHash('sha256').update(fs.readFileSync(path)).digest('hex');
  return { type: 'file', sha256, executable: (stats.mode & 0o100) !== 0, mtime: stats.mtimeMs / 1000 };
}

test.skipIf(isWindows).for(cases)('$file', ({ file, options, tree, error, mayRefuseMethod }) => {
  // Read first, since the folder may be closed to the ordinary user.
  const bytes = fs.readFileSync(join(CORPUS, file));
  return asOrdinaryUser(async () => {
    const zip = await TempUnzip.create(bytes, { ...options, onWarning() {} }).catch((failure) => failure);
    if (error) return expect(error).toContain(zip.code);
    if (mayRefuseMethod && zip instanceof Error)
      return expect(zip).toEqual(coded('ERR_ARCHIVE_UNSUPPORTED', mayRefuseMethod));
    if (zip instanceof Error) throw zip;

    await using _owned = zip;
    expect(await zip.list()).toEqual(Object.keys(tree).sort());
    for (const [name, { mtime, ...expected }] of Object.entries(tree)) {
      const found = describePath(zip.resolve(name));
      expect(found, name).toMatchObject(expected);
      if (mtime !== undefined) expect(Math.abs(found.mtime - mtime), name).toBeLessThanOrEqual(2);
    }
  });
});
