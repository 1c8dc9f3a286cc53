import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createZip, disposeAll, extract, extractOnce, extractSync, sweep, TempDir } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { rawTar } from '../support/build-archive.js';
import { PRELUDE, runProgram, startProgram } from '../support/child.js';
import { startContainer } from '../support/namespaces.js';
import { needs } from '../support/needs.js';
import { FREEZE, KILL, swapping } from '../support/publishing.js';
import {
  asOrdinaryUser,
  box,
  coded,
  exists,
  giveBoxToOrdinaryUser,
  inWork,
  plant,
  posixTest,
  testUnless,
  treeOf,
} from '../support/sandbox.js';

const LOCK_FOLDER = '.tempscope-publish';
const go = () => fs.writeFileSync(join(box.base, 'go'), '');
const staged = (version = 'next') => TempDir.createSync({ files: { version } });
const isPending = async (promise) => (await Promise.race([promise, sleep(400, 'pending')])) === 'pending';

test.each([
  ['process', startProgram],
  ['container', (code) => startContainer(code, { hostname: 'other', network: true })],
])('a holder in another %s is waited for, however slow, and a sweep spares it', async (_, start) => {
  plant('dist', { version: 'old' });
  const holder = start(swapping(FREEZE));
  await holder.line();
  const waiting = staged().persist(inWork('dist'), { overwrite: true });
  expect(await isPending(waiting)).toBe(true);
  expect(await sweep({ parent: box.work, olderThan: 0 })).toEqual({ removed: [], failed: [] });
  expect(exists(inWork('dist'))).toBe(false);
  go();
  await waiting;
  expect(await holder.ended).toMatchObject({ code: 0, stderr: '' });
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'next' });
});

test('only overlapping destinations wait, and waiting can be aborted', async () => {
  plant('site/dist', { version: 'old' });
  const holder = startProgram(swapping(FREEZE, 'site/dist'));
  await holder.line();
  await staged().persist(inWork('site/beside'));

  await using dir = staged();
  const reason = new Error('enough');
  for (const publish of [
    (signal) => dir.persist(inWork('site/dist'), { overwrite: true, signal }),
    (signal) => dir.persist(inWork('site/DIST/inner'), { signal }),
    (signal) => dir.persist(inWork('site'), { overwrite: true, signal }),
    (signal) => dir.persist(inWork('site'), { update: true, signal }),
    (signal) => extract(createZip({ a: 'a' }), inWork('site/dist'), { signal }),
    (signal) => extract(createZip({ 'site/dist/a': 'a' }), box.work, { signal }),
  ]) {
    const controller = new AbortController();
    const waiting = publish(controller.signal);
    expect(await isPending(waiting), String(publish)).toBe(true);
    controller.abort(reason);
    await expect(waiting).rejects.toBe(reason);
  }
  expect([dir.disposed, treeOf(dir.path)]).toEqual([false, { version: 'next' }]);
  go();
  await holder.ended;
  expect(treeOf(box.work)).toEqual({ 'site/dist/version': 'interrupted', 'site/beside/version': 'next' });
});

test.each([
  ['process', startProgram],
  ['container', (code) => startContainer(code, { hostname: 'other', network: true })],
])('a waiter goes on when the holder in another %s is killed', async (_, start) => {
  plant('dist', { version: 'old', mine: 'mine' });
  const holder = start(swapping(FREEZE));
  await holder.line();
  const waiting = extract(createZip({ version: 'next' }), inWork('dist'), { overwrite: true });
  const waitingSync = runProgram(`tempscope.extractSync(createZip({ sync: 'sync' }), 'dist');`);
  expect(await isPending(waiting)).toBe(true);
  await holder.kill('SIGKILL');
  await waiting;
  expect(await waitingSync).toMatchObject({ code: 0, stderr: '' });
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'next', 'dist/mine': 'mine', 'dist/sync': 'sync' });
  await sweep();
});

testUnless(process.platform === 'darwin', 'macOS cannot tell')('a terminated worker holds nothing', async () => {
  const worker = `${PRELUDE} tempscope.extractOnce(new (require('node:stream').Readable)({ read: () => ready() }), 'dist')`;
  const child = startProgram(`
    const worker = new (require('node:worker_threads').Worker)(${JSON.stringify(worker)}, { eval: true });
    process.stdin.once('data', () => worker.terminate().then(() => say('terminated')));`);
  await child.line();
  child.process.stdin.write('\n');
  await expect.poll(() => child.output.stdout).toContain('terminated');
  await staged().persist(inWork('dist'));
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'next' });
  await child.kill('SIGKILL');
  await sweep();
});

test('a holder on another machine is never robbed, until a sweep is told its age', async () => {
  const hold = 'v2-abc-0123456789abcdef-1.2-7-99-0123abcd-1.hold-1';
  plant(LOCK_FOLDER, { [hold]: '' });
  const waiting = staged().persist(inWork('dist'));
  await sweep({ parent: box.work });
  expect(await isPending(waiting)).toBe(true);
  await sweep({ parent: box.work, olderThan: 0 });
  await waiting;
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'next' });
});

test('a synchronous call does not wait for its own thread', async () => {
  const source = new PassThrough();
  const first = extractOnce(source, inWork('dist'));
  await expect.poll(() => exists(inWork(LOCK_FOLDER)) && fs.readdirSync(inWork(LOCK_FOLDER)).join()).toMatch(/hold/);
  expect(() => extractSync(createZip({ b: 'b' }), inWork('dist'))).toThrow(coded('ERR_TEMP_PATH', /Await/));
  source.end(rawTar([{ name: 'a', data: 'a' }]));
  await first;
  expect(treeOf(box.work)).toEqual({ 'dist/a': 'a' });
});

/** Starts extracting from a stream that has not ended. */
async function slowExtraction(destination) {
  const source = new PassThrough();
  const done = extract(source, destination, { overwrite: true });
  done.catch(() => {});
  await expect.poll(() => exists(join(destination, LOCK_FOLDER))).toBe(true);
  return { done, finish: () => source.end(rawTar([{ name: 'a', data: 'a' }])) };
}

test('a swap lets an extraction into the old folder finish', async () => {
  const { done, finish } = await slowExtraction(plant('dist', {}));
  const swap = staged().persist(inWork('dist'), { overwrite: true });
  expect(await isPending(swap)).toBe(true);
  finish();
  await Promise.all([done, swap]);
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'next' });
});

posixTest('an extraction into a temp folder that is disposed meanwhile fails, and does not bring it back', async () => {
  const dir = TempDir.createSync();
  const { done, finish } = await slowExtraction(dir.path);
  await dir.dispose();
  finish();
  await expect(done).rejects.toEqual(coded('ERR_TEMP_CHANGED', /removed/));
  expect(exists(dir.path)).toBe(false);
});

test('a folder is persisted only once an extraction into it has finished, and a copy of it has no lock folder', async () => {
  const dir = staged();
  const { done, finish } = await slowExtraction(dir.path);
  using copy = TempDir.createSync({ from: dir });
  const persisting = dir.persist(inWork('dist'));
  expect(await isPending(persisting)).toBe(true);
  finish();
  await Promise.all([done, persisting]);
  expect([treeOf(inWork('dist')), treeOf(copy.path)]).toEqual([{ version: 'next', a: 'a' }, { version: 'next' }]);
});

test('a lock folder is no destination, and neither is a link that leads nowhere', async () => {
  await using dir = staged();
  await expect(dir.persist(inWork(LOCK_FOLDER), { overwrite: true })).rejects.toEqual(coded('ERR_TEMP_PATH', /locks/));
  needs('links');
  fs.symlinkSync('missing', inWork('link'));
  await expect(extract(createZip({}), inWork('link'))).rejects.toEqual(coded('ENOENT', /leads nowhere/));
  expect(treeOf(box.work)).toEqual({ link: '-> missing' });
});

test('disposeAll stops an extraction', async () => {
  const { done } = await slowExtraction(plant('dist', { mine: 'mine' }));
  await disposeAll();
  await expect(done).rejects.toEqual(coded('ERR_TEMP_DISPOSED'));
  expect(treeOf(box.work)).toEqual({ 'dist/mine': 'mine' });
});

posixTest.each([{ overwrite: true }, { update: true }])('%j works where only the destination is writable', (options) =>
  asOrdinaryUser(async () => {
    plant('dist', { version: 'old', stale: 'old' });
    fs.chmodSync(box.work, 0o555);
    await staged().persist(inWork('dist'), options);
    expect(treeOf(box.work)).toEqual({ 'dist/version': 'next' });
  }),
);

posixTest('a sticky folder gets a private lock folder, and ignores a shared one', async () => {
  fs.chmodSync(box.work, 0o1777);
  const planted = plant(LOCK_FOLDER, { 'v2-abc-def-1.2-7-99-0123abcd-1.hold-1': '' });
  await staged().persist(inWork('dist'));
  fs.rmSync(planted, { recursive: true });
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'next' });
});

test('something else under the name of the lock folder is a clear error', async () => {
  plant('', { [LOCK_FOLDER]: 'mine' });
  await using dir = staged();
  await expect(dir.persist(inWork('dist'))).rejects.toEqual(coded('ERR_TEMP_EXISTS', /in the way/));
  expect(treeOf(box.work)).toEqual({ [LOCK_FOLDER]: 'mine' });
});

test('an ordinary user waits for root, and is not locked out by its death', async () => {
  needs('root');
  plant('dist', { version: 'old' });
  giveBoxToOrdinaryUser();
  const holder = startProgram(swapping(FREEZE));
  await holder.line();
  const waiting = runProgram(
    `becomeOrdinaryUser(); await TempDir.createSync({ files: { version: 'next' } }).persist('dist', { overwrite: true });`,
  );
  expect(await isPending(waiting)).toBe(true);
  await holder.kill('SIGKILL');
  expect(await waiting).toMatchObject({ code: 0, stderr: '' });

  // Only root can remove what it left.
  expect((await sweep()).failed).toEqual([]);
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'next' });
});

test('root puts back what an ordinary user was killed in the middle of', async () => {
  needs('root');
  plant('dist', { version: 'old' });
  giveBoxToOrdinaryUser();
  await runProgram(`becomeOrdinaryUser(); ${swapping(KILL)}`, {
    env: { TMPDIR: plant('../theirs', {}), STAGE: box.temp },
  });
  await sweep({ parent: box.work });
  expect(treeOf(box.work)).toEqual({ 'dist/version': 'old' });
  for (const name of fs.readdirSync(box.temp)) fs.rmSync(join(box.temp, name), { recursive: true });
});

describe("a copy of a lock is nobody's lock", () => {
  const copySite = (flags) => execFileSync('cp', [flags, inWork('site'), inWork('copy')]);
  const removeSockets = () => execFileSync('find', [inWork('copy'), '-type', 's', '-delete']);

  posixTest.each([
    ['a process that still runs', startProgram, '-a'],
    ['a container that still runs', (code) => startContainer(code, { hostname: 'other', network: true }), '-R'],
  ])('that of %s', async (_, start, flags) => {
    plant('site/dist', { version: 'old' });
    const holder = start(swapping(FREEZE, 'site/dist'));
    await holder.line();
    copySite(flags);
    removeSockets();
    await extract(createZip({ added: 'added' }), inWork('copy/dist'), { signal: AbortSignal.timeout(20_000) });
    expect(treeOf(inWork('copy'))).toEqual({ 'dist/version': 'old', 'dist/added': 'added' });
    go();
    expect(await holder.ended).toMatchObject({ code: 0, stderr: '' });
    expect(treeOf(inWork('site'))).toEqual({ 'dist/version': 'interrupted' });
  });

  posixTest('that of this very thread', async () => {
    const source = new PassThrough();
    const first = extractOnce(source, join(plant('site', {}), 'tool'));
    await expect.poll(() => fs.readdirSync(inWork('site'), { recursive: true }).join()).toMatch(/hold/);
    await sleep(20);
    copySite('-a');
    const signal = AbortSignal.timeout(20_000);
    await extractOnce(createZip({ b: 'b' }), inWork('copy/tool'), { signal }).finally(() =>
      source.end(rawTar([{ name: 'a', data: 'a' }])),
    );
    await first;
    expect(treeOf(box.work)).toEqual({ 'site/tool/a': 'a', 'copy/tool/b': 'b' });
  });

  posixTest('but a lock whose files were given new modes is still held', async () => {
    plant('dist', { version: 'old' });
    const holder = startProgram(swapping(FREEZE));
    await holder.line();
    execFileSync('chmod', ['-R', 'g+w', box.work]);
    const waiting = staged().persist(inWork('dist'), { overwrite: true });
    expect(await isPending(waiting)).toBe(true);
    go();
    await waiting;
    expect(await holder.ended).toMatchObject({ code: 0, stderr: '' });
  });
});

test.each([0o700, 0o711])("another user's lock folder of mode %o further up is no obstacle", async (mode) => {
  needs('root');
  plant('home', {});
  giveBoxToOrdinaryUser();
  fs.chownSync(box.work, 0, 0);
  fs.chmodSync(box.work, 0o711);
  fs.chmodSync(plant(LOCK_FOLDER, { theirs: '' }), mode);
  const end = await runProgram(`
    const zip = createZip({ a: 'a' });
    becomeOrdinaryUser();
    await extract(zip, 'home/one');
    await tempscope.extractOnce(zip, 'home/two');
    await TempDir.createSync({ files: { a: 'a' } }).persist('home/three');`);
  expect([end.stderr, treeOf(inWork('home'))]).toEqual(['', { 'one/a': 'a', 'two/a': 'a', 'three/a': 'a' }]);
});
