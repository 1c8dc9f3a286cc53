// How pack takes its turn among the other calls that publish.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { extract, pack, streamTar, TempDir } from 'tempscope';
import { expect, test } from 'vitest';
import { needs } from '../support/needs.js';
import { box, coded, inWork, plant, text, warningsDuring } from '../support/sandbox.js';
import { namesIn } from './support.js';

async function* slowly() {
  await sleep(100);
  yield 'late';
}

/** Content that does not end until `open` is called. */
function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  async function* content() {
    yield await opened.then(() => 'text');
  }
  return { open, content: content() };
}

test('a later pack wins over an earlier one that is slower', async () => {
  const destination = inWork('made.zip');
  await Promise.all([
    pack({ older: slowly() }, destination, { overwrite: true }),
    pack(plant('source', { newer: '' }), destination, { overwrite: true }),
  ]);
  expect(await namesIn(destination)).toEqual(['newer']);
});

test('without overwrite, the first call is the one that succeeds', async () => {
  const first = pack({ first: slowly() }, inWork('made.zip'));
  await expect(pack({ second: '' }, inWork('made.zip'))).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  expect(await namesIn((await first).path)).toEqual(['first']);
});

test('a pack does not wait for one to another file', async () => {
  const { open, content } = gate();
  const first = pack({ content }, inWork('out/first.zip'));
  await pack({ a: '' }, inWork('out/second.zip'));
  open();
  await first;
  expect(fs.readdirSync(inWork('out'))).toEqual(['first.zip', 'second.zip']);
});

test('a folder that is packed into itself has what an earlier extraction adds to it', async () => {
  const folder = plant('out', { a: '' });
  await Promise.all([extract(streamTar({ b: slowly() }), folder), pack(folder, inWork('out/made.zip'))]);
  expect(await namesIn(inWork('out/made.zip'))).toEqual(['a', 'b']);
});

test('an abort or the disposal of its folder ends the wait', async () => {
  const { open, content } = gate();
  const first = pack({ content }, inWork('made.zip'));
  const dir = await TempDir.create();
  const stop = new AbortController();
  const aborted = pack({}, inWork('made.zip'), { overwrite: true, signal: stop.signal }).catch((error) => error);
  const disposed = pack(dir, inWork('made.zip'), { overwrite: true }).catch((error) => error);
  stop.abort('enough');
  await dir.dispose();
  expect([await aborted, await disposed]).toEqual(['enough', coded('ERR_TEMP_DISPOSED')]);
  open();
  expect(await namesIn((await first).path)).toEqual(['content']);
});

test('a folder that is persisted after the call is packed whole first', async () => {
  const dir = await TempDir.create({ files: { a: 'a' } });
  const first = pack({ older: slowly() }, inWork('made.zip'));
  await Promise.all([first, pack(dir, inWork('made.zip'), { overwrite: true }), dir.persist(inWork('out'))]);
  expect([await namesIn(inWork('made.zip')), text(inWork('out/a'))]).toEqual([['a'], 'a']);
});

test('a pack into the place where its folder is being persisted does not hang', async () => {
  const dir = await TempDir.create({ files: { a: 'a' } });
  const persisting = dir.persist(inWork('out'), { overwrite: true });
  await Promise.allSettled([pack(dir, inWork('out/made.zip')), persisting]);
  expect([await persisting, text(inWork('out/a'))]).toEqual([inWork('out'), 'a']);
});

test('a link at the destination is replaced, with no warning', async () => {
  needs('links');
  fs.writeFileSync(inWork('target'), 'theirs');
  fs.symlinkSync('target', inWork('made.zip'));
  const warnings = await warningsDuring(() => pack({ a: '' }, inWork('made.zip'), { overwrite: true }));
  expect([warnings, fs.lstatSync(inWork('made.zip')).isFile(), text(inWork('target'))]).toEqual([[], true, 'theirs']);
  expect(fs.readdirSync(box.work)).toEqual(['made.zip', 'target']);
});
