import fs from 'node:fs';
import { extract, TempUnzip } from 'tempscope';
import { expect, test } from 'vitest';
import { extraField, pack, rawZip } from '../../support/build-archive.js';
import { runProgram } from '../../support/child.js';
import { box, coded, inWork, isWindows, modeOf, plant } from '../../support/sandbox.js';
import { refusal } from '../../support/unpack.js';

// More than two batches.
const entries = Array.from({ length: 1200 }, (_, index) => ({
  name: `${index >> 7}/${index}`,
  data: `file ${index}`,
  mode: 0o100755,
  method: index % 5 ? 8 : 0,
  extra: extraField(0x5455, pack([1, 1], [4, 1e9])),
}));
const zip = rawZip(entries);

test('each of many files gets its own content, mode and time', async () => {
  await extract(zip, inWork('out'));
  const found = entries
    .map(({ name }) => inWork('out', name))
    .map((path) => [fs.readFileSync(path, 'utf8'), modeOf(path), fs.statSync(path).mtimeMs]);
  expect(found).toEqual(entries.map(({ data }) => [data, isWindows ? 0o666 : 0o755, 1e12]));
});

test('damage in the last file, and an abort near the end, are reported', async () => {
  expect(await refusal(rawZip([...entries, { name: 'bad', data: 'x', crc: 1 }]))).toEqual(
    coded('ERR_ARCHIVE_CORRUPT', /"bad"/),
  );
  const controller = new AbortController();
  const onProgress = ({ entries }) => entries > 1000 && controller.abort('enough');
  await expect(TempUnzip.create(zip, { signal: controller.signal, onProgress })).rejects.toBe('enough');
});

test('an exit in the middle leaves nothing', async () => {
  plant('', { 'many.zip': zip });
  const onProgress = '({ entries }) => entries > 600 && process.exit(3)';
  const { code, stderr } = await runProgram(`await TempUnzip.create('many.zip', { onProgress: ${onProgress} });`);
  expect([code, stderr, fs.readdirSync(box.temp)]).toEqual([3, '', []]);
});
