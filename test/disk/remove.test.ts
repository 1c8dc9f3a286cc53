import fs from 'node:fs';
import { join } from 'node:path';
import { leftovers, TempDir, TempFile } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { rounds, skipIf } from '../support/needs.js';
import {
  asOrdinaryUser,
  box,
  exists,
  inWork,
  linuxTest,
  modeOf,
  NOBODY,
  plant,
  posixTest,
  thrownBy,
  treeOf,
} from '../support/sandbox.js';

describe.each(['dispose', 'disposeSync'])('%s', (method) => {
  const removes = async (resource) => {
    await resource[method]();
    expect([exists(resource.path), resource.disposed]).toEqual([false, true]);
  };

  posixTest('copes with read-only and unsearchable folders, and changes no mode outside', () =>
    asOrdinaryUser(async () => {
      const outside = plant('outside', { mine: 'mine' });
      const dir = TempDir.createSync({ files: { 'read-only/closed/write-only/a': 'a' } });
      fs.symlinkSync(outside, dir.resolve('read-only/link'));
      fs.linkSync(join(outside, 'mine'), dir.resolve('read-only/hard'));
      fs.chmodSync(join(outside, 'mine'), 0o400);
      fs.chmodSync(outside, 0o500);
      fs.chmodSync(dir.resolve('read-only/closed/write-only'), 0o300);
      fs.chmodSync(dir.resolve('read-only/closed'), 0);
      fs.chmodSync(dir.resolve('read-only'), 0o500);
      fs.chmodSync(dir.path, 0o400);
      await removes(dir);
      expect([modeOf(outside), modeOf(join(outside, 'mine')), treeOf(outside)]).toEqual([
        0o500,
        0o400,
        { mine: 'mine' },
      ]);
    }),
  );

  posixTest('reports a read-only parent instead of changing it', () =>
    asOrdinaryUser(async () => {
      const dir = TempDir.createSync({ parent: box.work, files: { a: 'a' } });
      fs.chmodSync(box.work, 0o500);
      expect(await thrownBy(() => dir[method]())).toMatchObject({
        code: 'ERR_TEMP_CLEANUP',
        cause: { code: 'EACCES' },
      });
      expect(modeOf(box.work)).toBe(0o500);
      fs.chmodSync(box.work, 0o700);
      await removes(dir);
    }),
  );

  posixTest("reports another user's folder, removes the rest, and takes no permission from what stays", async () => {
    skipIf(process.geteuid() !== 0, 'needs root');
    const dir = TempDir.createSync({ files: { a: 'a', 'shared/theirs/b': 'b' } });
    const [shared, theirs] = [dir.resolve('shared'), dir.resolve('shared/theirs')];
    fs.chmodSync(shared, 0o555);
    const error = await asOrdinaryUser(() => {
      process.seteuid(0);
      fs.chownSync(theirs, 0, 0);
      process.seteuid(NOBODY);
      return thrownBy(() => dir[method]());
    });
    expect(error).toMatchObject({ code: 'ERR_TEMP_CLEANUP', path: dir.path, cause: { code: 'EACCES' } });
    expect(leftovers()).toMatchObject([{ path: dir.path, error }]);
    expect([treeOf(dir.path), modeOf(shared)]).toEqual([{ 'shared/theirs/b': 'b' }, 0o755]);
    await removes(dir);
  });

  linuxTest('copes with dangling links, names that are not UTF-8 and paths past PATH_MAX', async () => {
    const dir = TempDir.createSync();
    fs.symlinkSync('nowhere', dir.resolve('dangling'));
    const odd = Buffer.concat([Buffer.from(`${dir.path}/`), Buffer.from([0xff, 0xfe])]);
    fs.mkdirSync(odd);
    fs.writeFileSync(Buffer.concat([odd, Buffer.from([0x2f, 0xc0])]), 'x');
    process.chdir(dir.path);
    for (let depth = 0; depth < 30; depth++) {
      fs.mkdirSync('d'.repeat(200));
      process.chdir('d'.repeat(200));
    }
    process.chdir(box.work);
    await removes(dir);
  });

  posixTest('removes a link that took its place, not what that leads to', async () => {
    const outside = plant('outside', { mine: 'mine' });
    for (const resource of [TempDir.createSync(), TempFile.createSync()]) {
      fs.rmSync(resource.path, { recursive: true });
      fs.symlinkSync(outside, resource.path);
      await removes(resource);
    }
    expect(treeOf(outside)).toEqual({ mine: 'mine' });
  });

  test('copes with a path that was moved, deleted or turned into a folder, and with chdir', async () => {
    process.chdir(box.work);
    const [moved, deleted, changed, relative] = [
      TempDir.createSync({ files: { a: 'a' } }),
      TempFile.createSync(),
      TempFile.createSync(),
      TempDir.createSync({ parent: '.' }),
    ];
    fs.renameSync(moved.path, inWork('moved'));
    fs.unlinkSync(deleted.path);
    fs.unlinkSync(changed.path);
    fs.mkdirSync(join(changed.path, 'a'), { recursive: true });
    process.chdir(box.base);
    for (const resource of [moved, deleted, changed, relative]) await removes(resource);
    expect(treeOf(box.work)).toEqual({ 'moved/a': 'a' });
  });

  test.each(['EBUSY', 'EPERM', 'ENOTEMPTY'])('waits out %s', async (code) => {
    for (const resource of [TempDir.createSync({ files: { 'a/b': 'x' } }), TempFile.createSync()]) {
      const freeAt = Date.now() + 100;
      await withFaults(
        (call) => /unlink|rmdir/.test(call) && Date.now() < freeAt && code,
        () => removes(resource),
      );
    }
  });

  test('removes a tree of many batches', async () => {
    const files = Object.fromEntries(
      Array.from({ length: 1100 }, (_, index) => [`${index % rounds(600)}/a/${index}`, '']),
    );
    await removes(TempDir.createSync({ files: { ...files, large: Buffer.alloc(5 << 20) } }));
    await removes(TempFile.createSync({ content: Buffer.alloc(5 << 20) }));
  });

  test('gives up on a file that stays busy', async () => {
    const file = TempFile.createSync();
    const error = await withFaults(
      (call, [path]) => call === 'unlink' && path === file.path && 'EBUSY',
      () => thrownBy(() => file[method]()),
    );
    expect(error).toMatchObject({ code: 'ERR_TEMP_CLEANUP', cause: { code: 'EBUSY' } });
    await removes(file);
  });
});
