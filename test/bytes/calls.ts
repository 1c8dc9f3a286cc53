import fs from 'node:fs';
import { createZip } from 'tempscope';
import { expect } from 'vitest';
import { runProgram } from '../support/child.js';
import { inWork } from '../support/sandbox.js';

export const tiny = createZip({ data: 'tiny' });

/**
 * Each passes `stream`, which holds a zip with one entry `data`, to a call in the same tick, and returns what arrived:
 * the zip or its entry. `slow` is content that keeps the stream waiting. They also run as text in a child process.
 */
export const CALLS = {
  'TempFile.create': async (t, stream) => (await t.TempFile.create({ content: stream })).read(),
  withTempFile: (t, stream) => t.withTempFile((file) => file.read(), { content: stream }),
  'file.write': async (t, stream, slow) => {
    const file = t.TempFile.createSync();
    await Promise.all([file.write(slow), file.write(stream)]);
    return file.read();
  },
  'TempDir.create': async (t, stream, slow) =>
    (await t.TempDir.create({ files: { slow, a: { b: t.file(stream, { mode: 0o644 }) } } })).read('a/b'),
  withTempDir: (t, stream, slow) => t.withTempDir((dir) => dir.read('a/b'), { files: { slow, a: { b: stream } } }),
  'dir.write': async (t, stream) => {
    const dir = t.TempDir.createSync();
    await dir.write('a/b', stream);
    return dir.read('a/b');
  },
  'dir.write of a tree': async (t, stream, slow) => {
    const dir = t.TempDir.createSync();
    await dir.write({ slow, a: { b: stream } });
    return dir.read('a/b');
  },
  'dir.diff': async (t, stream, slow, zip) => {
    const { changed } = await t.TempDir.createSync({ files: { a: 'slow', b: zip } }).diff({ a: slow, b: stream });
    return changed.length === 0 ? zip : Buffer.alloc(0);
  },
  'TempSpool.create': async (t, stream) => (await t.TempSpool.create({ content: stream })).read(),
  'spool.write': async (_t, stream, slow, _zip, spool) => {
    await Promise.all([spool.write(slow), spool.write(stream)]);
    return (await spool.read()).subarray('slow'.length);
  },
  'scope.file': async (t, stream) => (await new t.TempScope().file({ content: stream })).read(),
  'scope.dir': async (t, stream, slow) => (await new t.TempScope().dir({ files: { slow, b: stream } })).read('b'),
  'TempUnzip.create': async (t, stream) => (await t.TempUnzip.create(stream)).read('data'),
  withExtractedZip: (t, stream) => t.withExtractedZip(stream, (zip) => zip.read('data')),
  extract: async (t, stream) => {
    const dir = t.TempDir.createSync();
    await t.extract(stream, dir.resolve('out'));
    return dir.read('out/data');
  },
  extractOnce: async (t, stream) => {
    const dir = t.TempDir.createSync();
    await t.extractOnce(stream, dir.resolve('out'));
    return dir.read('out/data');
  },
  openArchive: async (t, stream) => {
    const archive = await t.openArchive(stream);
    return archive.read('data').finally(() => archive.dispose());
  },
  openEntry: async (t, stream) => Buffer.concat(await (await t.openEntry(stream, 'data')).toArray()),
  withEntry: (t, stream) => t.withEntry(stream, 'data', async (entry) => Buffer.concat(await entry.toArray())),
  pack: async (t, stream, slow) => {
    const path = t.TempDir.createSync().resolve('out.zip');
    await t.pack({ slow, z: { b: stream } }, path);
    return t.withExtractedZip(path, (zip) => zip.read('z/b'));
  },
  streamZip: async (t, stream, slow) => {
    const archive = t.streamZip({ z: { b: stream } });
    await slow.next();
    return t.withExtractedZip(Buffer.concat(await archive.toArray()), (zip) => zip.read('z/b'));
  },
  streamTar: async (t, stream, slow) => {
    const archive = t.streamTar({ slow, z: { b: stream } });
    return t.withExtractedZip(Buffer.concat(await archive.toArray()), (zip) => zip.read('z/b'));
  },
};

/** The first call of a process is the slowest to start reading, since it loads code. */
export async function expectWholeAsFirstCall(name) {
  fs.writeFileSync(inWork('input'), tiny);
  const { stdout, stderr } = await runProgram(`
      const spool = ${name === 'spool.write'} && await tempscope.TempSpool.create();
      const child = require('node:child_process').spawn('cat', ['input']);
      const exited = require('node:events').once(child, 'exit');
      const slow = (async function* () { await exited; yield 'slow'; })();
      say((await (${CALLS[name]})(tempscope, child.stdout, slow, fs.readFileSync('input'), spool)).toString('hex'));`);
  expect(stderr).toBe('');
  expect([tiny.toString('hex'), Buffer.from('tiny').toString('hex')]).toContain(stdout.trim());
}
