import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { TempDir } from 'tempscope';
import { expect, test } from 'vitest';
import { describeTwins } from '../resources/twins.js';
import { runProgram } from '../support/child.js';
import { withFaults } from '../support/faults.js';
import { asOrdinaryUser, coded, inWork, modeOf, plant, posixTest, resourcesIn, treeOf } from '../support/sandbox.js';

const LARGE = randomBytes(9_000_001);

describeTwins((folderWith, { inForm, suffix }) => {
  const create = async (options) => inForm(await TempDir[`create${suffix}`](options));
  const COPIES = {
    from: (from, options) => create({ from, ...options }),
    async cp(source, options) {
      const dir = folderWith({});
      await dir.cp(source, '.', options);
      return dir;
    },
  };

  test.each(Object.keys(COPIES))('%s keeps content, mode and mtime, and the access time is now', async (way) => {
    const source = plant('source', { small: 's', 'sub/large': LARGE });
    const names = ['small', 'sub/large', 'sub'];
    fs.chmodSync(join(source, 'sub/large'), 0o775);
    for (const name of names) fs.utimesSync(join(source, name), 1e9, 1e9);
    const dir = await COPIES[way](source);
    for (const name of names) {
      const { atimeMs, mtimeMs, mode } = fs.statSync(dir.resolve(name));
      expect([name, mtimeMs, mode]).toEqual([name, 1e12, fs.statSync(join(source, name)).mode]);
      expect(Date.now() - atimeMs).toBeLessThan(600_000);
    }
    expect(fs.readFileSync(dir.resolve('sub/large')).equals(LARGE)).toBe(true);
  });

  posixTest.each(Object.keys(COPIES))("%s with writable adds the owner's write bit and no other", (way) => {
    const source = plant('source', { 'sub/a': 'a', run: 'r', large: LARGE });
    const modes = { 'sub/a': 0o444, run: 0o550, large: 0o404, sub: 0o555 };
    for (const [name, mode] of Object.entries(modes)) fs.chmodSync(join(source, name), mode);
    const modesIn = (folder) => Object.keys(modes).map((name) => modeOf(join(folder, name)));
    return asOrdinaryUser(async () => {
      const [plain, dir] = [await COPIES[way](source), await COPIES[way](source, { writable: true })];
      expect(modesIn(dir.path)).toEqual([0o644, 0o750, 0o604, 0o755]);
      expect([modesIn(plain.path), modesIn(source)]).toEqual([Object.values(modes), Object.values(modes)]);
      await dir.write({ 'sub/new': 'n' });
      await dir.write('sub/a', 'changed');
      await dir.cp(join(source, 'run'), 'one', { writable: true });
      await dir.cp(join(source, 'sub'), undefined, { writable: true });
      await dir.cp(join(source, 'sub'), 'top', { writable: true });
      expect([modeOf(dir.resolve('one')), modeOf(dir.resolve('top'))]).toEqual([0o750, 0o755]);
      await Promise.all([plain.dispose(), dir.dispose()]);
    });
  });

  test.each(Object.keys(COPIES))('%s refuses a writable that is no boolean', async (way) => {
    await expect(COPIES[way](plant('source', {}), { writable: 1 })).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  });

  test('a large copy that fails leaves its name as it was', async () => {
    const source = plant('source', { old: LARGE, new: LARGE });
    const dir = folderWith({ old: 'old' });
    for (const name of ['old', 'new']) {
      const fullDisk = (call) => (/write|copyFile/.test(call) ? 'ENOSPC' : undefined);
      await expect(withFaults(fullDisk, () => dir.cp(join(source, name)))).rejects.toEqual(coded('ENOSPC'));
    }
    expect(treeOf(dir.path)).toEqual({ old: 'old' });
  });
});

test('the thread pool creates no file, which it could do after the exit hook has run', async () => {
  const from = plant('source', { large: LARGE });
  const inPool = [];
  const note = (call, args) => void (typeof args.at(-1) === 'function' && inPool.push(call));
  await using _ = await withFaults(note, () => TempDir.create({ from }));
  expect(inPool.filter((call) => !['read', 'write', 'close'].includes(call))).toEqual([]);
});

test.each(['TempDir.create({ from: "source" })', 'TempDir.createSync().cp("source")'])(
  'an exit in the middle of %s leaves nothing',
  async (copy) => {
    plant('source', { large: LARGE });
    const { code, stdout, stderr } = await runProgram(`
      const isPart = (entry) => entry.name === 'large' && fs.statSync(entry.parentPath + '/large').size < ${LARGE.length};
      const look = () => {
        if (!fs.readdirSync(process.env.TMPDIR, { recursive: true, withFileTypes: true }).some(isPart)) return;
        say('in the middle');
        process.exit(3);
      };
      // A disk that can clone would be done at once.
      const { copyFileSync, write } = fs;
      fs.copyFileSync = (...args) => { if (args[2] & fs.constants.COPYFILE_FICLONE_FORCE) throw new Error('ENOTSUP'); copyFileSync(...args); };
      fs.write = (...args) => { write(...args); look(); };
      const { writeSync } = fs;
      fs.writeSync = (...args) => { if (args[1].length > 1e5) look(); return writeSync(...args); };
      await ${copy};`);
    expect([code, stdout.trim(), stderr, resourcesIn()]).toEqual([3, 'in the middle', '', []]);
  },
);

test('a folder is persisted though a resource inside it is disposed during the copy', async () => {
  const stage = await TempDir.create({ files: { a: 'a' } });
  const inner = await TempDir.create({ parent: stage, prefix: 'z' });
  const disposeOfInner = (call) => void (call === 'copyFile' && inner.disposeSync());
  await withFaults(disposeOfInner, () => stage.persist(inWork('out')));
  expect([treeOf(inWork('out')), inner.disposed]).toEqual([{ a: 'a' }, true]);
});
