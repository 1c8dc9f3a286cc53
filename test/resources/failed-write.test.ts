import { once } from 'node:events';
import fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { file as fileNode, symlink, TempDir, TempFile } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { coded, inWork, modeOf, posixTest, text, thrownBy, treeOf } from '../support/sandbox.js';
import { describeTwins } from './twins.js';

const failure = new Error('The source broke.');
async function* breaking() {
  yield 'half';
  throw failure;
}
const fullDisk = (action) => withFaults((call) => (call === 'write' ? 'ENOSPC' : undefined), action);
const refusal = coded('ERR_TEMP_OPTION', /last write .* failed/);

const FAILURES = {
  'a source that breaks': (file) => file.write(breaking()),
  'a source past maxBytes': (file) => file.write(Readable.from(['half', 'x'.repeat(100)])),
  'a full disk': (file) => fullDisk(() => file.write('text')),
  'a full disk in writeSync': (file) => fullDisk(() => file.writeSync('text')),
  'a full disk in writeJson': (file) => fullDisk(() => file.writeJson({})),
  'a chunk that is neither text nor bytes': (file) => file.write(Readable.from(['half', {}])),
  'a write stream that cannot be closed': (file) =>
    withFaults(
      (call) => (call === 'close' ? 'EIO' : undefined),
      () => pipeline(['half'], file.createWriteStream()),
    ),
  'a pipeline that breaks': (file) => pipeline(breaking(), file.createWriteStream()),
  'a write stream past maxBytes': (file) => pipeline(['half', 'x'.repeat(100)], file.createWriteStream()),
  'a write stream that is destroyed in a write': async (file) => {
    const stream = file.createWriteStream();
    await new Promise((resolve) => stream.write('ha', resolve));
    stream.write('lf');
    await once(stream.destroy(), 'close');
    throw failure;
  },
};

const REWRITES = {
  write: (file) => file.write('anew'),
  writeSync: (file) => file.writeSync('anew'),
  'a write stream': (file) => pipeline(['anew'], file.createWriteStream()),
  // As long as what the failure left, and within the same tick of the disk's clock.
  'its path': (file) => fs.writeFileSync(file.path, 'anew'),
  'a rename over its path': (file) => {
    fs.writeFileSync(inWork('other'), 'anew');
    fs.renameSync(inWork('other'), file.path);
  },
};

describe.each(Object.keys(FAILURES))('after %s', (name) => {
  test.each(['', 'earlier'])('persist refuses a file that held %j', async (content) => {
    fs.writeFileSync(inWork('good'), 'good');
    await using file = await TempFile.create({ content, maxBytes: 50 });
    await thrownBy(() => FAILURES[name](file));
    await file.read();
    fs.chmodSync(file.path, 0o644);
    await expect(file.persist(inWork('good'), { overwrite: true })).rejects.toEqual(refusal);
    await expect(file.persist(inWork('new'))).rejects.toEqual(refusal);
    expect([treeOf(inWork()), file.disposed]).toEqual([{ good: 'good' }, false]);
  });

  test.each(Object.keys(REWRITES))('persist takes a file that was written again by %s', async (rewrite) => {
    await using file = await TempFile.create({ maxBytes: 50 });
    await thrownBy(() => FAILURES[name](file));
    await REWRITES[rewrite](file);
    expect(text(await file.persist(inWork('out')))).toBe('anew');
  });
});

test('persist refuses when the write that it waits for fails', async () => {
  await using file = await TempFile.create();
  const [writing, persisting] = await Promise.allSettled([file.write(breaking()), file.persist(inWork('out'))]);
  expect([writing.reason, persisting.reason, persisting.reason.cause]).toEqual([failure, refusal, failure]);
});

test('a write that is refused for its arguments has not touched the file, which can still be persisted', async () => {
  await using file = await TempFile.create({ content: 'whole', maxBytes: 5 });
  await expect(file.write('too long')).rejects.toEqual(coded('ERR_TEMP_LIMIT'));
  await expect(file.write(1)).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  expect(text(await file.persist(inWork('out')))).toBe('whole');
});

describe('in a folder', () => {
  const FORMS = {
    'a path': (dir, name, content) => dir.write(name, content),
    'a file with a mode': (dir, name, content) => dir.write(name, fileNode(content, { mode: 0o755 })),
    'a tree': (dir, name, content) => dir.write({ [name]: content }),
  };

  describe.each(Object.keys(FORMS))('a write of %s', (form) => {
    test.each(['old', 'new', 'deep/er/new'])('that fails leaves %s as it was', async (name) => {
      await using dir = await TempDir.create({ files: { old: 'old' } });
      await expect(FORMS[form](dir, name, breaking())).rejects.toBe(failure);
      await expect(fullDisk(() => FORMS[form](dir, name, 'x'.repeat(2e6)))).rejects.toEqual(coded('ENOSPC'));
      expect(treeOf(dir.path)).toEqual({ old: 'old' });
    });

    test('shows nothing until it is whole', async () => {
      await using dir = await TempDir.create({ files: { old: 'old' } });
      const source = new PassThrough();
      const writing = FORMS[form](dir, 'old', source);
      source.write('ne');
      await using copy = await TempDir.create({ from: dir });
      expect([await dir.list(), await dir.snapshot(), treeOf(copy.path)]).toEqual([
        ['old'],
        { old: 'old' },
        { old: 'old' },
      ]);
      source.end('w');
      await writing;
      expect(treeOf(dir.path)).toEqual({ old: 'new' });
    });
  });

  describeTwins((folderWith) => {
    posixTest.each([
      ['text', (dir) => dir.write('old', 'longer than before'), { old: 'longer than before' }],
      ['short text', (dir) => dir.write('old', 'n'), { old: 'n' }],
      ['a new name', (dir) => dir.write('new', 'new'), { old: 'old', new: 'new' }],
      ['JSON', (dir) => dir.writeJson('old', 1), { old: '1\n' }],
      ['a tree', (dir) => dir.write({ old: 'new' }), { old: 'new' }],
      ['a link', (dir) => dir.write('old', symlink('to')), { old: '-> to' }],
    ])('a write of %s is done or undone, whichever call fails', async (_, write, written) => {
      for (let failAt = 1, calls = Infinity; calls >= failAt - 1; failAt++) {
        const dir = folderWith({ old: fileNode('old', { mode: 0o640 }) });
        calls = 0;
        const decide = () => (++calls === failAt ? 'EIO' : undefined);
        const error = await withFaults(decide, () => write(dir)).catch((thrown) => thrown);
        expect(treeOf(dir.path), `call ${failAt}`).toEqual(error ? { old: 'old' } : written);
        if (!fs.lstatSync(dir.resolve('old')).isSymbolicLink()) expect(modeOf(dir.resolve('old'))).toBe(0o640);
      }
    });
  });
});
