import fs from 'node:fs';
import { createZip, extract, TempDir, TempFile } from 'tempscope';
import { expect, test } from 'vitest';
import { PRELUDE, runProgram } from '../support/child.js';
import { startContainer } from '../support/namespaces.js';
import { rounds } from '../support/needs.js';
import { after } from '../support/publishing.js';
import { box, inWork, isWindows, modeOf, plant, posixTest, testUnless, treeOf } from '../support/sandbox.js';

const ROUNDS = rounds(process.env.TEMPSCOPE_TEST_LARGE === '1' ? 300 : 40);
const QUIET = { code: 0, stdout: '', stderr: '' };
const inParallel = (ids, program, run = runProgram) => Promise.all(ids.map((id) => run(program(id))));
const everyRound = (body) => `for (let round = 0; round < ${ROUNDS}; round++) { ${body} }`;
const versionsIn = (folder) => [...new Set(Object.values(treeOf(folder)))];

test('two processes extract into one folder, and each success has all its files', async () => {
  const ends = await inParallel(['one', 'two'], (id) =>
    everyRound(`
      const files = { 'both/a': '${id}', 'both/deep/b': '${id}', top: '${id}', 'both/${id}': '${id}' };
      await extract(createZip(files), 'out/' + round, { overwrite: true });
      for (const name in files) if (!fs.existsSync('out/' + round + '/' + name)) say('missing ' + name);`),
  );
  expect(ends).toMatchObject([QUIET, QUIET]);
  expect(fs.readdirSync(box.work)).toEqual(['out']);
  expect(fs.readdirSync(inWork('out'))).toHaveLength(ROUNDS);
  for (let round = 0; round < ROUNDS; round++) {
    const { 'both/one': one, 'both/two': two, ...shared } = treeOf(inWork('out', `${round}`));
    expect([one, two, Object.keys(shared).length, new Set(Object.values(shared)).size]).toEqual(['one', 'two', 3, 1]);
  }
});

test('an undo takes back nothing of a call that succeeded', async () => {
  const ends = await inParallel(['good', 'bad'], (id) =>
    everyRound(`
      const { linkSync, renameSync } = fs;
      const failing = (real) => (from, to) => { if ('${id}' === 'bad' && String(to).endsWith('last')) throw new Error('broken'); real(from, to); };
      Object.assign(fs, { linkSync: failing(linkSync), renameSync: failing(renameSync) });
      fs.mkdirSync('out/' + round, { recursive: true });
      await extract(createZip({ 'a/b': '${id}', c: '${id}', last: '${id}' }), 'out/' + round, { overwrite: true })
        .catch((error) => error.message === 'broken' || say(error.message));
      Object.assign(fs, { linkSync, renameSync });`),
  );
  expect(ends).toMatchObject([QUIET, QUIET]);
  expect([Object.keys(treeOf(box.work)).length, versionsIn(box.work)]).toEqual([3 * ROUNDS, ['good']]);
});

const persisting = (options) => (id) =>
  everyRound(`
    const version = '${id} ' + round;
    await TempDir.createSync({ files: { a: version, 'b/c': version, ${id}: version } }).persist('dist', ${options});`);

test.each(['{ overwrite: true }', '{ update: true }'])('three processes persist with %s', async (options) => {
  expect(await inParallel(['x', 'y', 'z'], persisting(options))).toMatchObject([QUIET, QUIET, QUIET]);
  expect([fs.readdirSync(box.work), Object.keys(treeOf(box.work)).length]).toEqual([['dist'], 3]);
  expect(versionsIn(box.work)).toHaveLength(1);
});

test('so do three containers', async () => {
  const run = (code) => startContainer(code, { network: true }).ended;
  expect(await inParallel(['x', 'y', 'z'], persisting('{ overwrite: true }'), run)).toMatchObject([
    QUIET,
    QUIET,
    QUIET,
  ]);
  expect([fs.readdirSync(box.work), versionsIn(box.work).length]).toEqual([['dist'], 1]);
});

test('so do threads', async () => {
  const worker = (id) => `${PRELUDE} (async () => { ${persisting('{ overwrite: true }')(id)} })()`;
  const end = await runProgram(`
    for (const code of ${JSON.stringify(['x', 'y'].map(worker))}) new (require('node:worker_threads').Worker)(code, { eval: true });`);
  expect(end).toMatchObject(QUIET);
  expect([fs.readdirSync(box.work), versionsIn(box.work).length]).toEqual([['dist'], 1]);
});

test('without overwrite, exactly one process wins', async () => {
  const ends = await inParallel(['x', 'y', 'z'], (id) =>
    everyRound(`
      await withTempDir((dir) => dir.persist('out/' + round), { files: { a: '${id}', b: '${id}' } })
        .then(() => say(round), (error) => error.code === 'ERR_TEMP_EXISTS' || say(error.message));`),
  );
  const won = ends.flatMap(({ stdout }) => stdout.split('\n').filter(Boolean));
  expect(won.sort()).toEqual(Array.from({ length: ROUNDS }, (_, round) => `${round}`).sort());
  expect([fs.readdirSync(box.work), Object.keys(treeOf(box.work)).length]).toEqual([['out'], 2 * ROUNDS]);
});

testUnless(isWindows, 'Windows cannot rename a folder while another process works in it')(
  'nested destinations neither deadlock nor fail',
  async () => {
    const programs = {
      outer: `await TempDir.createSync({ files: { 'a/b/c': 'c' } }).persist('dist', { overwrite: true });`,
      middle: `await TempDir.createSync({ files: { 'b/c': 'c' } }).persist('dist/a', { update: true });`,
      inner: `await extract(createZip({ c: 'c' }), 'dist/a/b', { overwrite: true });`,
      across: `await extract(createZip({ 'a/b/c': 'c' }), 'dist', { overwrite: true });`,
    };
    const ends = await inParallel(Object.keys(programs), (id) => everyRound(programs[id]));
    expect(ends).toMatchObject(Array(4).fill(QUIET));
    expect(treeOf(box.work)).toEqual({ 'dist/a/b/c': 'c' });
  },
);

test('many calls of one thread share a folder, and a destination', async () => {
  const names = Array.from({ length: rounds(200) }, (_, index) => `${index}`);
  await Promise.all(names.map((name) => TempFile.createSync({ content: name }).persist(inWork('new/deep', name))));
  expect(treeOf(inWork('new/deep'))).toEqual(Object.fromEntries(names.map((name) => [name, name])));

  const out = plant('out', { a: 'old' });
  await Promise.all(
    names.slice(0, 12).map((name, index) => {
      const files = { a: name, b: name };
      if (index % 3 === 0) return extract(createZip(files), out, { overwrite: true });
      return TempDir.createSync({ files }).persist(out, index % 3 === 1 ? { overwrite: true } : { update: true });
    }),
  );
  expect([fs.readdirSync(box.work).sort(), fs.readdirSync(out).length]).toEqual([['new', 'out'], 2]);
  expect(versionsIn(out)).toHaveLength(1);
});

posixTest('a file that someone else puts in a name that persist has reserved is never moved', async () => {
  const end = await runProgram(`
    const dir = TempDir.createSync({ files: { version: 'new' } });
    ${after('mkdirSync', '/dist$/.test(from)', `fs.writeFileSync('dist/theirs', 'theirs')`)}
    await dir.persist('dist').catch((error) => say(error.code));`);
  expect([end.stdout, modeOf(inWork('dist'))]).toEqual(['ERR_TEMP_EXISTS\n', 0o755]);
  expect(treeOf(box.work)).toEqual({ 'dist/theirs': 'theirs' });
});

test('an undo leaves what another program has added or edited meanwhile', async () => {
  plant('out', {});
  const meddle = `{
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
    for (const name of ['edited', 'added']) fs.writeFileSync('out/folder/' + name, 'theirs');
    controller.abort();
  }`;
  await runProgram(`
    const controller = new AbortController();
    ${after('renameSync', '/out.folder$/.test(to)', meddle)}
    const zip = createZip({ a: 'ours', 'folder/edited': 'ours', 'folder/deep/ours': 'ours', z: 'ours' });
    await extract(zip, 'out', { signal: controller.signal }).catch(() => {});`);
  expect(treeOf(inWork('out'))).toEqual({ 'folder/edited': 'theirs', 'folder/added': 'theirs' });
});
