import fs from 'node:fs';
import { uptime } from 'node:os';
import { basename, join } from 'node:path';
import { sweep, TempFile } from 'tempscope';
import { afterEach, describe, expect, test } from 'vitest';
import { killedAfter, runProgram, startProgram, stopChildren } from '../../support/child.js';
import { withFaults } from '../../support/faults.js';
import { isWine, needs, skipIf } from '../../support/needs.js';
import { age, DAY, NOTHING, OWN, recordFolder } from '../../support/records.js';
import {
  asOrdinaryUser,
  box,
  clearTemp,
  coded,
  exists,
  giveBoxToOrdinaryUser,
  inWork,
  linuxTest,
  modeOf,
  plant,
  posixTest,
  resourcesIn,
  text,
  treeOf,
} from '../../support/sandbox.js';

const NO_SWEEP = { env: { TEMPSCOPE_SWEEP: '0' } };
const record = () => join(recordFolder(), fs.readdirSync(recordFolder())[0]);

/** Changes fields of the record's name, `v2-host-boot-space-pid-start-token`, and takes its liveness socket away. */
function renameRecord(changes) {
  for (const name of fs.readdirSync(recordFolder()))
    if (name.includes('.sock')) fs.unlinkSync(join(recordFolder(), name));
  const fields = Object.assign(basename(record()).split('-'), changes);
  fs.renameSync(record(), join(recordFolder(), fields.join('-')));
}

test('removes what a killed process left, custom parents included, and then its own records', async () => {
  const paths = JSON.parse(
    await killedAfter(
      `ready(JSON.stringify([TempFile.createSync(), TempDir.createSync({ parent: '.', files: { a: 'a' } })].map((each) => each.path)));`,
    ),
  );
  expect(await sweep({ dryRun: true })).toEqual({ removed: paths, failed: [] });
  expect(paths.map(exists)).toEqual([true, true]);
  expect(await sweep({ parent: box.work })).toEqual({ removed: [paths[1]], failed: [] });
  expect(await sweep()).toEqual({ removed: [paths[0]], failed: [] });
  expect([fs.readdirSync(box.temp), fs.readdirSync(box.work)]).toEqual([[], []]);
});

test('the first resource starts a sweep, unless that is switched off', async () => {
  const path = await killedAfter(OWN);
  await runProgram('await withTempFile(() => new Promise((done) => setTimeout(done, 200)));', NO_SWEEP);
  expect(exists(path)).toBe(true);
  await runProgram(
    `await withTempFile(async () => { while (fs.existsSync(${JSON.stringify(path)})) await new Promise((done) => setTimeout(done, 10)); });`,
  );
  expect(exists(path)).toBe(false);
  await sweep();
});

test('never lists the temp root, so its size costs nothing', async () => {
  await killedAfter(OWN);
  const listed = [];
  await withFaults((call, [path]) => void (call === 'readdir' && listed.push(path)), sweep);
  expect(listed).toContain(recordFolder());
  expect(listed).not.toContain(box.temp);
});

test('many processes can sweep at once', async () => {
  await killedAfter(`for (let i = 0; i < 100; i++) TempDir.createSync({ files: { 'a/b': 'x', c: 'y' } }); ready();`);
  const results = await Promise.all(
    [1, 2, 3, 4].map(() => runProgram('say(JSON.stringify((await tempscope.sweep()).failed));')),
  );
  expect(results.map(({ stdout }) => stdout)).toEqual(Array(4).fill('[]\n'));
  expect(fs.readdirSync(box.temp)).toEqual([]);
});

test('finds everything after a long life, in which its record stays small', async () => {
  skipIf(isWine, 'takes over a minute under Wine');
  await killedAfter(`TempFile.createSync(); for (let i = 0; i < 6000; i++) withTempFileSync(() => {}); ${OWN}`);
  expect(text(record()).split('\n').length).toBeLessThan(5000);
  expect((await sweep()).removed).toHaveLength(2);
});

test.each([
  ['openSync', 1],
  ['openSync', 2],
  ['openSync', 30],
  ['mkdirSync', 1],
])('covers a kill straight after %s has made resource %i', async (call, count) => {
  await runProgram(`
    const real = fs.${call};
    let made = 0;
    fs.${call} = (path, ...rest) => { const result = real(path, ...rest); if (/ts[0-9a-f]{20}$/.test(path) && ++made === ${count}) process.kill(process.pid, 'SIGKILL'); return result; };
    for (let round = 0; round < 30; round++) TempFile.createSync().disposeSync();
    TempDir.createSync();`);
  expect(resourcesIn()).toHaveLength(1);
  expect((await sweep()).removed).toHaveLength(1);
});

posixTest('two spellings of one temp root each keep their record', async () => {
  fs.symlinkSync(box.temp, inWork('alias'));
  await killedAfter(`TempFile.createSync(); process.env.TMPDIR = ${JSON.stringify(inWork('alias'))}; ${OWN}`);
  expect((await sweep()).removed).toHaveLength(2);
});

test('what keepOnError kept goes after three days', async () => {
  const { stdout } = await runProgram(
    'await withTempDir((dir) => { throw dir.path; }, { keepOnError: true }).catch(say);',
  );
  age(stdout.trim(), 2.9 * DAY);
  expect(await sweep({ olderThan: 0 })).toEqual(NOTHING);
  age(stdout.trim(), 3.1 * DAY);
  expect((await sweep()).removed).toEqual([stdout.trim()]);
});

test('a kept folder stays for three days after the last change of anything in it', async () => {
  const { stdout } = await runProgram(
    `await withTempDir((dir) => { throw dir.path; }, { keepOnError: true, files: { 'a/b/c': '', d: '' } }).catch(say);`,
  );
  const path = stdout.trim();
  for (const name of ['', 'a', 'a/b']) age(join(path, name), 4 * DAY);
  // An archive can give its files any date.
  age(join(path, 'd'), -400 * DAY);
  expect(await sweep()).toEqual(NOTHING);
  age(join(path, 'a/b/c'), 4 * DAY);
  expect((await sweep()).removed).toEqual([path]);
});

posixTest('a kept folder expires although a folder in it is closed', async () => {
  giveBoxToOrdinaryUser();
  const { stdout } = await runProgram(`becomeOrdinaryUser();
    await withTempDir((dir) => { throw dir.path; }, { keepOnError: true, files: { 'a/b': '' } }).catch(say);`);
  const path = stdout.trim();
  for (const name of ['', 'a']) age(join(path, name), 4 * DAY);
  fs.chmodSync(join(path, 'a'), 0);
  expect(await asOrdinaryUser(sweep)).toEqual({ removed: [path], failed: [] });
});

test.each(['undefined', `'.'`])('removes what has taken the place of a resource, with parent %s', async (parent) => {
  await killedAfter(`
    const file = TempFile.createSync({ parent: ${parent} });
    fs.writeFileSync(file.path + '~', 'saved by an editor');
    fs.renameSync(file.path + '~', file.path);
    const dir = TempDir.createSync({ parent: ${parent} });
    fs.rmdirSync(dir.path);
    fs.mkdirSync(dir.resolve('made/again'), { recursive: true });
    ready();`);
  expect((await sweep()).removed).toHaveLength(2);
  expect([fs.readdirSync(box.temp), fs.readdirSync(box.work)]).toEqual([[], []]);
});

test('needs neither inode numbers nor birth times', async () => {
  const NO_INODES = `for (const name of ['lstatSync', 'statSync', 'fstatSync']) {
    const real = fs[name];
    fs[name] = (...args) => {
      const stats = real(...args);
      const zero = args[1]?.bigint ? 0n : 0;
      return stats && Object.assign(stats, { ino: zero, birthtimeNs: zero, birthtimeMs: zero });
    };
  }`;
  const kept = await killedAfter(`${NO_INODES}
    TempDir.createSync({ files: { a: 'a' } });
    TempFile.createSync({ parent: '.' });
    ready(TempFile.createSync({ parent: '.' }).keep());`);
  const { stdout } = await runProgram(`${NO_INODES} say((await tempscope.sweep()).removed.length);`);
  expect([stdout, fs.readdirSync(box.work)]).toEqual(['2\n', [basename(kept)]]);
});

linuxTest('a reused process id is not the owner', async () => {
  const path = await killedAfter(OWN);
  renameRecord({ 4: process.pid });
  expect((await sweep()).removed).toEqual([path]);
});

test.each([
  ['host', { 1: 'abc', 2: 'def' }],
  ['container', { 3: '1.2' }],
])('an owner without a liveness socket in another %s needs olderThan', async (_, changes) => {
  const path = await killedAfter(OWN);
  renameRecord(changes);
  age(record(), DAY);
  expect([await sweep(), await sweep({ olderThan: 2 * DAY })]).toEqual([NOTHING, NOTHING]);
  expect((await sweep({ olderThan: DAY / 2 })).removed).toEqual([path]);
});

linuxTest('an owner from an earlier boot is dead, unless its record has changed since this one began', async () => {
  const path = await killedAfter(OWN);
  renameRecord({ 2: 'abc' });
  expect(await sweep()).toEqual(NOTHING);
  age(record(), uptime() * 1000 + DAY);
  expect((await sweep()).removed).toEqual([path]);
});

posixTest('records are private', () => {
  using _file = TempFile.createSync();
  expect([modeOf(recordFolder()), modeOf(record())]).toEqual([0o700, 0o600]);
});

test('a record that cannot be written fails no creation, and is made up for later', async () => {
  await killedAfter(`
    const { writeFileSync } = fs;
    fs.writeFileSync = () => { throw new Error('ENOSPC'); };
    TempFile.createSync();
    fs.writeFileSync = writeFileSync;
    TempFile.createSync();
    fs.rmSync(${JSON.stringify(recordFolder())}, { recursive: true });
    ready(TempFile.createSync().path);`);
  expect((await sweep()).removed).toHaveLength(3);
});

posixTest.each([
  ['a closed folder', (path) => fs.mkdirSync(path, 0o044)],
  ['a file', (path) => fs.writeFileSync(path, '')],
])('with %s in place of the record folder, keep and persist still work', (_, squat) =>
  asOrdinaryUser(async () => {
    squat(recordFolder());
    expect(exists(TempFile.createSync({ parent: box.work }).keep())).toBe(true);
    expect(await TempFile.createSync().persist(inWork('out'))).toBe(inWork('out'));
    (fs.lstatSync(recordFolder()).isFile() ? fs.unlinkSync : fs.rmdirSync)(recordFolder());
  }),
);

test('reports what it cannot remove, and tries again later', async () => {
  const path = await killedAfter(OWN);
  const { failed } = await withFaults((call, args) => call === 'rmdir' && args[0] === path && 'EIO', sweep);
  expect(failed).toMatchObject([{ path, error: { code: 'EIO' } }]);
  expect((await sweep()).removed).toEqual([path]);
});

test.each([
  ['readdir', recordFolder],
  ['open', () => record()],
])('reports a failed %s of its records, and removes nothing until they can be read', async (failing, pathOf) => {
  const path = await killedAfter(OWN);
  const unreadable = pathOf();
  const result = await withFaults((call, args) => call === failing && args[0] === unreadable && 'EIO', sweep);
  expect(result).toMatchObject({ removed: [], failed: [{ path: unreadable, error: { code: 'EIO' } }] });
  expect((await sweep()).removed).toEqual([path]);
});

test('refuses bad options', async () => {
  for (const options of [{ olderThan: '3d' }, { olderThan: -1 }, { dryRun: 1 }])
    await expect(sweep(options)).rejects.toEqual(coded('ERR_TEMP_OPTION'));
});

// Users' disks hold these. Never change this test: a new format gets one of its own.
test('reads version 1 of the records', async () => {
  const folder = (mark) => {
    const path = join(box.work, `tempscope-ts0123abcd00000000000${mark}`);
    fs.mkdirSync(path);
    return path;
  };
  const identity = (path) => {
    const { ino, birthtimeNs } = fs.lstatSync(path, { bigint: true });
    return `"ino":"${ino}","born":"${birthtimeNs}"`;
  };
  const [begun, owned, released, expired, swapping] = [1, 2, 3, 4, 5].map(folder);
  fs.mkdirSync(join(swapping, 'old'));
  age(expired, 4 * DAY);
  const json = JSON.stringify;
  fs.mkdirSync(recordFolder(), 0o700);
  fs.writeFileSync(
    join(recordFolder(), 'v1-9f3c2a1b-0a1b2c3d4e5f6071-4026532001.4026531834-4242-987654-0123abcd.jsonl'),
    `{"op":"begin","path":${json(begun)}}
{"op":"own","path":${json(owned)},${identity(owned)}}
{"op":"own","path":${json(released)},${identity(released)}}
{"op":"release","path":${json(released)}}
{"op":"expire","path":${json(expired)},${identity(expired)}}
{"op":"swap","path":${json(swapping)},${identity(swapping)},"name":"dist","next":{"ino":"1","born":"1"}}
{"op":"own","pa`,
    { mode: 0o600 },
  );
  age(record(), DAY);
  expect(await sweep({ olderThan: 0 })).toEqual({ removed: [begun, owned, expired, swapping], failed: [] });
  expect(fs.readdirSync(box.work).sort()).toEqual(['dist', basename(released)]);
});

describe('spares', () => {
  afterEach(async () => {
    await stopChildren();
    clearTemp();
  });
  const sweepsNothing = async () => expect(await sweep({ olderThan: 0 })).toEqual(NOTHING);

  test('a live owner at any age', async () => {
    const path = await startProgram(OWN).line();
    for (const each of [path, record()]) age(each, 400 * DAY);
    await sweepsNothing();
    expect(treeOf(path)).toEqual({ 'a/b': 'x' });
  });

  test('what was kept or persisted just before the kill', async () => {
    await runProgram(`
      TempFile.createSync();
      await TempDir.createSync({ files: { a: 'a' } }).persist('dist');
      TempFile.createSync({ parent: '.' }).keep();
      process.kill(process.pid, 'SIGKILL');`);
    expect((await sweep()).removed).toHaveLength(1);
    expect(Object.keys(treeOf(box.work))).toHaveLength(2);
  });

  test('what was kept for good after keepOnError', async () => {
    const { stdout } = await runProgram(
      'await withTempDir((dir) => { throw dir; }, { keepOnError: true }).catch((dir) => say(dir.keep()));',
    );
    expect(fs.readdirSync(box.temp)).toEqual([basename(stdout.trim())]);
    age(stdout.trim(), 4 * DAY);
    await sweepsNothing();
  });

  test('what was kept while the record could not be written', async () => {
    const path = await killedAfter(`
      TempFile.createSync();
      const dir = TempDir.createSync();
      fs.writeFileSync = () => { throw new Error('ENOSPC'); };
      ready(dir.keep());`);
    await sweep();
    expect(exists(path)).toBe(true);
  });

  test('look-alikes that no record names', async () => {
    fs.mkdirSync(join(box.temp, 'tempscope-ts0123abcd000000000000'));
    await sweepsNothing();
    expect(resourcesIn()).toHaveLength(1);
  });

  test('what was put at the path of a resource after its disposal', async () => {
    const path = await killedAfter(`
      TempFile.createSync();
      const file = TempFile.createSync({ parent: '.' });
      TempFile.createSync({ parent: '.' });
      file.disposeSync();
      fs.writeFileSync(file.path, 'mine');
      ready(file.path);`);
    expect([(await sweep()).removed.length, text(path)]).toEqual([2, 'mine']);
  });

  test('a copy of a resource that has its name, in the temp root', async () => {
    const path = await killedAfter(`ready(TempFile.createSync({ parent: '.', content: 'mine' }).path);`);
    const copy = join(box.temp, basename(path));
    fs.copyFileSync(path, copy);
    fs.unlinkSync(path);
    await sweepsNothing();
    expect(text(copy)).toBe('mine');
  });

  posixTest('what a link in place of the resource, or of its parent, leads to', async () => {
    plant('parent', {});
    const paths = JSON.parse(
      await killedAfter(
        `ready(JSON.stringify([{}, { parent: 'parent' }].map((place) => TempDir.createSync({ ...place, files: { a: 'a' } }).path)));`,
      ),
    );
    for (const [path, moved] of [
      [paths[0], inWork('one')],
      [inWork('parent'), inWork('two')],
    ]) {
      fs.renameSync(path, moved);
      fs.symlinkSync(moved, path);
    }
    await sweepsNothing();
    expect(paths.map((path) => treeOf(path))).toEqual([{ a: 'a' }, { a: 'a' }]);
  });

  test('what a forged line names', async () => {
    const mine = plant('documents', { mine: 'mine' });
    await killedAfter(
      `TempFile.createSync({ parent: '.' }).keep(); const file = TempFile.createSync(); fs.unlinkSync(file.path); ready();`,
    );
    const { ino, birthtimeNs } = fs.lstatSync(mine, { bigint: true });
    fs.appendFileSync(
      record(),
      `${JSON.stringify({ op: 'own', path: mine, ino: String(ino), born: String(birthtimeNs) })}\n`,
    );
    await sweepsNothing();
    expect(treeOf(mine)).toEqual({ mine: 'mine' });
  });

  posixTest.each([
    ['others can write', () => fs.chmodSync(record(), 0o666)],
    ['lies in an open folder', () => fs.chmodSync(recordFolder(), 0o777)],
    ['is damaged', () => fs.appendFileSync(record(), 'garbage\n')],
    ['has an unknown op', () => fs.appendFileSync(record(), '{"op":"lend","path":"/a"}\n')],
    ['has a path that is not in normal form', () => fs.appendFileSync(record(), '{"op":"begin","path":"/a/../b"}\n')],
    ['has a later version', () => renameRecord({ 0: 'v3' })],
    [
      'is a link',
      () => {
        const path = record();
        fs.renameSync(path, inWork('moved'));
        fs.symlinkSync(inWork('moved'), path);
      },
    ],
  ])('all that a record names if it %s', async (_, tamper) => {
    const path = await killedAfter(OWN);
    tamper();
    await sweepsNothing();
    expect(exists(path)).toBe(true);
  });

  test('what another user owns', async () => {
    needs('root');
    const path = await killedAfter(OWN);
    fs.chownSync(path, 12345, 12345);
    await sweepsNothing();
    expect(exists(path)).toBe(true);
  });

  posixTest('a folder behind a link planted as the record folder, and creation still works', () =>
    asOrdinaryUser(async () => {
      fs.symlinkSync(box.work, recordFolder());
      using file = TempFile.createSync();
      await sweepsNothing();
      expect([exists(file.path), treeOf(box.work)]).toEqual([true, {}]);
    }),
  );
});
