// The released versions beside this one. 0.1 writes record format 1, and 0.2 writes format 2.
import fs from 'node:fs';
import { join } from 'node:path';
import { sweep, TempFile } from 'tempscope';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { killedAfter, runProgram, startProgram } from '../../support/child.js';
import { skipIf } from '../../support/needs.js';
import { after, FREEZE, KILL, swapping } from '../../support/publishing.js';
import { OWN, recordNames } from '../../support/records.js';
import { buildVersion } from '../../support/released.js';
import { box, clearTemp, exists, inWork, plant, resourcesIn, treeOf } from '../../support/sandbox.js';

const COMMITS = { 0.1: 'e93b179', 0.2: '2a4c87f' };
const builds = {};
// Before any test has changed the temp root.
beforeAll(() => {
  for (const [version, commit] of Object.entries(COMMITS)) builds[version] = buildVersion(commit);
});
afterAll(() => {
  for (const folder of Object.values(builds)) if (folder) fs.rmSync(folder, { recursive: true });
});

describe.each([
  ['0.1', 'v1'],
  ['0.2', 'v2'],
])('version %s', (version, format) => {
  beforeEach(() => skipIf(!builds[version], 'needs git, the history of this repository, and a POSIX system'));

  const entry = () => join(builds[version], 'dist/index.js');
  const OLD = () => `const old = require(${JSON.stringify(entry())});`;
  /** A released version sets the shared registry when it loads, and ours does at its first use. */
  const oldFirst = () => ({ flags: ['-r', entry()] });

  test('its live owners are spared, and its dead ones swept', async () => {
    const owner = startProgram(`${OLD()} ready(old.TempDir.createSync().path);`, oldFirst());
    const path = await owner.line();
    expect(recordNames().filter((name) => name.endsWith('.jsonl'))).toEqual([expect.stringMatching(`^${format}-`)]);
    expect((await sweep({ olderThan: 0 })).removed).toEqual([]);
    await owner.kill('SIGKILL');
    expect((await sweep()).removed).toEqual([path]);
  });

  test('its sweep harms nothing of ours', async () => {
    plant('dist', { version: 'old' });
    const owner = startProgram(`TempFile.createSync(); ${swapping(FREEZE)}`);
    await owner.line();
    const listing = () => fs.readdirSync(box.base, { recursive: true }).filter((name) => !name.startsWith('program'));
    const before = listing();
    await runProgram(
      `${OLD()} await old.sweep({ olderThan: 0 }); await old.sweep({ olderThan: 0, parent: '.' });`,
      oldFirst(),
    );
    expect(listing()).toEqual(before);
    await owner.kill('SIGKILL');
    await sweep();
    expect(treeOf(box.work)).toEqual({ 'dist/version': 'old' });
  });

  describe.each([
    ['its registry', oldFirst, ''],
    ['our registry', () => ({}), 'tempscope.leftovers();'],
  ])('both in one process, with %s', (_, options, first) => {
    const LOAD = () => first + OLD();
    const MAKE = `old.TempDir.createSync(); TempDir.createSync();`;

    test('share their leftovers, and clean up at exit', async () => {
      const { stdout, stderr } = await runProgram(
        `${LOAD()} ${MAKE} say([old.leftovers().length, tempscope.leftovers().length]);
      await old.disposeAll(); ${MAKE} await tempscope.disposeAll(); say(old.leftovers().length); ${MAKE}
      await TempDir.createSync({ files: { a: 'a' } }).persist('ours');
      await old.TempDir.createSync({ files: { a: 'a' } }).persist('theirs');`,
        options(),
      );
      expect([stdout, stderr, fs.readdirSync(box.temp)]).toEqual(['2,2\n0\n', '', []]);
      expect(treeOf(box.work)).toEqual({ 'ours/a': 'a', 'theirs/a': 'a' });
    });

    test('are swept after a kill, apart from what they kept', async () => {
      await killedAfter(
        `${LOAD()} ${MAKE} for (const { TempFile } of [old, tempscope]) TempFile.createSync({ parent: '.' }).keep(); ${OWN}`,
        options(),
      );
      expect([(await sweep()).removed.length, resourcesIn(), fs.readdirSync(box.work).length]).toEqual([3, [], 2]);
    });

    test.each(['old', 'tempscope'])('a swap of %s that was killed is put back', async (copy) => {
      plant('dist', { version: 'old' });
      const kill = after('renameSync', `from.endsWith('dist')`, KILL);
      await runProgram(
        `${LOAD()} ${kill} await ${copy}.TempDir.createSync().persist('dist', { overwrite: true });`,
        options(),
      );
      expect(exists(inWork('dist'))).toBe(false);
      await sweep();
      expect(treeOf(box.work)).toEqual({ 'dist/version': 'old' });
    });
  });

  test('its sweep spares what we kept or disposed, also by way of a copied parent, and ours finishes the work', async () => {
    plant('parent', {});
    const paths = await killedAfter(`
    const [, kept, disposed] = [1, 2, 3].map(() => TempFile.createSync({ parent: 'parent' }));
    require('node:child_process').execSync('cp -a parent copy');
    disposed.disposeSync();
    fs.writeFileSync(disposed.path, 'mine');
    ready(JSON.stringify([kept.keep(), disposed.path]));`);
    const sweeps = `for (const parent of ['copy', 'parent', undefined]) say((await old.sweep({ parent, olderThan: 0 })).failed);`;
    expect(await runProgram(`${OLD()} ${sweeps}`, oldFirst())).toMatchObject({ stdout: '\n\n\n', stderr: '' });
    clearTemp();
    await sweep({ parent: inWork('parent') });
    expect(
      fs
        .readdirSync(inWork('parent'))
        .map((name) => inWork('parent', name))
        .sort(),
    ).toEqual(JSON.parse(paths).sort());
  });

  test('its sweep spares our live resources under a parent', async () => {
    const owner = startProgram(`ready(TempDir.createSync({ parent: '.', files: { a: 'a' } }).path);`);
    await owner.line();
    const before = fs.readdirSync(box.work, { recursive: true });
    await runProgram(`${OLD()} await old.sweep({ olderThan: 0, parent: '.' });`, oldFirst());
    expect(fs.readdirSync(box.work, { recursive: true })).toEqual(before);
    await owner.kill('SIGKILL');
    await sweep();
  });

  test('what has taken the place of one of its resources is swept', async () => {
    const path = await killedAfter(`${OLD()} ready(old.TempFile.createSync().path);`, oldFirst());
    fs.renameSync(join(plant('', { saved: '' }), 'saved'), path);
    expect((await sweep()).removed).toEqual([path]);
  });

  test('its killed swap does not stop a publish', async () => {
    plant('dist', { version: 'old' });
    const kill = after('renameSync', `from.endsWith('dist')`, KILL);
    await runProgram(
      `${OLD()} ${kill} await old.TempDir.createSync().persist('dist', { overwrite: true });`,
      oldFirst(),
    );
    await TempFile.createSync().persist(inWork('other'));
    await sweep({ parent: box.work });
    expect(treeOf(box.work)).toEqual({ 'dist/version': 'old', other: '' });
    await sweep();
  });
});
