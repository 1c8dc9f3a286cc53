import { PassThrough, Readable } from 'node:stream';
import { TempDir, TempFile } from 'tempscope';
import { expect, test } from 'vitest';
import { coded, treeOf } from '../support/sandbox.js';

test('a tree takes any number of streams that are piped from one source', async () => {
  const chunks = Array(8).fill('x'.repeat(65_536));
  const source = Readable.from(chunks).setMaxListeners(0);
  const files = Object.fromEntries(Array.from({ length: 20 }, (_, index) => [index, source.pipe(new PassThrough())]));
  await using dir = await TempDir.create({ files, signal: AbortSignal.timeout(10_000) });
  expect(Object.values(treeOf(dir.path)).map(({ length }) => length)).toEqual(Array(20).fill(8 * 65_536));
});

test('a generator that was used up is refused, and an iterable that starts again is not', async () => {
  async function* generate() {
    yield 'text';
  }
  const [generator, iterable] = [generate(), { [Symbol.asyncIterator]: generate }];
  for (const content of [generator, iterable, iterable]) {
    await using file = await TempFile.create({ content });
    expect(await file.read('utf8')).toBe('text');
  }
  await expect(TempFile.create({ content: generator })).rejects.toEqual(coded('ERR_TEMP_OPTION', /already/));
});
