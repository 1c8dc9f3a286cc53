import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { privateMounts } from '../support/namespaces.js';
import { after, KILL, swapping } from '../support/publishing.js';
import { box, inWork, plant, text, treeOf } from '../support/sandbox.js';

const OLD = { version: 'old', 'stale/deep/x': 'old', 'both/x': 'old' };
const NEW = { version: 'new', 'added/x': 'new', 'both/x': 'new' };
const QUIET = { code: 0, stdout: '', stderr: '' };
const staged = `TempDir.createSync({ files: ${JSON.stringify(NEW)} })`;
const zip = `createZip(${JSON.stringify(NEW)})`;
const failure = (call) => `await ${call}.catch(({ code, message }) => say(code + ' ' + message));`;

describe.each([
  ['a bind mount', (mounts) => mounts.bind(plant('../volume', OLD), inWork('site/dist'))],
  [
    'a folder of the image',
    (mounts) => join(mounts.overlay(join(plant('../image/dist', OLD), '..'), inWork('site')), 'dist'),
  ],
])('%s', (_, mount) => {
  test.each([
    [`${staged}.persist('site/dist', { overwrite: true })`, NEW],
    [`${staged}.persist('site/dist', { update: true })`, NEW],
    [`extract(${zip}, 'site/dist', { overwrite: true })`, { ...OLD, ...NEW }],
  ])('takes %s', async (call, result) => {
    const mounts = await privateMounts();
    const dist = mount(mounts);
    expect(await mounts.runProgram(`await ${call};`)).toMatchObject(QUIET);
    expect([treeOf(mounts.seen(dist)), fs.readdirSync(mounts.seen(inWork('site')))]).toEqual([result, ['dist']]);
  });

  test('stays as a kill left it, without the lock folder', async () => {
    const mounts = await privateMounts();
    const dist = mount(mounts);
    const kill = after('renameSync', `from.endsWith('deep/x')`, KILL);
    await mounts.runProgram(`${kill} await ${staged}.persist('site/dist', { overwrite: true });`);
    expect(text(join(mounts.seen(dist), 'version'))).toBe('new');
    expect(await mounts.runProgram('await tempscope.sweep();')).toMatchObject(QUIET);
    expect(treeOf(mounts.seen(dist))).toEqual({ ...NEW, 'stale/deep': '/' });
  });
});

test('a mounted file is refused, intact', async () => {
  const mounts = await privateMounts();
  mounts.bind(join(plant('../volume', { version: 'mounted' }), 'version'), join(plant('dist', OLD), 'version'));
  const { stdout } = await mounts.runProgram(
    [
      `TempFile.createSync().persist('dist/version', { overwrite: true })`,
      `${staged}.persist('dist', { overwrite: true })`,
      `${staged}.persist('dist', { update: true })`,
      `extract(${zip}, 'dist', { overwrite: true })`,
    ]
      .map(failure)
      .join(''),
  );
  expect(stdout.trim().split('\n')).toEqual(
    Array(4).fill(expect.stringMatching(/^ERR_TEMP_PATH .*mounted at .*version/)),
  );
  expect([treeOf(mounts.seen(inWork('dist'))), fs.readdirSync(box.work)]).toEqual([
    { ...OLD, version: 'mounted' },
    ['dist'],
  ]);
});

test.each(['stale/deep', 'both'])(
  'persist never changes what is mounted at %s inside the destination',
  async (name) => {
    const mounts = await privateMounts();
    const volume = plant('../volume', { x: 'old' });
    mounts.bind(volume, join(plant('dist', OLD), name));
    const { stdout } = await mounts.runProgram(failure(`${staged}.persist('dist', { overwrite: true })`));
    expect(stdout).toMatch(/^ERR_TEMP_PATH .*mounted/);
    expect([treeOf(mounts.seen(inWork('dist'))), treeOf(volume), fs.readdirSync(box.work)]).toEqual([
      OLD,
      { x: 'old' },
      ['dist'],
    ]);
  },
);

test('extract merges into a mount inside the destination, and undoes that too', async () => {
  const mounts = await privateMounts();
  const volume = plant('../volume', { x: 'old', mine: 'mine' });
  mounts.bind(volume, join(plant('dist', OLD), 'both'));
  const call = `extract(${zip}, 'dist', { overwrite: true })`;
  for (const [interruption, left] of [
    ['process.exit(1)', {}],
    [KILL, { 'added/x': 'new', 'both/x': 'new' }],
  ]) {
    await mounts.runProgram(`${after('renameSync', `to.endsWith('both/x')`, interruption)} await ${call};`);
    await mounts.runProgram('await tempscope.sweep();');
    expect(treeOf(mounts.seen(inWork('dist')))).toEqual({ ...OLD, 'both/mine': 'mine', ...left });
  }
  expect(await mounts.runProgram(`await ${call};`)).toMatchObject(QUIET);
  expect(treeOf(volume)).toEqual({ x: 'new', mine: 'mine' });
});

test('persist works between two mounts of one disk', async () => {
  const mounts = await privateMounts();
  const volume = join(plant('../volume/dist', OLD), '..');
  mounts.bind(volume, inWork('site'));
  const end = await mounts.runProgram(`
    await ${staged}.persist('site/dist', { overwrite: true });
    await TempFile.createSync({ content: 'new' }).persist('site/x/y');`);
  expect([end.stderr, treeOf(join(volume, 'dist')), fs.readdirSync(volume).sort()]).toEqual(['', NEW, ['dist', 'x']]);
});

test('extractOnce fills an empty mount point, and one that was killed there does not count as done', async () => {
  const mounts = await privateMounts();
  const cache = mounts.tmpfs(inWork('cache'));
  const call = `say((await tempscope.extractOnce(${zip}, 'cache')).fresh);`;
  await mounts.runProgram(`${after('renameSync', `to.endsWith('cache/both')`, KILL)} ${call}`);
  expect((await mounts.runProgram(`${call} ${call} await tempscope.sweep();`)).stdout).toBe('true\nfalse\n');
  expect(treeOf(mounts.seen(cache))).toEqual(NEW);
});

test('a full disk is an error that names the destination, which is as it was', async () => {
  const mounts = await privateMounts();
  const site = mounts.tmpfs(inWork('site'), 'size=64k');
  mounts.run('cp', '-r', plant('../dist', OLD), site);
  const files = `{ version: 'new', large: 'x'.repeat(200_000) }`;
  const { stdout } = await mounts.runProgram(`
    const dir = TempDir.createSync({ files: ${files} });
    ${failure(`dir.persist('site/dist', { overwrite: true })`)}
    ${failure(`dir.persist('site/dist', { update: true })`)}
    ${failure(`dir.persist('site/dist/x/y')`)}
    ${failure(`extract(createZip(${files}), 'site/dist', { overwrite: true })`)}
    say(await dir.read('version', 'utf8'));`);
  expect(stdout.trim().split('\n')).toEqual([...Array(4).fill(expect.stringMatching(/^ENOSPC .*site\/dist/)), 'new']);
  expect([treeOf(mounts.seen(inWork('site/dist'))), fs.readdirSync(mounts.seen(site))]).toEqual([OLD, ['dist']]);
});

describe.each(['exfat', 'ntfs'])('on %s, which ignores case', (kind) => {
  async function onDisk(code) {
    const mounts = await privateMounts();
    const disk = mounts.ignoringCase(inWork('disk'), kind);
    const run = (program) => mounts.runProgram(`process.chdir('disk'); ${program}`);
    return { ...(await run(code)), run, tree: () => treeOf(mounts.seen(disk)) };
  }

  test('the guards hold under another spelling', async () => {
    const { stdout, tree } = await onDisk(`
      for (const name of ['project/app', 'home', 'holder']) fs.mkdirSync(name, { recursive: true });
      process.env.HOME = process.cwd() + '/home';
      const dir = TempDir.createSync({ parent: 'holder' });
      process.chdir('project/app');
      for (const target of ['../APP', '../../PROJECT', '../../Home', '../../HOLDER', dir.path.replace('holder', 'HOLDER') + '/x']) {
        for (const options of [{ overwrite: true }, { update: true }]) await dir.persist(target, options).catch(({ code }) => say(code));
      }`);
    expect([stdout, tree()]).toEqual(['ERR_TEMP_PATH\n'.repeat(10), { 'project/app': '/', home: '/', holder: '/' }]);
  });

  test('a swap, a merge and an update work, also when only the case of a name changes', async () => {
    const { stderr, tree } = await onDisk(`
      await TempDir.createSync({ files: { a: 'a' } }).persist('dist');
      await TempDir.createSync({ files: { README: 'old', 'Lib/a': 'old', same: 'same' } }).persist('dist', { overwrite: true });
      await extract(createZip({ readme: 'merged', 'lib/b': 'merged' }), 'DIST', { overwrite: true });
      await TempDir.createSync({ files: { Readme: 'new', 'LIB/a': 'new', same: 'same' } }).persist('dist', { update: true });`);
    const lowered = Object.entries(tree()).map(([name, content]) => [name.toLowerCase(), content]);
    expect([stderr, Object.fromEntries(lowered)]).toEqual([
      '',
      { 'dist/readme': 'new', 'dist/lib/a': 'new', 'dist/same': 'same' },
    ]);
  });

  test('a killed swap is put back', async () => {
    const { signal, run, tree } = await onDisk(
      `fs.mkdirSync('dist'); fs.writeFileSync('dist/version', 'old'); ${swapping(KILL)}`,
    );
    expect([signal, (await run('await tempscope.sweep();')).stderr, tree()]).toEqual([
      'SIGKILL',
      '',
      { 'dist/version': 'old' },
    ]);
  });
});
