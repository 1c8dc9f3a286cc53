// The rule for recovery, as a property. A publish is killed after each of its calls in turn. A user then does something
// to the destination, some kind of recovery runs, and the destination must be exactly as the user left it.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { createZip, extractOnce, sweep, TempFile } from 'tempscope';
import { afterAll, describe, expect } from 'vitest';
import { runProgram } from '../support/child.js';
import { isRoot, skipIf } from '../support/needs.js';
import { after, KILL } from '../support/publishing.js';
import { buildVersion } from '../support/released.js';
import { box, clearTemp, exists, inWork, modeOf, NOBODY, plant, posixTest, treeOf } from '../support/sandbox.js';

const SEED = Number(process.env.TEMPSCOPE_TEST_SEED ?? 20261224);
const MARK = '.tempscope-unfinished';

/** A kill after any other call leaves the disk as a kill after the one before it does. */
const WRITING = 'chmod copyFile lchown link mkdir open rename rmdir symlink unlink writeFile'.split(' ');
const afterCall = (count, action) => `{
  let calls = 0;
  for (const call of ${JSON.stringify(WRITING)}) {
    const real = fs[call + 'Sync'];
    fs[call + 'Sync'] = (...args) => {
      const result = real(...args);
      if (args.some((each) => String(each).startsWith(process.cwd())) && ++calls === ${count}) ${action};
      return result;
    };
  }
}`;

const OLD = { same: 'same', 'a/changed': 'old', 'gone/deep/x': 'old', kind: 'old', CNAME: 'mine' };
const NEW = { same: 'same', 'a/changed': 'new', 'added/deep/x': 'new', 'added/y': 'new', 'kind/x': 'new' };
const FOLDER = `lib.TempDir.createSync({ files: ${JSON.stringify(NEW)} })`;
const ZIP = `createZip(${JSON.stringify(NEW)})`;
const { kind: _, ...MERGED } = { ...OLD, ...NEW };

/** What `out` holds before, the call, and what it holds afterwards. */
const SCENARIOS = {
  'a swap': [OLD, `${FOLDER}.persist('out', { overwrite: true })`, NEW],
  'an update': [OLD, `${FOLDER}.persist('out', { update: true })`, NEW],
  'a merge': [OLD, `lib.extract(${ZIP}, 'out', { overwrite: true })`, MERGED],
  'a new folder': [undefined, `${FOLDER}.persist('out')`, NEW],
  'replacing a file': [
    OLD,
    `lib.TempFile.createSync({ content: 'new' }).persist('out/kind', { overwrite: true })`,
    { ...OLD, kind: 'new' },
  ],
  'extractOnce into an empty folder': [{}, `lib.extractOnce(${ZIP}, 'out')`, NEW],
  'extractOnce in place': [{ '.gitkeep': '' }, `lib.extractOnce(${ZIP}, 'out')`, { ...NEW, '.gitkeep': '' }],
  'a swap that preserves': [
    OLD,
    `${FOLDER}.persist('out', { overwrite: true, preserve: ['CNAME'] })`,
    { ...NEW, CNAME: 'mine' },
  ],
};

const run = (command, ...args) => execFileSync(command, args, { cwd: box.work });
const visible = () =>
  exists(inWork('out')) ? namesIn(inWork('out'), modeOf(inWork('out'))).filter((name) => name[0] !== '.') : [];
const remove = (name) => fs.rmSync(inWork('out', name), { recursive: true, force: true });
const openAll = () => exists(inWork('out')) && run('chmod', '-R', 'ug+rwX', 'out');

const USERS = {
  waits() {},
  adds: () => plant('out', { mine: 'mine', 'added/deep/mine': 'mine', 'gone/mine': 'mine' }),
  edits: () => plant('out', { 'a/changed': 'edited', 'added/y': 'edited' }),
  'moves in'() {
    plant('out/added', {});
    fs.renameSync(join(box.base, 'photos'), inWork('out/added/photos'));
  },
  repairs() {
    if (fs.lstatSync(inWork('out/kind'), { throwIfNoEntry: false })?.isFile()) remove('kind');
    plant('out', Object.fromEntries(Object.entries(NEW).filter(([name]) => !exists(inWork('out', name)))));
  },
  're-owns': () => isRoot && exists(inWork('out')) && run('chown', '-R', `${NOBODY}:${NOBODY}`, 'out'),
  'changes modes': openAll,
  'deletes some': () => ['a', 'added/y', 'same'].forEach(remove),
  empties: () => visible().forEach(remove),
  rebuilds() {
    openAll();
    remove('');
    plant('out', { rebuilt: 'mine' });
  },
};

const RECOVERIES = {
  'a sweep': () => sweep(),
  async 'a sweep of the parent'() {
    clearTemp();
    expect((await sweep({ parent: box.work })).failed).toEqual([]);
  },
  async 'the next publish'() {
    const beside = exists(inWork('out/.tempscope-publish')) ? inWork('out/beside') : inWork('beside');
    fs.rmSync(await TempFile.createSync().persist(beside));
  },
  async 'an unrelated script'() {
    await runProgram('await withTempDir(() => {});');
    // What such a script has no time for is left to a process of its own.
    await expect.poll(() => fs.readdirSync(box.temp)).toEqual([]);
  },
};

/** Only root can list a folder that reserves a name. */
function namesIn(folder, mode) {
  if (isRoot || mode & 0o400) return fs.readdirSync(folder);
  fs.chmodSync(folder, mode | 0o400);
  const names = fs.readdirSync(folder);
  fs.chmodSync(folder, mode);
  return names;
}

/** Every name in `out` but the lock folder, with all that recovery could change about it. */
function stateOf(folder = inWork('out'), name = '.') {
  const stats = fs.lstatSync(folder, { throwIfNoEntry: false });
  if (!stats) return {};
  const state = { [name]: [stats.ino, stats.mode, stats.uid, stats.isFile() && fs.readFileSync(folder, 'utf8')] };
  for (const child of stats.isDirectory() ? namesIn(folder, stats.mode) : []) {
    if (child !== '.tempscope-publish')
      Object.assign(state, stateOf(join(folder, child), name === '.' ? child : `${name}/${child}`));
  }
  return state;
}
const filesIn = (state) =>
  Object.fromEntries(Object.entries(state).flatMap(([name, [, , , text]]) => (text === false ? [] : [[name, text]])));

/** An empty folder of mode 0300 only reserves a name, and is tempscope's own. */
function withoutReservation(state) {
  const isEmpty = (folder) =>
    !Object.keys(state).some((name) => (folder === '.' ? name !== '.' : name.startsWith(`${folder}/`)));
  return Object.fromEntries(Object.entries(state).filter(([name, [, mode]]) => mode !== 0o40300 || !isEmpty(name)));
}

function reset(old) {
  run('chmod', '-R', 'u+r', '.');
  fs.rmSync(box.work, { recursive: true });
  plant('', {});
  plant('../photos', { one: 'mine', 'deep/two': 'mine' });
  if (old) plant('out', old);
}

async function killAtEachCall(name, library) {
  const [old, call, result] = SCENARIOS[name];
  const choices = fc.sample(
    fc.tuple(
      fc.shuffledSubarray(Object.keys(USERS), { maxLength: 2 }),
      fc.noBias(fc.constantFrom(...Object.keys(RECOVERIES))),
    ),
    { seed: SEED + name.length, numRuns: 500 },
  );
  let kills = 0;
  for (const [users, recovery] of choices) {
    reset(old);
    const where = `killed after call ${kills + 1}; the user ${users}; ${recovery}`;
    const before = stateOf();
    const end = await runProgram(`const lib = ${library}; ${afterCall(kills + 1, KILL)} await ${call};`);
    expect(end.stderr, where).toBe('');
    if (!end.signal) break;
    kills++;

    const killed = filesIn(stateOf());
    const isSwapping = name === 'a swap' && Object.keys(killed).length === 0;
    for (const file of isSwapping ? [] : Object.keys({ ...old, ...result, ...killed }))
      if (file !== MARK) expect([old?.[file], result[file]], `${file}, ${where}`).toContain(killed[file]);

    for (const user of users) USERS[user]();
    const left = stateOf();
    await RECOVERIES[recovery]();
    const { [MARK]: mark, ...found } = stateOf();
    const { [MARK]: earlierMark, ...expected } = withoutReservation(left);
    expect(found, where).toEqual(isSwapping && !expected['.'] ? before : expected);
    if (earlierMark || name !== 'extractOnce in place') expect(mark, where).toEqual(earlierMark);
    await sweep();
    expect(run('find', '.', '-name', '.tempscope-*', '!', '-name', MARK).toString(), where).toBe('');

    if (name.startsWith('extractOnce') && users.length === 0) {
      await runProgram(`const lib = tempscope; await ${call};`);
      expect(treeOf(inWork('out')), where).toEqual(result);
    }
  }
  expect([kills > 5, treeOf(inWork('out'))]).toEqual([true, result]);
}

describe('whatever the user does after a kill, recovery leaves as it is', () => {
  posixTest.each(Object.keys(SCENARIOS))('%s', (name) => killAtEachCall(name, 'tempscope'));
});

const folder = buildVersion('2a4c87f');
afterAll(() => folder && fs.rmSync(folder, { recursive: true }));

describe('so it does after a kill of version 0.2', () => {
  const released = () => {
    skipIf(!folder, "needs the repository's history");
    return `require(${JSON.stringify(join(folder, 'dist/index.js'))})`;
  };

  posixTest.each(['a swap', 'an update', 'a merge'])('%s', (name) => killAtEachCall(name, released()));

  posixTest.each([
    ['extractOnce', true],
    ['extract', false],
  ])('a folder that its %s had half filled', async (verb, isMarked) => {
    process.chdir(plant('out', {}));
    await runProgram(`
      process.chdir('out');
      ${after('renameSync', '/out.added$/.test(to)', KILL)}
      await ${released()}.${verb}(${ZIP}, '.');`);
    await sweep();
    expect(exists(inWork('out', MARK))).toBe(isMarked);
    expect((await extractOnce(createZip(NEW), inWork('out'))).fresh).toBe(isMarked);
  });

  posixTest('and 0.2 puts back a folder that this version was swapping', async () => {
    reset(OLD);
    await runProgram(
      `const lib = tempscope; ${after('renameSync', '/out$/.test(from)', KILL)} await ${SCENARIOS['a swap'][1]};`,
    );
    await runProgram(`await ${released()}.sweep();`, { env: { TEMPSCOPE_SWEEP: '0' } });
    expect([fs.readdirSync(box.work), treeOf(inWork('out'))]).toEqual([['out'], OLD]);
    await sweep();
  });

  posixTest('and the two versions take turns', async () => {
    const program = (library, id) => `
      for (let round = 0; round < 30; round++) {
        const files = { a: '${id}' + round, 'b/c': '${id}' + round, ${id}: '${id}' + round };
        await ${library}.TempDir.createSync({ files }).persist('out', round % 2 ? { update: true } : { overwrite: true });
      }`;
    const ends = await Promise.all(
      [program(released(), 'x'), program('tempscope', 'y')].map((code) => runProgram(code)),
    );
    expect(ends.map(({ stderr }) => stderr)).toEqual(['', '']);
    expect([Object.keys(treeOf(box.work)).length, new Set(Object.values(treeOf(box.work))).size]).toEqual([3, 1]);
  });
});

posixTest('a kill of the recovery itself loses nothing', async () => {
  for (let count = 1, signal = 'SIGKILL'; signal; count++) {
    reset(OLD);
    await runProgram(
      `const lib = tempscope; ${after('renameSync', '/out$/.test(from)', KILL)} await ${SCENARIOS['a swap'][1]};`,
    );
    clearTemp();
    ({ signal } = await runProgram(`${afterCall(count, KILL)} await tempscope.sweep({ parent: '.' });`));
    await sweep({ parent: box.work });
    expect([fs.readdirSync(box.work), treeOf(inWork('out'))], `call ${count}`).toEqual([['out'], OLD]);
  }
});

describe('an exit after each call in turn leaves the old state or the new one', () => {
  posixTest.each(['a swap', 'an update', 'a merge', 'extractOnce in place'])('%s', async (name) => {
    const [old, call, result] = SCENARIOS[name];
    for (let count = 1, code = 7; code === 7; count++) {
      reset(old);
      ({ code } = await runProgram(`const lib = tempscope; ${afterCall(count, 'process.exit(7)')} await ${call};`));
      expect([old, result], `call ${count}`).toContainEqual(filesIn(stateOf()));
      await sweep({ parent: box.work });
      await sweep();
    }
  });
});
