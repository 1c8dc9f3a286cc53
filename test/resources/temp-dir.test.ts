import fs from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { createZip, file, symlink, TempDir, TempUnzip } from 'tempscope';
import { expect, test } from 'vitest';
import {
  asOrdinaryUser,
  box,
  coded,
  exists,
  inWork,
  modeOf,
  plant,
  posixTest,
  resourcesIn,
  text,
  thrownBy,
  treeOf,
} from '../support/sandbox.js';

test('files builds nested and flat keys alike', async () => {
  await using dir = await TempDir.create({
    files: { 'src/a.ts': 'a', src: { 'b.ts': Readable.from(['b']) }, empty: {} },
  });
  expect(treeOf(dir.path)).toEqual({ 'src/a.ts': 'a', 'src/b.ts': 'b', empty: '/' });
  expect(await dir.list()).toEqual(['empty', 'src', 'src/a.ts', 'src/b.ts']);
});

test('a tree may hold one folder twice, but not itself', async () => {
  const twice = { a: 'a' };
  using dir = await TempDir.create({ files: { one: twice, two: twice } });
  const stream = new PassThrough();
  const files = { stream, inner: {} };
  files.inner.again = files;
  const error = coded('ERR_TEMP_OPTION', /"inner\/again"/);
  await expect(TempDir.create({ files })).rejects.toEqual(error);
  expect(stream.destroyed).toBe(true);
  delete files.stream;
  expect(() => TempDir.createSync({ files })).toThrow(error);
  await expect(dir.write(files)).rejects.toEqual(error);
  await expect(dir.diff(files)).rejects.toEqual(error);
  expect([resourcesIn().length, treeOf(dir.path)]).toEqual([1, { 'one/a': 'a', 'two/a': 'a' }]);
});

test('write makes folders, and read and createReadStream find the file', async () => {
  using dir = TempDir.createSync();
  await dir.write('a/b/c.txt', 'c');
  expect(dir.resolve('a', 'b/c.txt')).toBe(join(dir.path, 'a', 'b', 'c.txt'));
  expect(await dir.read('a/b/c.txt', 'utf8')).toBe('c');
  expect(await dir.createReadStream('a/b/c.txt').toArray()).toEqual([Buffer.from('c')]);
  await expect(dir.read('missing')).rejects.toEqual(coded('ENOENT'));
});

test.each(['..', '../x', 'a/../../x', '/etc/passwd'])('%s leaves the folder', async (path) => {
  using dir = TempDir.createSync();
  const calls = [
    () => dir.resolve(path),
    () => dir.write(path, 'x'),
    () => dir.read(path),
    () => dir.createReadStream(path),
    () => TempDir.create({ files: { [path]: 'x' } }),
  ];
  for (const call of calls) expect(await thrownBy(call)).toEqual(coded('ERR_TEMP_PATH'));
  expect(resourcesIn()).toHaveLength(1);
});

posixTest('links are followed only while they stay inside', async () => {
  using dir = TempDir.createSync({
    files: {
      real: {},
      in: symlink('real'),
      out: symlink(box.work),
      dangling: symlink(inWork('new')),
      loop: symlink('loop'),
    },
  });
  await dir.write('in/a', 'a');
  expect(text(dir.resolve('real/a'))).toBe('a');
  for (const path of ['out/a', 'dangling', 'loop'])
    await expect(dir.write(path, 'x')).rejects.toEqual(coded('ERR_TEMP_PATH'));
  await expect(TempDir.create({ files: { out: symlink(box.work), 'out/a': 'x' } })).rejects.toEqual(
    coded('ERR_TEMP_PATH'),
  );
  expect(treeOf(box.work)).toEqual({});
});

posixTest('snapshot reads well and can be passed back', async () => {
  const files = {
    'a/text': 'é',
    'a/bytes': Buffer.from([0xff, 0]),
    run: file('#!', { mode: 0o755 }),
    to: symlink('a/text'),
    empty: {},
  };
  using dir = TempDir.createSync({ files });
  expect(await dir.snapshot()).toEqual(files);
  using again = TempDir.createSync({ files: await dir.snapshot() });
  expect(await again.snapshot()).toEqual(files);
  fs.rmSync(dir.resolve('a/bytes'));
  expect(await dir.snapshot()).toMatchInlineSnapshot(`
    {
      "a/text": "é",
      "empty": {},
      "run": TreeFile {
        "content": "#!",
        "mode": 493,
      },
      "to": TreeSymlink {
        "target": "a/text",
      },
    }
  `);
});

test('a file named __proto__ survives a snapshot', async () => {
  using dir = TempDir.createSync({ files: { ['__proto__']: 'x' } });
  expect(Object.entries(await dir.snapshot())).toEqual([['__proto__', 'x']]);
});

posixTest('from copies modes and links, and files go on top without touching the template', () =>
  asOrdinaryUser(async () => {
    const template = plant('template', { 'run.sh': 'old', 'locked/a': 'a', large: 'x'.repeat(100_000) });
    fs.chmodSync(join(template, 'run.sh'), 0o755);
    fs.chmodSync(join(template, 'locked'), 0o555);
    fs.symlinkSync(join(template, 'large'), join(template, 'replaced'));
    fs.symlinkSync('run.sh', join(template, 'link'));
    const before = treeOf(template);
    await using dir = await TempDir.create({ from: template, files: { 'run.sh': 'new', replaced: 'file' } });
    expect(treeOf(dir.path)).toEqual({ ...before, 'run.sh': 'new', replaced: 'file' });
    expect(['run.sh', 'locked', ''].map((name) => modeOf(dir.resolve(name)))).toEqual([0o755, 0o555, 0o700]);
    expect(treeOf(template)).toEqual(before);
  }),
);

posixTest('files can be added to a read-only folder of the template', () =>
  asOrdinaryUser(async () => {
    const template = plant('template', { 'locked/a': 'a' });
    fs.chmodSync(join(template, 'locked'), 0o555);
    using dir = TempDir.createSync({ from: template, files: { 'locked/b': 'b' } });
    expect(treeOf(dir.path)).toEqual({ 'locked/a': 'a', 'locked/b': 'b' });
    expect(modeOf(dir.resolve('locked'))).toBe(0o555);
  }),
);

posixTest('mode is set exactly, after the folder is filled', () =>
  asOrdinaryUser(async () => {
    await using open = await TempDir.create({ mode: 0o777 });
    using locked = TempDir.createSync({ mode: 0o500, files: { a: 'a' } });
    await using zip = await TempUnzip.create(createZip({ a: 'a' }), { mode: 0o555 });
    expect([open, locked, zip].map(({ path }) => modeOf(path))).toEqual([0o777, 0o500, 0o555]);
    expect([treeOf(locked.path), treeOf(zip.path)]).toEqual([{ a: 'a' }, { a: 'a' }]);
  }),
);

test('from does not copy the copy', () => {
  const template = plant('template', { a: 'a' });
  using dir = TempDir.createSync({ from: template, parent: template });
  expect(treeOf(dir.path)).toEqual({ a: 'a' });
});

test('a bad tree, a missing template or an abort leaves nothing', async () => {
  await expect(TempDir.create({ files: { a: 5 } })).rejects.toEqual(coded('ERR_TEMP_OPTION', /"a"/));
  await expect(TempDir.create({ files: { a: 'x', 'a/b': 'y' } })).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  expect(() => TempDir.createSync({ files: { a: new Blob([]) } })).toThrow(/synchronous/);
  await expect(TempDir.create({ from: inWork('missing') })).rejects.toEqual(coded('ENOENT'));
  const error = await thrownBy(() =>
    TempDir.create({ files: { a: new PassThrough() }, signal: AbortSignal.timeout(5) }),
  );
  expect(error.name).toBe('TimeoutError');
  expect(resourcesIn()).toEqual([]);
});

test('a write does not bring back a folder that was removed', async () => {
  using dir = TempDir.createSync();
  fs.rmdirSync(dir.path);
  await expect(dir.write('a/b', 'x')).rejects.toEqual(coded('ENOENT'));
  expect(exists(dir.path)).toBe(false);
});
