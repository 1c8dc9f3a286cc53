// The record beside a resource that has its own `parent`.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { extract, pack, sweep, TempDir, TempFile } from 'tempscope';
import { beforeEach, describe, expect, test } from 'vitest';
import { killedAfter, runProgram, startProgram } from '../../support/child.js';
import { privateMounts, runContainer, startContainer } from '../../support/namespaces.js';
import { KILL } from '../../support/publishing.js';
import { NOTHING, recordFolder } from '../../support/records.js';
import { box, clearTemp, exists, inWork, plant, posixTest, resourcesIn, treeOf } from '../../support/sandbox.js';

const MAKE = `TempDir.createSync({ parent: '.', files: { 'a/b': 'x' } })`;
const OWN = `ready(${MAKE}.path);`;
const inFolder = (name) => fs.readdirSync(inWork(name));
const inParent = () => fs.readdirSync(box.work);

/** Each returns the options for a program whose temp root will be of no use to a sweep. */
const TEMP_ROOTS = {
  missing: () => ({ env: Object.fromEntries(['TMPDIR', 'TMP', 'TEMP'].map((name) => [name, join(box.base, 'none')])) }),
  'read-only': () => ownTempRoot('ro'),
  full: () => ownTempRoot('nr_inodes=1'),
  'gone with its container': () => ownTempRoot(),
};

async function ownTempRoot(options) {
  const mounts = await privateMounts();
  mounts.tmpfs(box.temp, options);
  return { via: mounts.via };
}

describe.each(Object.entries(TEMP_ROOTS))('when the temp root is %s', (_, prepare) => {
  test('sweep({ parent }) spares a live owner and removes what a dead one left', async () => {
    const owner = startProgram(OWN, await prepare());
    const path = await owner.line();
    expect(await sweep({ parent: box.work, olderThan: 0 })).toEqual(NOTHING);
    await owner.kill('SIGKILL');
    expect(await sweep({ parent: box.work })).toEqual({ removed: [path], failed: [] });
    expect(inParent()).toEqual([]);
  });

  test('so does the next process that makes a resource there', async () => {
    await killedAfter(OWN, await prepare());
    await runProgram(`withTempFileSync(() => {}, { parent: '.' });`, await prepare());
    await expect.poll(inParent).toEqual([]);
  });
});

test('the guardian needs no temp root', async () => {
  const { env } = TEMP_ROOTS.missing();
  await killedAfter(OWN, { env: { ...env, TEMPSCOPE_GUARDIAN: '1' } });
  await expect.poll(inParent).toEqual([]);
});

test('a container that restarts with a fresh temp root, and the volume at another path, sweeps its last life', async () => {
  const volume = plant('volume', {});
  const containerWith = async (name) => {
    const mounts = await privateMounts();
    mounts.tmpfs(box.temp);
    mounts.bind(volume, inWork(name));
    return { via: mounts.via, asInit: true, hostname: name };
  };
  const owner = startContainer(`ready(TempDir.createSync({ parent: 'one' }).path);`, await containerWith('one'));
  const name = basename(await owner.line());
  const script = `withTempFileSync(() => {}, { parent: 'two' }); process.exit(0);`;
  await runContainer(script, await containerWith('two'));
  expect(resourcesIn(volume)).toEqual([name]);
  await owner.kill();
  await runContainer(script, await containerWith('two'));
  expect(fs.readdirSync(volume)).toEqual([]);
});

test.each([
  ['was never disposed', `${MAKE};`, 0],
  ['was kept', `${MAKE}.keep();`, 1],
  ['was persisted', `await ${MAKE}.persist('out');`, 1],
  ['keepOnError kept', `await withTempDir(() => { throw 0; }, { parent: '.', keepOnError: true }).catch(() => {});`, 1],
])('a clean exit leaves no record beside what %s', async (_, code, count) => {
  await runProgram(code);
  expect([inParent().length, resourcesIn(box.work).length]).toEqual([count, count]);
  clearTemp();
});

test('the parent is empty the moment that its last resource is gone', () => {
  for (let round = 0; round < 40; round++) {
    for (const file of [1, 2].map(() => TempFile.createSync({ parent: box.work }))) file.disposeSync();
    expect(inParent()).toEqual([]);
  }
});

test('no record is put in a folder that this thread owns', () => {
  using outer = TempDir.createSync({ files: { 'deep/a': '' } });
  using inner = TempFile.createSync({ parent: outer.resolve('deep') });
  expect(Object.keys(treeOf(outer.path)).sort()).toEqual(['deep/a', `deep/${basename(inner.path)}`]);
});

test("another process's record in a TempDir is not listed, packed or persisted", async () => {
  using dir = TempDir.createSync({ files: { 'deep/a': 'a' } });
  const places = JSON.stringify([dir.path, dir.resolve('deep')]);
  await killedAfter(`for (const parent of ${places}) TempFile.createSync({ parent }); ready();`);
  const records = (names) => names.filter((name) => name.includes('.tempscope'));
  expect(records(fs.readdirSync(dir.path, { recursive: true }))).not.toEqual([]);
  await pack(dir, inWork('packed.tar'));
  await extract(inWork('packed.tar'), inWork('packed'));
  expect(records([...(await dir.list()), ...Object.keys(await dir.snapshot())])).toEqual([]);
  await dir.persist(inWork('persisted'));
  expect(records(fs.readdirSync(box.work, { recursive: true }))).toEqual([]);
  await sweep();
});

test('a sweep of the temp root takes the record in the parent along, even if its resources are gone', async () => {
  await runProgram(`fs.rmSync(${MAKE}.path, { recursive: true }); ${KILL};`);
  expect([await sweep(), inParent()]).toEqual([NOTHING, []]);
});

test('what was kept is spared by the record in the parent too', async () => {
  const kept = await killedAfter(`${MAKE}; ready(${MAKE}.keep());`);
  clearTemp();
  await sweep({ parent: box.work });
  expect(inParent()).toEqual([basename(kept)]);
});

test('a dry run names each resource once, and changes nothing', async () => {
  const path = await killedAfter(OWN);
  const before = fs.readdirSync(box.work, { recursive: true });
  for (const parent of [undefined, box.work]) expect((await sweep({ parent, dryRun: true })).removed).toEqual([path]);
  expect(fs.readdirSync(box.work, { recursive: true })).toEqual(before);
  await sweep();
});

describe('a backup that was made while a resource lived', () => {
  const IN_PARENT = `TempDir.createSync({ parent: 'original', files: { a: 'a' } })`;
  const copy = (from, to, flag = '-a') => `require('node:child_process').execSync('cp ${flag} ${from}/. ${to}');`;
  const sweepOf = async (name) => (await sweep({ parent: inWork(name) })).removed;
  beforeEach(() => void plant('original', {}));

  posixTest('loses its record to a sweep, and nothing else', async () => {
    const kept = await killedAfter(`const dir = ${IN_PARENT}; ${copy('original', 'backup')} ready(dir.keep());`);
    expect(await sweepOf('backup')).toEqual([]);
    expect([fs.readdirSync(inWork('backup')), exists(kept)]).toEqual([[basename(kept)], true]);
  });

  for (const flag of ['-a', '-R']) {
    const backUp = copy('original', 'backup', flag);
    const restore = () => runProgram(copy('backup', 'original', flag));

    posixTest(`and restored with cp ${flag} does not cost what was kept since`, async () => {
      const kept = await killedAfter(`const dir = ${IN_PARENT}; ${backUp} ready(dir.keep());`);
      await restore();
      expect([await sweepOf('original'), inFolder('original')]).toEqual([[], [basename(kept)]]);
    });

    posixTest(`and restored with cp ${flag} over a record that a kill left does not either`, async () => {
      const kept = await killedAfter(`const dir = ${IN_PARENT}; ${IN_PARENT}; ${backUp} ready(dir.keep());`);
      await restore();
      await sweepOf('original');
      expect(exists(join(kept, 'a'))).toBe(true);
    });
  }

  posixTest('of the temp root does not cost what was kept since', async () => {
    const kept = await killedAfter(`const dir = TempDir.createSync(); ${copy(box.temp, 'backup')} ready(dir.keep());`);
    await runProgram(copy('backup', box.temp));
    expect([await sweep(), fs.readdirSync(box.temp)]).toEqual([NOTHING, [basename(kept)]]);
    clearTemp();
  });
});

test('a parent that was renamed after the kill is still swept', async () => {
  plant('before', {});
  const name = basename(await killedAfter(`ready(TempDir.createSync({ parent: 'before' }).path);`));
  fs.renameSync(inWork('before'), inWork('after'));
  expect((await sweep({ parent: inWork('after') })).removed).toEqual([inWork('after', name)]);
  await sweep();
});

test('a record that is found in a parent removes nothing outside it by itself', async () => {
  const path = await killedAfter(`ready(TempFile.createSync().path);`);
  const line = `${JSON.stringify({ op: 'begin', path })}\n`;
  const name = fs.readdirSync(recordFolder()).find((each) => each.endsWith('.jsonl'));
  const planted = inWork(basename(recordFolder()));
  fs.rmSync(recordFolder(), { recursive: true });
  fs.mkdirSync(planted, 0o700);
  fs.writeFileSync(join(planted, name), line, { mode: 0o600 });
  await runProgram(`await withTempFile(() => new Promise((done) => setTimeout(done, 100)), { parent: '.' });`);
  expect(exists(path)).toBe(true);
  clearTemp();
});
