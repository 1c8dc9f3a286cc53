import fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import {
  disposeAll,
  extract,
  extractOnce,
  file,
  leftovers,
  symlink,
  TempDir,
  TempFile,
  TempSpool,
  TempUnzip,
} from 'tempscope';
import { describe, expect, test } from 'vitest';
import { link, noise, rawTar, rawZip } from './support/build-archive.js';
import { withFaults } from './support/faults.js';
import { skipAllIf } from './support/needs.js';
import {
  box,
  exists,
  inWork,
  isWindows,
  OTHER_DEVICE,
  openFiles,
  plant,
  resourcesIn,
  testUnless,
  treeOf,
  warningsDuring,
} from './support/sandbox.js';

const LARGE = noise(300_000).toString('hex');
const FILES = { 'a/b': 'b', run: file('run', { mode: 0o755 }), large: LARGE, to: symlink('run') };
const TREE = { 'a/b': 'b', run: 'run', large: LARGE, to: '-> run' };
const ENTRIES = [
  { name: 'a/b', data: 'b' },
  { name: 'run', data: 'run' },
  { name: 'large', data: LARGE },
];
const ZIP = rawZip([{ name: 'a/', mode: 0o40700 }, ...ENTRIES, link('to', 'run')]);
const TGZ = gzipSync(rawTar([...ENTRIES, { name: 'to', flag: '2', target: 'run' }]));
const OLD = { 'out/a/b': 'old', 'out/mine': 'mine', 'out/run': 'old' };
const under = (folder, tree) =>
  Object.fromEntries(Object.entries(tree).map(([name, value]) => [`${folder}/${name}`, value]));
const saved = (bytes) => {
  fs.writeFileSync(join(box.base, 'archive'), bytes);
  return join(box.base, 'archive');
};

const creating = (create) => () => ({ act: create, done: ({ path }) => expect(treeOf(path)).toEqual(TREE) });
const persisting =
  (create, destination, result, options = { overwrite: true }) =>
  (parent) => {
    const resource = create(parent);
    return {
      act: () => resource.persist(inWork(destination), options),
      failed: () =>
        expect([
          resource.disposed,
          resource instanceof TempDir ? treeOf(resource.path) : TREE,
          exists(resource.path),
        ]).toEqual([false, TREE, true]),
      result,
    };
  };
const aFile = (parent) => TempFile.createSync({ parent, content: LARGE });
const aFolder = (parent) => TempDir.createSync({ parent, files: FILES });

/** Each sets up, and says what to do and what `work` holds after a success. After a failure it must be as it was. */
const SCENARIOS = {
  'create a file': () => ({
    act: () => TempFile.create({ content: Readable.from(['a', LARGE]), mode: 0o644 }),
    done: async (made) => expect(await made.read('utf8')).toBe(`a${LARGE}`),
  }),
  'create a named file': () => ({
    act: () => TempFile.createSync({ name: 'n', content: 'a' }),
    done: async (made) => expect(await made.read('utf8')).toBe('a'),
  }),
  'create a spool': () => ({
    act: () => TempSpool.create({ content: LARGE, maxMemory: 1 }),
    done: async (made) => {
      expect(await made.read('utf8')).toBe(LARGE);
      await made.dispose();
    },
  }),
  'create a folder': creating(() => TempDir.create({ files: FILES })),
  'copy a template': () => {
    const from = aFolder().path;
    return creating(() => TempDir.create({ from }))();
  },
  'unzip a path': () => {
    const path = saved(ZIP);
    return creating(() => TempUnzip.create(path))();
  },
  'unpack a tgz': () => {
    const path = saved(TGZ);
    return creating(() => TempUnzip.create(path))();
  },
  'extract to a new folder': () => ({
    act: () => extract(ZIP, inWork('new/deep')),
    result: { ...OLD, ...under('new/deep', TREE) },
  }),
  'extract over files': () => ({
    act: () => extract(ZIP, inWork('out'), { overwrite: true }),
    result: { ...OLD, ...under('out', TREE) },
  }),
  'persist a new file': persisting(aFile, 'new', { ...OLD, new: LARGE }, {}),
  'persist over a file': persisting(aFile, 'out/run', { ...OLD, 'out/run': LARGE }),
  'persist a new folder': persisting(aFolder, 'new', { ...OLD, ...under('new', TREE) }, {}),
  'persist over a folder': persisting(aFolder, 'out', under('out', TREE)),
  'persist with missing parents': persisting(aFolder, 'x/y/new', { ...OLD, ...under('x/y/new', TREE) }, {}),
  'update a folder': persisting(aFolder, 'out', under('out', TREE), { update: true }),
  'extract once': () => ({ act: () => extractOnce(ZIP, inWork('x/new')), result: { ...OLD, ...under('x/new', TREE) } }),
  dispose: () => {
    const dir = aFolder();
    return { act: () => dir.dispose(), done: () => expect(exists(dir.path)).toBe(false) };
  },
  disposeSync: () => {
    const made = aFolder();
    return { act: () => made.disposeSync(), done: () => expect(exists(made.path)).toBe(false) };
  },
};

/** Fails the first call, then the second, until a run makes no more calls. A success must then be a whole one. */
async function failEachCall(scenario, code, parent) {
  let surfaced = 0;
  for (let failAt = 1, calls = Infinity; calls >= failAt - 1; failAt++) {
    fs.rmSync(box.work, { recursive: true });
    plant('', OLD);
    const { act, done, failed, result = OLD } = scenario(parent);
    calls = 0;
    let failedCall;
    const decide = (call, [path]) => {
      // Node's own loading of modules is not under test.
      if (/\.c?js(on)?$/.test(path) || ++calls !== failAt) return undefined;
      failedCall = `${call} ${path}`;
      return code;
    };
    const outcome = await withFaults(decide, async () => ({ value: await act() })).catch((error) => ({ error }));

    if (outcome.error) {
      surfaced++;
      expect(outcome.error.cause?.code ?? outcome.error.code, failedCall).toBe(code);
      failed?.();
    } else await done?.(outcome.value);
    const listed = leftovers().map(({ path }) => path);
    const isListed = (path) => listed.some((each) => each.startsWith(path));
    expect(
      resourcesIn().filter((name) => !isListed(join(box.temp, name))),
      failedCall,
    ).toEqual([]);
    await disposeAll();
    expect(treeOf(box.work), failedCall).toEqual(outcome.error ? OLD : result);
    await expect.poll(openFiles, { message: failedCall, timeout: 2000 }).toEqual([]);
  }
  return surfaced;
}

const CODES = ['ENOSPC', 'EACCES', ...(process.env.TEMPSCOPE_TEST_LARGE === '1' ? ['EIO', 'EMFILE'] : [])];

describe.each(CODES)('%s at each call', (code) => {
  skipAllIf(isWindows, 'its trees have links, and Windows waits and tries again after many of these errors');

  test.each(Object.keys(SCENARIOS))('%s', async (name) => {
    await warningsDuring(async () => {
      const surfaced = await failEachCall(SCENARIOS[name], code);
      // A removal is tried again after EMFILE, and then succeeds.
      expect(surfaced).toBeGreaterThanOrEqual(name.startsWith('dispose') && code === 'EMFILE' ? 0 : 1);
    });
  });

  testUnless(!OTHER_DEVICE, 'needs a second device').each([
    'persist over a file',
    'persist over a folder',
    'update a folder',
  ])('%s from another device', async (name) => {
    const parent = fs.mkdtempSync(join(OTHER_DEVICE, 'tempscope-test-'));
    await warningsDuring(async () => expect(await failEachCall(SCENARIOS[name], code, parent)).toBeGreaterThan(0));
    fs.rmdirSync(parent);
  });
});
