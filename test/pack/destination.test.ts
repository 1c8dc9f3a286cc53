// What pack does with the file that it writes.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { extract, pack, sweep } from 'tempscope';
import { expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { killedAfter } from '../support/child.js';
import { privateMounts } from '../support/namespaces.js';
import { needs } from '../support/needs.js';
import {
  asOrdinaryUser,
  box,
  coded,
  exists,
  inWork,
  modeOf,
  plant,
  posixTest,
  text,
  treeOf,
} from '../support/sandbox.js';
import { namesIn } from './support.js';

test('it resolves to the path, the size and the digest', async () => {
  process.chdir(box.work);
  const result = await pack({ a: noise(700_000) }, 'new/folders/made.zip');
  const bytes = fs.readFileSync(inWork('new/folders/made.zip'));
  const integrity = `sha256-${createHash('sha256').update(bytes).digest('base64')}`;
  expect(result).toEqual({ path: inWork('new/folders/made.zip'), size: bytes.length, integrity });
  expect(fs.readdirSync(inWork('new/folders'))).toEqual(['made.zip']);
  expect((await extract(result.path, inWork('out'), { integrity })).entries).toHaveLength(1);
});

posixTest('the file has the mode of any new file, not that of a temp file', async () => {
  expect(modeOf((await pack({}, inWork('made.zip'))).path)).toBe(0o644);
});

test('the format follows from the ending, unless the option gives it', async () => {
  const formatOf = async (name, format) => {
    const bytes = fs.readFileSync((await pack({ a: '' }, inWork(name), { format })).path, 'latin1');
    if (bytes.startsWith('ustar', 257)) return 'tar';
    return { PK: 'zip', '\x1f\x8b': 'tgz' }[bytes.slice(0, 2)];
  };
  const expected = { 'a.zip': 'zip', 'b.ZIP': 'zip', 'a.tar': 'tar', 'a.tgz': 'tgz', 'a.tar.gz': 'tgz' };
  for (const ending of ['epub', 'jar', 'war', 'whl', 'vsix']) expected[`b.${ending}`] = 'zip';
  for (const [name, format] of Object.entries(expected)) expect(await formatOf(name), name).toBe(format);
  expect([await formatOf('a.odt', 'zip'), await formatOf('c.zip', 'tar')]).toEqual(['zip', 'tar']);
  for (const name of ['a.tar.xz', 'a.gz', 'a.zst', 'zip']) {
    await expect(formatOf(name)).rejects.toEqual(coded('ERR_TEMP_OPTION', /ends in \.zip/));
  }
  await expect(formatOf('d.zip', '7z')).rejects.toEqual(coded('ERR_TEMP_OPTION', /format/));
});

test('a file in the way is an error before any content is read, unless overwrite is set', async () => {
  const destination = `${plant('out', { 'made.zip': 'old' })}/made.zip`;
  const reports = [];
  const onProgress = (report) => reports.push(report);
  await expect(pack({ a: '' }, destination, { onProgress })).rejects.toEqual(coded('ERR_TEMP_EXISTS', /overwrite/));
  expect([treeOf(inWork('out')), reports]).toEqual([{ 'made.zip': 'old' }, []]);
  await pack({ a: '' }, destination, { overwrite: true });
  expect(await namesIn(destination)).toEqual(['a']);
});

test('a file that appears meanwhile is not replaced, and a folder never is', async () => {
  const onProgress = () => fs.writeFileSync(inWork('made.zip'), 'theirs');
  await expect(pack({ a: '' }, inWork('made.zip'), { onProgress })).rejects.toEqual(coded('ERR_TEMP_EXISTS'));
  await expect(pack({}, plant('folder.zip', { a: 'a' }), { overwrite: true })).rejects.toEqual(
    coded('ERR_TEMP_PATH', /it is a folder/),
  );
  expect(treeOf(box.work)).toEqual({ 'made.zip': 'theirs', 'folder.zip/a': 'a' });
});

test('of several at once, one wins whole', async () => {
  const names = ['a', 'b', 'c', 'd'];
  const outcomes = await Promise.allSettled(names.map((name) => pack({ [name]: noise(99_999) }, inWork('made.zip'))));
  expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(3).fill('ERR_TEMP_EXISTS'));
  expect(await namesIn(inWork('made.zip'))).toEqual(names.filter((_, index) => outcomes[index].value));
  expect(fs.readdirSync(box.work)).toEqual(['made.zip']);
});

test('an archive inside its own folder holds neither itself nor its last version', async () => {
  const source = plant('source', { a: 'a', 'sub/made.zip': 'another file' });
  for (const _ of [1, 2]) {
    await pack(source, inWork('source/made.zip'), { overwrite: true });
    expect(await namesIn(inWork('source/made.zip'))).toEqual(['a', 'sub', 'sub/made.zip']);
  }
});

test('that holds when the destination is reached through a link', async () => {
  needs('links');
  const source = plant('source', { a: 'a', 'made.zip': 'old' });
  fs.symlinkSync('source', inWork('link'));
  fs.symlinkSync('made.zip', inWork('source/latest'));
  await pack(source, inWork('link/made.zip'), { overwrite: true, symlinks: 'follow' });
  expect(await namesIn(inWork('source/made.zip'))).toEqual(['a']);
});

test('that holds on a disk that ignores case', async () => {
  const mounts = await privateMounts();
  const disk = mounts.ignoringCase(inWork('disk'));
  fs.writeFileSync(mounts.seen(`${disk}/a`), 'a');
  fs.writeFileSync(mounts.seen(`${disk}/Made.zip`), 'old');
  const { stderr } = await mounts.runProgram(`await tempscope.pack('disk', 'disk/made.ZIP', { overwrite: true })`);
  expect([stderr, await namesIn(fs.readFileSync(mounts.seen(`${disk}/made.zip`)))]).toEqual(['', ['a']]);
});

test('an archive does not hold the half-written file of another pack', async () => {
  const source = plant('source', { a: 'a' });
  let inner;
  async function* content() {
    yield noise(600_000);
    inner = await pack(source, inWork('inner.zip'));
  }
  await pack({ content: content() }, inWork('source/outer.zip'));
  expect(await namesIn(inner.path)).toEqual(['a']);
});

test('a failure removes the folders that were made for the destination', async () => {
  const failure = new Error('source');
  async function* content() {
    yield noise(600_000);
    throw failure;
  }
  await expect(pack({ content: content() }, inWork('new/folders/made.zip'))).rejects.toBe(failure);
  expect(exists(inWork('new'))).toBe(false);
});

posixTest('a file that cannot be read is an error that names it', async () => {
  const source = plant('source', { a: 'a', closed: 'b' });
  fs.chmodSync(inWork('source/closed'), 0);
  await asOrdinaryUser(() => expect(pack(source, inWork('made.zip'))).rejects.toEqual(coded('EACCES', /closed/)));
  expect(fs.readdirSync(box.work)).toEqual(['source']);
});

test('a full disk is an error, and the old file stays', async () => {
  const mounts = await privateMounts();
  const disk = mounts.seen(mounts.tmpfs(inWork('disk'), 'size=256k'));
  fs.writeFileSync(`${disk}/made.tar`, 'old');
  plant('source', { a: noise(2 << 20) });
  const { stdout } = await mounts.runProgram(
    `await tempscope.pack('source', 'disk/made.tar', { overwrite: true }).catch((error) => say(error.code))`,
  );
  expect([stdout, treeOf(disk)]).toEqual(['ENOSPC\n', { 'made.tar': 'old' }]);
});

test('after a kill the old file is whole, and a sweep removes the half-written one', async () => {
  plant('out', { 'made.zip': 'old' });
  await killedAfter(`configure({ sweep: false });
    async function* content() { yield Buffer.alloc(6e6); ready(); await new Promise(() => {}); }
    await tempscope.pack({ content: content() }, 'out/made.zip', { overwrite: true });`);
  expect([text(inWork('out/made.zip')), fs.readdirSync(inWork('out')).length]).toEqual(['old', 2]);
  await sweep();
  expect(treeOf(inWork('out'))).toEqual({ 'made.zip': 'old' });
});

posixTest('records and locks are left out at any depth, but the mark of an unfinished folder is packed', async () => {
  const ours = { '.tempscope-1000/record': '', '.tempscope-publish/lock': '', 'sub/.tempscope-0/record': '' };
  const source = plant('source', { ...ours, '.tempscope-unfinished': '', a: '' });
  await pack(source, inWork('made.zip'));
  expect(await namesIn(inWork('made.zip'))).toEqual(['.tempscope-unfinished', 'a', 'sub']);
});

posixTest('if its folder is replaced meanwhile, it starts again, unless that would read a stream twice', async () => {
  const replaceFolder = () => {
    fs.renameSync(inWork('out'), inWork('old'));
    fs.rmSync(inWork('old'), { recursive: true });
    fs.mkdirSync(inWork('out'));
  };
  async function* content() {
    yield 'data';
    replaceFolder();
  }
  plant('out', {});
  await expect(pack({ a: content() }, inWork('out/made.zip'))).rejects.toEqual(coded('ERR_TEMP_CHANGED'));
  expect(fs.readdirSync(inWork('out'))).toEqual([]);

  let calls = 0;
  await pack({ a: 'data' }, inWork('out/made.zip'), { onProgress: () => calls++ === 0 && replaceFolder() });
  await extract(inWork('out/made.zip'), inWork('again'));
  expect(treeOf(inWork('again'))).toEqual({ a: 'data' });
});
