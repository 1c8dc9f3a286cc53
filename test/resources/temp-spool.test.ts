import { PassThrough, Readable } from 'node:stream';
import { TempSpool } from 'tempscope';
import { expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { coded, linuxTest, openFiles, resourcesIn, thrownBy } from '../support/sandbox.js';

test('appends in memory up to maxMemory, then on disk', async () => {
  await using spool = await TempSpool.create({ content: 'ab', maxMemory: 4 });
  await spool.write('cd');
  expect([spool.size, spool.onDisk, await spool.read('utf8')]).toEqual([4, false, 'abcd']);
  await Promise.all([spool.write(Readable.from(['e', 'f'])), spool.write('g')]);
  expect([spool.size, spool.onDisk, await spool.read('utf8')]).toEqual([7, true, 'abcdefg']);
});

linuxTest('its file has no name, and closes with it', async () => {
  const spool = await TempSpool.create({ content: 'abc', maxMemory: 0 });
  expect([resourcesIn(), openFiles()]).toEqual([[], [expect.stringMatching(/\(deleted\)$/)]]);
  spool.disposeSync();
  expect([openFiles(), spool.disposed]).toEqual([[], true]);
});

test.each([0, 1 << 20])('with maxMemory %i, streams are whole and independent', async (maxMemory) => {
  const content = noise(300_000);
  await using spool = await TempSpool.create({ content, maxMemory });
  const read = async (options) => Buffer.concat(await spool.createReadStream(options).toArray());
  const [whole, part] = await Promise.all([read(), read({ start: 70_000, end: 200_000 })]);
  expect(whole.equals(content) && part.equals(content.subarray(70_000, 200_001))).toBe(true);
});

test.each([0, 100])('with maxMemory %i, a write past maxBytes adds nothing', async (maxMemory) => {
  await using spool = await TempSpool.create({ content: 'ab', maxBytes: 4, maxMemory });
  await expect(spool.write(Readable.from(['c', 'de']))).rejects.toEqual(coded('ERR_TEMP_LIMIT'));
  await spool.write('x');
  expect(await spool.read('utf8')).toBe('abx');
  await expect(TempSpool.create({ content: 'abc', maxBytes: 2, maxMemory })).rejects.toEqual(coded('ERR_TEMP_LIMIT'));
});

test('does not share memory with its caller', async () => {
  const bytes = Buffer.from('ab');
  await using spool = await TempSpool.create({ content: bytes });
  bytes.fill(0);
  (await spool.read()).fill(0);
  expect(await spool.read('utf8')).toBe('ab');
});

test('disposal stops writes and streams', async () => {
  const spool = await TempSpool.create({ content: 'abc', maxMemory: 0 });
  const stream = spool.createReadStream();
  const writing = thrownBy(() => spool.write(new PassThrough()));
  await spool.dispose();
  expect([await writing, stream.destroyed]).toEqual([coded('ERR_TEMP_DISPOSED'), true]);
  await expect(spool.read()).rejects.toEqual(coded('ERR_TEMP_DISPOSED'));
});

test('disposeOnClose disposes of it once it has been read', async () => {
  using spool = await TempSpool.create({ content: 'abc', maxMemory: 0 });
  expect(String(await spool.createReadStream({ disposeOnClose: true }).toArray())).toBe('abc');
  await expect.poll(() => spool.disposed).toBe(true);
});
