import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { pack, TempDir, TempFile } from 'tempscope';
import { expect, onTestFinished, test } from 'vitest';
import { box, coded, inWork, OTHER_DEVICE, posixTest, text, treeOf } from '../support/sandbox.js';

function farAway() {
  const parent = fs.mkdtempSync(join(OTHER_DEVICE ?? box.base, 'tempscope-test-'));
  onTestFinished(() => fs.rmSync(parent, { recursive: true, force: true }));
  return parent;
}

test('of two folders, the later wins, though the earlier is large and on another device', async () => {
  const files = Object.fromEntries(Array.from({ length: 300 }, (_, at) => [`file-${at}`, 'old']));
  const earlier = await TempDir.create({ parent: farAway(), files: { ...files, big: Buffer.alloc(8 << 20) } });
  const later = await TempDir.create({ files: { only: 'new' } });
  await Promise.all([earlier, later].map((dir) => dir.persist(inWork('dist'), { overwrite: true })));
  expect(Object.keys(treeOf(inWork('dist')))).toEqual(['only']);
});

test('of many files, the last wins', async () => {
  const contents = [Buffer.alloc(8 << 20), 'a', 'b', 'c', 'last'];
  const files = contents.map((content, at) => TempFile.createSync({ content, parent: at ? box.temp : farAway() }));
  await Promise.all(files.map((file) => file.persist(inWork('out'), { overwrite: true })));
  expect(text(inWork('out')).slice(0, 9)).toBe('last');
});

test('a file that is persisted into a folder first is in that folder when it moves', async () => {
  const stage = await TempDir.create();
  const file = await TempFile.create({ parent: farAway(), content: Buffer.alloc(8 << 20) });
  await Promise.all([file.persist(stage.resolve('big')), stage.persist(inWork('dist'))]);
  expect(fs.readdirSync(inWork('dist'))).toEqual(['big']);
});

test('a persist does not wait for a later call that waits for it', async () => {
  const dir = await TempDir.create({ files: { a: 'a' } });
  const [moved] = await Promise.allSettled([dir.persist(inWork('out')), pack(dir, inWork('out/a.zip'))]);
  expect([moved.status, treeOf(inWork('out'))]).toEqual(['fulfilled', { a: 'a' }]);
});

test('dispose waits for a persist that still waits for its turn, also behind an aborted one', async () => {
  const [first, second] = ['first', 'second'].map((content) => TempFile.createSync({ content }));
  const controller = new AbortController();
  const calls = [
    first.persist(inWork('out')),
    second.persist(inWork('out'), { overwrite: true }),
    second.persist(inWork('out'), { signal: controller.signal }),
  ];
  controller.abort(Object.assign(new Error('stop'), { code: 'STOP' }));
  const [, , aborted] = await Promise.allSettled([...calls, second.dispose()]);
  expect([aborted.reason, text(inWork('out'))]).toEqual([coded('STOP'), 'second']);
});

test('of two persists of one file, the first moves it and the second fails', async () => {
  const file = await TempFile.create({ content: 'a' });
  const [, second] = await Promise.allSettled([file.persist(inWork('first')), file.persist(inWork('second'))]);
  expect([second.reason, treeOf(inWork())]).toEqual([coded('ERR_TEMP_DISPOSED'), { first: 'a' }]);
});

test('a folder that is kept while a persist into it waits still gets the file', async () => {
  const dir = await TempDir.create({ parent: box.work });
  const moving = TempFile.createSync({ content: 'a' }).persist(dir.resolve('a'));
  dir.keep();
  expect(text(await moving)).toBe('a');
});

test('persist refuses a file whose write stream is open, and waits for one that has been ended', async () => {
  const file = await TempFile.create();
  const stream = file.createWriteStream();
  stream.write('half');
  await expect(file.persist(inWork('out'))).rejects.toEqual(coded('ERR_TEMP_OPTION', /open write stream/));
  expect(treeOf(inWork())).toEqual({});
  await Promise.all([once(stream.end(' and half'), 'close'), file.persist(inWork('out'))]);
  expect(text(inWork('out'))).toBe('half and half');
});

posixTest('persist refuses a file that has been replaced by a link, and leaves its target', async () => {
  fs.writeFileSync(inWork('target'), 'mine');
  await using file = await TempFile.create();
  fs.unlinkSync(file.path);
  fs.symlinkSync(inWork('target'), file.path);
  await expect(file.persist(inWork('out'))).rejects.toEqual(coded('ERR_TEMP_PATH', /replaced by a link/));
  expect(treeOf(inWork())).toEqual({ target: 'mine' });
});
