import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import busboy from 'busboy';
import legacy from 'readable-stream-3';
import { create as createTar, list as listTar } from 'tar';
import * as tempscope from 'tempscope';
import { createZip, TempDir, TempFile, TempSpool, withExtractedZip, withTempDir, withTempFile } from 'tempscope';
import { sendFile, toResponse } from 'tempscope/http';
import { describe, expect, test } from 'vitest';
import { box, coded, inWork, plant, posixTest, resourcesIn, thrownBy } from '../support/sandbox.js';
import { listen } from '../support/server.js';
import { CALLS, expectWholeAsFirstCall, tiny } from './calls.js';

async function* slowContent(until) {
  await until;
  yield 'slow';
}

const failure = new Error('The source broke.');

describe.each(Object.keys(CALLS))('%s', (name) => {
  async function pass(start, zip = tiny) {
    box.cleanups.push(tempscope.disposeAll);
    await using spool = await TempSpool.create();
    const { stream, settled } = start();
    return await CALLS[name](tempscope, stream, slowContent(settled), zip, spool);
  }

  posixTest.each([4, 200_000])("gets all %i bytes of a child's output", async (size) => {
    const data = randomBytes(size);
    const zip = createZip({ data });
    fs.writeFileSync(inWork('input'), zip);
    const arrived = await pass(() => {
      const child = spawn('cat', [inWork('input')]);
      return { stream: child.stdout, settled: Promise.race([once(child, 'exit'), sleep(50)]) };
    }, zip);
    expect(arrived.equals(zip) || arrived.equals(data)).toBe(true);
  });

  test('gets all of a stream that is already flowing to another listener', async () => {
    const seen = [];
    const arrived = await pass(() => {
      const stream = Readable.from([tiny.subarray(0, 9), tiny.subarray(9)]).on('data', (chunk) => seen.push(chunk));
      return { stream, settled: sleep(5) };
    });
    expect([tiny, Buffer.from('tiny')]).toContainEqual(arrived);
    expect(Buffer.concat(seen)).toEqual(tiny);
  });

  test.each([
    ['a native stream emits', PassThrough, (stream) => stream.emit('error', failure) && stream.end()],
    ['a native stream emits without ending', PassThrough, (stream) => stream.emit('error', failure)],
    ['destroys a native stream', PassThrough, (stream) => stream.destroy(failure)],
    ['a readable-stream 3 emits', legacy.PassThrough, (stream) => stream.emit('error', failure)],
    ['destroys a readable-stream 3', legacy.PassThrough, (stream) => stream.destroy(failure)],
  ])('rejects with an error that %s before its turn', async (_, Stream, fail) => {
    const start = () => {
      const stream = new Stream();
      stream.write(tiny);
      queueMicrotask(() => fail(stream));
      return { stream, settled: sleep(5) };
    };
    expect(await thrownBy(() => pass(start))).toBe(failure);
  });
});

posixTest.each(['withTempFile', 'extract'])(
  "%s gets a child's output as the first call of a process",
  expectWholeAsFirstCall,
);

posixTest("children's outputs arrive whole in calls that queue for one destination", async () => {
  const names = ['a', 'b', 'c', 'd'];
  for (const name of names) fs.writeFileSync(inWork(name), createZip({ [name]: name }));
  const children = names.map((name) => spawn('cat', [inWork(name)]));
  async function* first() {
    await Promise.all(children.map((child) => child.exitCode ?? once(child, 'exit')));
    yield tiny;
  }
  const sources = [first(), ...children.map((child) => child.stdout)];
  await Promise.all(sources.map((source) => tempscope.extract(source, inWork('out'))));
  expect(fs.readdirSync(inWork('out')).sort()).toEqual([...names, 'data']);
});

test('a readable-stream 3 that is whole is accepted, and one that was destroyed or used up is refused', async () => {
  const read = (content) => withTempFile((file) => file.read('utf8'), { content });
  expect(await read(new legacy.PassThrough().end('whole'))).toBe('whole');

  const cut = new legacy.PassThrough();
  cut.write('half');
  const reading = thrownBy(() => read(cut));
  cut.destroy();
  expect(await reading).toEqual(coded('ERR_STREAM_PREMATURE_CLOSE'));
  await expect(read(cut)).rejects.toThrow();
  const closed = new legacy.PassThrough().destroy();
  await once(closed, 'close');
  await expect(read(closed)).rejects.toEqual(coded('ERR_STREAM_PREMATURE_CLOSE'));

  const used = new legacy.PassThrough().end('gone').resume();
  await once(used, 'end');
  await expect(read(used)).rejects.toEqual(coded('ERR_TEMP_OPTION', /already been read/));
});

test("a stream of node-tar, which is not one of Node's, arrives whole", async () => {
  const data = randomBytes(300_000);
  const stream = createTar({ cwd: plant('folder', { data }), gzip: true }, ['data']);
  const files = { slow: slowContent(sleep(20)), 'a.tgz': stream };
  const read = (dir) => withExtractedZip(dir.resolve('a.tgz'), (zip) => zip.read('data'));
  expect((await withTempDir(read, { files })).equals(data)).toBe(true);
});

test("node-tar's entries arrive whole, and so does an empty one that has ended", async () => {
  const files = { empty: '', small: 'small', large: 'x'.repeat(300_000) };
  createTar({ cwd: plant('folder', files), file: inWork('a.tar'), sync: true }, Object.keys(files));
  await using dir = await TempDir.create();
  const writes = [];
  const onReadEntry = (entry) => {
    if (entry.size === 0) entry.resume();
    writes.push(dir.write(entry.path, entry));
  };
  await listTar({ file: inWork('a.tar'), noResume: true, onReadEntry });
  await Promise.all(writes);
  expect(await dir.snapshot()).toEqual(files);
});

test('a stream that waits for its turn is not started, since it may open a file when it is', async () => {
  let started = 0;
  const lazy = new Readable({
    read() {
      started++;
      this.push(null);
    },
  });
  const archive = tempscope.streamZip({ lazy });
  await sleep(10);
  expect(started).toBe(0);
  await buffer(archive);
  expect(started).toBe(1);
});

test('a stream that waits for its turn is held back, also when someone resumes it', async () => {
  let made = 0;
  const endless = new Readable({
    read() {
      made++;
      setImmediate(() => this.push(Buffer.alloc(1 << 16)));
    },
  });
  const archive = tempscope.streamZip({ endless });
  endless.resume();
  await sleep(30);
  expect(made).toBeLessThan(5);
  await once(archive.destroy(), 'close');
  expect(endless.destroyed).toBe(true);
});

test('a web stream is locked at once, since fetch cancels an unlocked body whose Response is collected', async () => {
  const { body } = new Response('text');
  const creation = TempDir.create({ files: { slow: slowContent(sleep(5)), body } });
  expect(body.locked).toBe(true);
  await using dir = await creation;
  expect(await dir.read('body', 'utf8')).toBe('text');
});

test('a stream that is given twice is refused, and never shared out', async () => {
  const stream = Readable.from(['a', 'b', 'c']);
  await expect(TempDir.create({ files: { a: stream, b: stream } })).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  const shared = Readable.from(['a', 'b', 'c']);
  const read = () => withTempFile((file) => file.read('utf8'), { content: shared }).catch(() => 'refused');
  for (const result of await Promise.all([read(), read()])) expect(['abc', 'refused']).toContain(result);
});

test.each([
  ['withTempFile', (content) => withTempFile(undefined, { content })],
  ['withTempDir', (content) => withTempDir(() => {}, { files: { content }, keepOnError: 1 })],
  ['scope.file', (content) => new tempscope.TempScope().file({ content, signal: AbortSignal.abort() })],
  ['scope.dir', (content) => new tempscope.TempScope().dir({ files: { content }, signal: AbortSignal.abort() })],
  ['withExtractedZip', (source) => withExtractedZip(source)],
  ['withEntry', (source) => tempscope.withEntry(source, 'name')],
  ['extract', (source) => tempscope.extract(source)],
  ['extractOnce', (source) => tempscope.extractOnce(source)],
  ['pack', (content) => tempscope.pack({ content }, 'no-extension')],
  ['streamZip', async (content) => tempscope.streamZip({ content }, { level: 10 })],
  ['streamTar', async (content) => tempscope.streamTar({ content }, { unknown: 1 })],
  ['TempFile.download', (body) => TempFile.download(new Response(Readable.toWeb(body)), { unknown: 1 })],
])('%s closes the stream when it refuses its arguments', async (_, call) => {
  const stream = new PassThrough();
  await expect(call(stream)).rejects.toThrow();
  await expect.poll(() => stream.destroyed).toBe(true);
});

test('a response is not sent for a readable-stream 3 that fails at once', async () => {
  const broken = () => new legacy.PassThrough().destroy(failure);
  await expect(toResponse(broken())).rejects.toBe(failure);
  const url = await listen((request, response) => {
    sendFile(request, response, broken()).catch(() => response.writeHead(500).end());
  });
  expect((await fetch(url)).status).toBe(500);
});

describe('a form that busboy parses', () => {
  const maxBytes = 1000;
  test.each([
    ['a file', (content) => withTempFile((file) => file.read('utf8'), { content, maxBytes })],
    ['a spool', async (content) => (await TempSpool.create({ content, maxBytes })).read('utf8')],
  ])('goes on after a part that is too large for %s', async (_, store) => {
    const url = await listen((request, response) => {
      const parts = [];
      const form = busboy({ headers: request.headers });
      form.on('file', (_, part) => parts.push(store(part).catch((error) => error.code)));
      form.on('close', async () => response.writeHead(413).end(JSON.stringify(await Promise.all(parts))));
      request.pipe(form);
    });
    const body = new FormData();
    for (const content of ['first', Buffer.alloc(2_000_000), 'last']) body.append('file', new Blob([content]), 'name');
    const response = await fetch(url, { method: 'POST', body });
    expect([response.status, await response.json()]).toEqual([413, ['first', 'ERR_TEMP_LIMIT', 'last']]);
    expect(resourcesIn()).toEqual([]);
  });

  test('goes on after a part that is no archive, or whose call is refused before it is read', async () => {
    const calls = [
      (part) => withExtractedZip(part, () => {}),
      (content) => TempFile.create({ content, mode: 'bad' }),
      (part) => withExtractedZip(part, (zip) => zip.read('data', 'utf8')),
    ];
    const url = await listen((request, response) => {
      const parts = [];
      const form = busboy({ headers: request.headers });
      form.on('file', (_, part) => parts.push(calls[parts.length](part).catch((error) => error.code)));
      form.on('close', async () => response.end(JSON.stringify(await Promise.all(parts))));
      request.pipe(form);
    });
    const body = new FormData();
    for (const content of [Buffer.alloc(500_000, 'x'), Buffer.alloc(500_000), tiny])
      body.append('file', new Blob([content]), 'name');
    const response = await fetch(url, { method: 'POST', body });
    expect(await response.json()).toEqual(['ERR_ARCHIVE_FORMAT', 'ERR_TEMP_OPTION', 'tiny']);
  });
});
