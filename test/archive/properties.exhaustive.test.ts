import fs from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { createZip, extract, file, streamZip, TempDir, TempUnzip } from 'tempscope';
import { expect, test } from 'vitest';
import { PASSWORD } from '../../fixtures/contents.mjs';
import { link, rawTar, rawZip } from '../support/build-archive.js';
import { rounds } from '../support/needs.js';
import { box, fixture, inWork, linuxTest, plant, posixTest, treeOf } from '../support/sandbox.js';
import { unpack } from '../support/unpack.js';

const holds = (count, ...property) =>
  fc.assert(fc.asyncProperty(...property), { seed: 20_261_221, numRuns: rounds(count) });

linuxTest('any tree survives zip and unzip', () => {
  const name = fc
    .string({
      unit: fc.oneof(fc.constantFrom(...'aA. \\:'), fc.string({ unit: 'binary', minLength: 1, maxLength: 1 })),
      minLength: 1,
      maxLength: 8,
    })
    .filter((each) => !/[/\0]|^\.\.?$|^[a-z]:$/i.test(each));
  const content = fc.oneof(fc.string(), fc.uint8Array({ size: 'medium' }));
  const { tree } = fc.letrec((tie) => ({
    tree: fc.dictionary(
      name,
      fc.oneof(
        { maxDepth: 3 },
        content,
        content.map((each) => file(each, { mode: 0o755 })),
        tie('tree'),
      ),
      { maxKeys: 4 },
    ),
  }));
  return holds(60, tree, async (files) => {
    await using expected = await TempDir.create({ files });
    for (const bytes of [createZip(files), await buffer(streamZip(expected.path))]) {
      await using zip = await TempUnzip.create(bytes);
      expect(await zip.snapshot()).toEqual(await expected.snapshot());
    }
  });
});

posixTest('no list of names and links writes outside, or leaves a link that leads there', () => {
  const path = fc
    .array(fc.constantFrom('a', 'a', 'b', 'b', 'c', '.', '..', '', 'mine', '..\\'), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join('/'));
  const entry = fc.record({
    name: path,
    target: path,
    flag: fc.constantFrom('0', '1', '2', '2', '5'),
    host: fc.constantFrom(0, 3),
  });
  plant('', { mine: 'mine' });
  const out = inWork('out');
  return holds(600, fc.array(entry, { maxLength: 4 }), fc.boolean(), async (entries, asZip) => {
    const bytes = asZip
      ? rawZip(
          entries.map((each) =>
            each.flag === '2' ? link(each.name, each.target) : { name: each.name, host: each.host, data: 'x' },
          ),
        )
      : rawTar(entries);
    const outcome = await extract(bytes, out, { onWarning() {} }).catch((error) => error);
    if (outcome instanceof Error) expect(outcome.code).toMatch(/^ERR_ARCHIVE_/);
    for (const { name } of outcome.entries ?? []) {
      if (fs.existsSync(join(out, name)))
        expect(`${fs.realpathSync.native(join(out, name))}/`.startsWith(`${out}/`)).toBe(true);
    }
    fs.rmSync(out, { recursive: true, force: true });
    expect(treeOf(box.work)).toEqual({ mine: 'mine' });
  });
});

const files = { 'a/text': 'some text '.repeat(30), b: 'b', empty: {} };
const samples = {
  createZip: () => createZip(files),
  streamZip: () => buffer(streamZip({ ...files, blob: new Blob(['streamed']) }, { mtime: 1e12 })),
  tgz: () =>
    gzipSync(
      rawTar([
        { name: 'a/text', data: files['a/text'] },
        { name: 'b', data: 'b' },
      ]),
    ),
  ...Object.fromEntries(
    ['deflate64.zip', 'aes128.zip', 'zip64.zip'].map((name) => [name, () => fs.readFileSync(fixture(name))]),
  ),
};

test.each(Object.keys(samples))(
  '%s, cut or with a byte changed, gives the right contents or a coded error',
  async (name) => {
    const whole = await samples[name]();
    const options = { password: PASSWORD };
    const { tree } = await unpack(whole, options);
    const at = fc.noBias(fc.nat(whole.length - 1));
    const cut = at.map((end) => whole.subarray(0, end));
    const changed = fc
      .tuple(at, fc.integer({ min: 1, max: 255 }))
      .map(([index, bits]) => Buffer.from(whole).fill(whole[index] ^ bits, index, index + 1));
    await holds(250, fc.oneof(cut, changed, changed, changed), async (bytes) => {
      const outcome = await unpack(bytes, options).catch((error) => error);
      if (outcome instanceof Error) expect(outcome.code, outcome.stack).toMatch(/^ERR_ARCHIVE_/);
      // A zip has no checksum over attributes, so a file can turn into a link that holds the same bytes.
      else expect(JSON.parse(JSON.stringify(outcome.tree).replaceAll('"-> ', '"'))).toEqual(tree);
    });
  },
);
