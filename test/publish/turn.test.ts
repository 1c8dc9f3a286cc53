import fs from 'node:fs';
import { PassThrough } from 'node:stream';
import { createZip, extract, extractOnce, extractSync, pack, TempDir, TempFile } from 'tempscope';
import { expect, test } from 'vitest';
import { noise, rawTar } from '../support/build-archive.js';
import { withFaults } from '../support/faults.js';
import { rounds } from '../support/needs.js';
import { coded, inWork, plant, text, treeOf } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';

const overwrite = true;
const tarOf = (data) => rawTar([{ name: 'version', data }]);

test('calls of every kind take effect in the order in which they were made', async () => {
  const { url } = await serveInTurn(answer.file(tarOf('download')));
  const stream = new PassThrough();
  const [out, version] = [inWork('out'), inWork('out/version')];
  const calls = [
    () => extract(url, out, { overwrite }),
    () => pack({ large: noise(1 << 20) }, version, { overwrite, format: 'zip' }),
    () => TempDir.createSync({ files: { version: 'swap' } }).persist(out, { overwrite }),
    () => extract(stream, out, { overwrite }),
    () => TempFile.createSync({ content: 'file' }).persist(version, { overwrite }),
    () => extract(tarOf('last'), out, { overwrite }),
    () => extractOnce(tarOf('unused'), out),
  ];
  const ended = [];
  setTimeout(() => stream.end(tarOf('stream')), 200);
  await Promise.all(calls.map((call, index) => call().then(() => ended.push(index))));
  expect([ended.filter((index) => index === 0 || index > 4), text(version)]).toEqual([[0, 5, 6], 'last']);
});

test('many extractions into one folder take the lock once each', async () => {
  const names = Array.from({ length: rounds(100) }, (_, index) => `${index}`);
  const zips = names.map((name) => createZip({ [name]: name }));
  let holds = 0;
  await withFaults(
    (call, [path]) => void (call === 'open' && /\.hold-/.test(path) && holds++),
    () => Promise.all(zips.map((zip) => extract(zip, inWork('out')))),
  );
  expect([holds, fs.readdirSync(inWork('out')).length]).toEqual([names.length, names.length]);
});

test('a call that fails or is aborted in the queue neither blocks the next nor lets it jump ahead', async () => {
  const [out, stream, controller] = [plant('out', {}), new PassThrough(), new AbortController()];
  const first = extract(stream, out, { overwrite });
  const aborted = extract(tarOf('aborted'), out, { overwrite, signal: controller.signal });
  const last = extract(tarOf('last'), out, { overwrite });
  await expect(extract(tarOf('bad'), out, { strip: -1 })).rejects.toEqual(coded('ERR_TEMP_OPTION'));
  controller.abort();
  await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
  expect(() => extractSync(tarOf('sync'), out, { overwrite })).toThrow(coded('ERR_TEMP_PATH', /Await/));
  stream.end(tarOf('first'));
  await Promise.all([first, last]);
  expect(treeOf(out)).toEqual({ version: 'last' });
});

test('a stream is read while an earlier extraction into the same folder waits for its own', async () => {
  const [out, slow, quick] = [plant('out', {}), new PassThrough(), new PassThrough()];
  const both = Promise.all([extract(slow, out, { overwrite }), extract(quick, out, { overwrite })]);
  await new Promise((done) => quick.end(rawTar([{ name: 'version', data: 'x'.repeat(4 << 20) }]), done));
  slow.end(tarOf('slow'));
  await both;
  expect(fs.statSync(inWork('out/version')).size).toBe(4 << 20);
});
