// One resource inside another.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { PassThrough } from 'node:stream';
import * as tempscope from 'tempscope';
import { createZip, disposeAll, extract, leftovers, pack, sweep, TempDir, TempFile, withTempDir } from 'tempscope';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { killedAfter, runProgram } from '../support/child.js';
import { withFaults } from '../support/faults.js';
import { rounds } from '../support/needs.js';
import {
  box,
  clearTemp,
  coded,
  DIST,
  exists,
  inWork,
  linuxTest,
  OTHER_DEVICE,
  plant,
  resourcesIn,
  text,
  thrownBy,
  treeOf,
} from '../support/sandbox.js';

function secondCopy() {
  const require = createRequire(join(DIST, 'index.js'));
  const first = Object.entries(require.cache).filter(([path]) => path.startsWith(DIST));
  for (const [path] of first) delete require.cache[path];
  const copy = require('./index.js');
  Object.assign(require.cache, Object.fromEntries(first));
  return copy;
}

function farAway() {
  const folder = fs.mkdtempSync(join(OTHER_DEVICE ?? box.base, 'tempscope-test-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return join(folder, 'out');
}

const manyFiles = () =>
  Object.fromEntries(Array.from({ length: rounds(600) }, (_, at) => [`folder-${at % 20}/${at}`, 'content']));
const ownedPaths = () => leftovers().map(({ path }) => path);
const DIST_TREE = { 'sub/page': 'page' };

describe.each([
  ['the TempDir', (outer) => [tempscope, outer]],
  ['a path in it', (outer) => [tempscope, outer.resolve('sub')]],
  ['the TempDir of another copy of the package', (outer) => [secondCopy(), outer]],
])('with %s as parent', (_, choose) => {
  function family() {
    const outer = TempDir.createSync({ files: DIST_TREE });
    const [library, parent] = choose(outer);
    const file = library.TempFile.createSync({ parent, content: 'file' });
    const inner = library.TempDir.createSync({ parent, files: { a: 'a' } });
    const grandchild = TempFile.createSync({ parent: inner, name: 'named', content: 'grandchild' });
    return { outer, file, inner, grandchild };
  }

  test.each(['dispose', 'disposeSync'])('%s of the outer one disposes of the inner ones', async (method) => {
    const { outer, ...others } = family();
    const writing = thrownBy(() => others.file.write(new PassThrough()));
    await outer[method]();
    expect(Object.values(others).map((each) => [each.disposed, each.signal.aborted])).toEqual(
      Array(3).fill([true, true]),
    );
    expect([await writing, leftovers(), exists(outer.path)]).toEqual([coded('ERR_TEMP_DISPOSED'), [], false]);
  });

  test.each([{}, { overwrite: true }, { update: true }])('persist %j leaves them out and usable', async (options) => {
    const { outer, file, inner, grandchild } = family();
    if (Object.keys(options).length > 0) plant('dist', { stale: 'stale' });
    await outer.persist(inWork('dist'), options);
    await outer.dispose();
    expect([treeOf(inWork('dist')), outer.disposed, exists(outer.resolve('sub/page'))]).toEqual([
      DIST_TREE,
      true,
      false,
    ]);
    expect(ownedPaths()).toEqual([file.path, inner.path, grandchild.path]);
    await expect(outer.write('late', '')).rejects.toEqual(coded('ERR_TEMP_DISPOSED', /persisted/));
    await inner.write('b', 'b');
    await TempFile.createSync({ parent: inner }).dispose();
    expect([await inner.read('a', 'utf8'), await grandchild.read('utf8')]).toEqual(['a', 'grandchild']);
    await inner.dispose();
    await file.persist(inWork('file'));
    expect([text(inWork('file')), exists(outer.path)]).toEqual(['file', false]);
  });
});

describe('persist of the outer one', () => {
  test('takes along what was kept, and nothing of what was disposed', async () => {
    const outer = await TempDir.create();
    const kept = TempFile.createSync({ parent: outer, content: 'kept' }).keep();
    await TempDir.createSync({ parent: outer }).dispose();
    await outer.persist(inWork('dist'));
    expect(treeOf(inWork('dist'))).toEqual({ [basename(kept)]: 'kept' });
  });

  test('leaves out the records of a temp root that it holds', async () => {
    const outer = await TempDir.create({ files: DIST_TREE });
    Object.assign(process.env, { TMPDIR: outer.path, TMP: outer.path, TEMP: outer.path });
    await using _ = await TempFile.create();
    await outer.persist(inWork('dist'));
    expect(treeOf(inWork('dist'))).toEqual(DIST_TREE);
  });

  test('leaves out the records of another process', async () => {
    const outer = await TempDir.create({ files: DIST_TREE });
    const root = outer.path;
    const env = { TMPDIR: root, TMP: root, TEMP: root };
    await killedAfter(`TempFile.createSync({ parent: '.' }); ready()`, { env });
    await outer.persist(inWork('dist'));
    expect([treeOf(inWork('dist')), exists(outer.path)]).toEqual([DIST_TREE, false]);
  });

  test('leaves out the old folder of an inner one that was persisted first', async () => {
    const outer = await TempDir.create({ files: DIST_TREE });
    const middle = await TempDir.create({ parent: outer, files: { a: 'a' } });
    await using _ = await TempFile.create({ parent: middle });
    await middle.persist(outer.resolve('middle'));
    await outer.persist(inWork('dist'));
    expect(treeOf(inWork('dist'))).toEqual({ ...DIST_TREE, 'middle/a': 'a' });
  });

  test('leaves out one that is made just after the call', async () => {
    const outer = await TempDir.create({ files: DIST_TREE });
    const persisting = outer.persist(inWork('dist'));
    using file = TempFile.createSync({ parent: outer, content: 'file' });
    await persisting;
    expect([treeOf(inWork('dist')), text(file.path)]).toEqual([DIST_TREE, 'file']);
  });

  test.each([{}, { update: true }])('%j is not upset by those that come and go meanwhile', async (options) => {
    const files = manyFiles();
    const outer = await TempDir.create({ files });
    const make = () => TempDir.createSync({ parent: outer, files: { a: 'a' } });
    const inner = Array.from({ length: 20 }, make);
    if (options.update) plant('dist', {});
    const persisting = outer.persist(inWork('dist'), options);
    for (let turn = 0; !outer.disposed && turn < 1000; turn++) {
      inner.push(make());
      inner.shift().disposeSync();
      await new Promise(setImmediate);
    }
    await persisting;
    expect([treeOf(inWork('dist')), inner.map((dir) => dir.readSync('a', 'utf8')).join('')]).toEqual([
      files,
      'a'.repeat(20),
    ]);
    for (const dir of inner) dir.disposeSync();
  });

  linuxTest('spares one that lies beside a name that is not UTF-8', async () => {
    const outer = await TempDir.create();
    await using file = await TempFile.create({ parent: outer, content: 'file' });
    fs.writeFileSync(Buffer.concat([Buffer.from(`${outer.path}/`), Buffer.of(0xff)]), '');
    await outer.persist(inWork('dist'));
    expect([fs.readdirSync(outer.path), fs.readdirSync(inWork('dist'))]).toEqual([[basename(file.path)], ['\ufffd']]);
  });

  test('changes nothing if it fails', async () => {
    await using outer = await TempDir.create({ files: DIST_TREE });
    const file = await TempFile.create({ parent: outer, content: 'file' });
    await expect(outer.persist(plant('dist', { a: 'a' }))).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
    expect(await outer.snapshot()).toEqual({ ...DIST_TREE, [basename(file.path)]: 'file' });
  });

  test('lets no new resource into the old folder', async () => {
    const outer = await TempDir.create();
    await using file = await TempFile.create({ parent: outer });
    await outer.persist(inWork('dist'));
    expect(() => TempFile.createSync({ parent: outer.path })).toThrow(coded('ERR_TEMP_DISPOSED'));
    await expect(file.persist(join(outer.path, 'lost'))).rejects.toEqual(coded('ERR_TEMP_CHANGED'));
  });

  test('runs beside the persist of an inner one', async () => {
    const files = manyFiles();
    const outer = await TempDir.create({ files: DIST_TREE });
    const inner = await TempDir.create({ parent: outer, files });
    const far = farAway();
    await Promise.all([inner.persist(far), outer.persist(inWork('dist'))]);
    expect([treeOf(far), treeOf(inWork('dist')), exists(outer.path)]).toEqual([files, DIST_TREE, false]);
  });

  const PERSISTED = `const outer = TempDir.createSync({ files: { page: 'page' } });
    const [file, other] = ['file', 'other'].map((content) => TempFile.createSync({ parent: outer, content }));
    await outer.persist('dist');`;

  test('leaves nothing at exit, and only the inner ones are reported', async () => {
    const { stderr } = await runProgram(`configure({ trace: true }); ${PERSISTED}`);
    expect([stderr.match(/never disposed/g).length, fs.readdirSync(box.temp)]).toEqual([2, []]);
  });

  test('leaves nothing after a kill and a sweep', async () => {
    await killedAfter(`${PERSISTED} ready()`);
    await sweep();
    expect([treeOf(inWork('dist')), resourcesIn()]).toEqual([{ page: 'page' }, []]);
  });

  test.each(['say', 'ready'])('an inner one that is kept afterwards stays (%s)', async (ending) => {
    const program = `${PERSISTED} ${ending}(file.keep())`;
    const kept = ending === 'say' ? (await runProgram(program)).stdout.trim() : await killedAfter(program);
    await sweep();
    expect(Object.values(treeOf(join(kept, '..')))).toEqual(['file']);
    clearTemp();
  });
});

describe('disposal of the outer one', () => {
  test('waits for the persist of an inner one', async () => {
    const files = manyFiles();
    const outer = await TempDir.create();
    const inner = await TempDir.create({ parent: await TempDir.create({ parent: outer }), files });
    const far = farAway();
    await Promise.all([inner.persist(far), outer.dispose()]);
    expect([treeOf(far), exists(outer.path)]).toEqual([files, false]);
  });

  test.each([
    ['disposeSync', (outer) => outer.disposeSync()],
    ['disposeAll', () => disposeAll()],
  ])('by %s fails that persist, which publishes nothing', async (_, dispose) => {
    const outer = await TempDir.create();
    const inner = await TempDir.create({ parent: outer, files: { ...manyFiles(), big: Buffer.alloc(4 << 20) } });
    const far = farAway();
    let disposal;
    const onceStarted = (call) => {
      if (call === 'mkdir') disposal ??= Promise.resolve().then(() => dispose(outer));
    };
    const error = await withFaults(onceStarted, () => thrownBy(() => inner.persist(far)));
    await disposal;
    expect([error, fs.readdirSync(join(far, '..'))]).toEqual([coded('ERR_TEMP_DISPOSED'), []]);
  });

  test('stops a persist into it, which does not bring the folder back', async () => {
    const outer = await TempDir.create();
    await using file = await TempFile.create({ content: 'file' });
    const failure = thrownBy(() => file.persist(outer.resolve('sub/file')));
    await outer.dispose();
    expect([await failure, exists(outer.path), text(file.path)]).toEqual([coded('ERR_TEMP_CHANGED'), false, 'file']);
  });

  test('stops an extraction that has its workspace there', async () => {
    const outer = await TempDir.create();
    const source = new PassThrough();
    const failure = thrownBy(() => extract(source, outer.resolve('sub')));
    source.write(createZip({ a: 'a' }).subarray(0, 20));
    await expect.poll(() => fs.readdirSync(outer.path)).not.toEqual([]);
    await outer.dispose();
    expect([await failure, exists(outer.path)]).toEqual([coded('ERR_TEMP_CHANGED'), false]);
  });

  test('stops an extraction to a path in it that has not begun, which does not bring the folder back', async () => {
    const outer = await TempDir.create();
    const failure = thrownBy(() => extract(createZip({ a: 'a' }), outer.resolve('sub')));
    outer.disposeSync();
    expect([await failure, exists(outer.path)]).toEqual([coded('ERR_TEMP_CHANGED'), false]);
  });

  test('stops the packing of an inner one', async () => {
    const outer = await TempDir.create();
    const inner = await TempDir.create({ parent: outer, files: manyFiles() });
    const failure = thrownBy(() => pack(inner, inWork('out.zip')));
    await outer.dispose();
    expect([await failure, treeOf(box.work)]).toEqual([coded('ERR_TEMP_DISPOSED'), {}]);
  });

  test('removes an inner one that was kept, which is a file of the folder like any other', async () => {
    const outer = await TempDir.create();
    TempFile.createSync({ parent: outer }).keep();
    await outer.dispose();
    expect(exists(outer.path)).toBe(false);
  });
});

test('keep of the outer one leaves the inner ones temporary', async () => {
  await runProgram(`const outer = TempDir.createSync({ parent: '.', files: { page: 'page' } });
    TempDir.createSync({ parent: outer, files: { a: 'a' } });
    outer.keep();`);
  expect(Object.values(treeOf(box.work))).toEqual(['page']);
});

test('an outer one that was garbage-collected stays for as long as an inner one', async () => {
  const { stdout } = await runProgram(
    `configure({ collect: true });
    const file = TempFile.createSync({ parent: TempDir.createSync().path, content: 'file' });
    for (let round = 0; round < 10; round++) { gc(); await new Promise((done) => setTimeout(done, 10)); }
    say(file.readSync());
    await file.dispose();
    await new Promise((done) => setTimeout(done, 100));
    say(tempscope.leftovers().length);`,
    { flags: ['--expose-gc'] },
  );
  expect(stdout).toBe('file\n0\n');
});

describe('what keepOnError printed', () => {
  const FAILED = `const outer = TempDir.createSync({ files: { 'sub/page': 'page', other: 'other' } });
    const middle = TempDir.createSync({ parent: outer.resolve('sub'), files: { note: 'note' } });
    let kept;
    const fail = (dir) => { kept = dir.path; throw new Error(); };
    await withTempDir(fail, { parent: middle, files: { log: 'log' }, keepOnError: true }).catch(() => {});`;
  const daysLater = async (days) => {
    const then = new Date(Date.now() - days * 86_400_000);
    for (const name of fs.readdirSync(box.temp, { recursive: true })) fs.lutimesSync(join(box.temp, name), then, then);
    await sweep();
  };

  test.each([
    'await outer.dispose()',
    'middle.disposeSync(); outer.disposeSync()',
    'await tempscope.disposeAll()',
    'await outer.persist("dist")',
    'process.exit()',
  ])('is all that is left after "%s", for three days', async (ending) => {
    const { stderr } = await runProgram(FAILED + ending);
    const [, printed] = /kept (.*) after an error/.exec(stderr);
    await daysLater(2);
    expect(text(join(printed, 'log'))).toBe('log');
    expect(resourcesIn().flatMap((name) => Object.values(treeOf(join(box.temp, name))))).toEqual(['log']);
    if (ending.includes('persist')) expect(treeOf(inWork('dist'))).toEqual({ ...DIST_TREE, other: 'other' });
    await daysLater(4);
    expect(fs.readdirSync(box.temp)).toEqual([]);
  });

  test('outlasts a kill and a sweep', async () => {
    const kept = await killedAfter(`${FAILED} ready(kept)`);
    await daysLater(2);
    expect(text(join(kept, 'log'))).toBe('log');
    await daysLater(4);
    expect(resourcesIn()).toEqual([]);
  });

  test('does not hold the outer one once it has been removed', async () => {
    const outer = await TempDir.create();
    const printing = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    const fail = (dir) => Promise.reject(dir);
    const inner = await thrownBy(() => withTempDir(fail, { parent: outer, keepOnError: true }));
    printing.mockRestore();
    await outer.rm(inner.path);
    await outer.dispose();
    expect(exists(outer.path)).toBe(false);
    clearTemp();
  });
});
