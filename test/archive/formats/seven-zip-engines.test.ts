// The large blocks of a 7z are decoded side by side, each by an engine of its own.
import fs from 'node:fs';
import { extract } from 'tempscope';
import { expect, test } from 'vitest';
import { raw7z } from '../../support/build-7z.js';
import { runProgram } from '../../support/child.js';
import { coded, exists, inWork, linuxTest, plant, thrownBy } from '../../support/sandbox.js';
import { tool } from '../../support/tools.js';

const MIB = 1 << 20;
const ENTRIES = [9 * MIB, 5, 9 * MIB, 3 * MIB, 6 * MIB, 7].map((size, index) => ({
  name: `file-${index}`,
  data: Buffer.alloc(size, `content of ${index}.`),
}));
const wrongFilesIn = (folder) =>
  ENTRIES.filter(({ name, data }) => !fs.readFileSync(inWork(folder, name)).equals(data)).map(({ name }) => name);

async function enginesStarted(cores, options = {}, via = []) {
  const program = `
    require('node:os').availableParallelism = () => ${cores};
    let engines = 0;
    process.on('worker', () => engines++);
    await extract('blocks.7z', 'out', ${JSON.stringify({ overwrite: true, ...options })});
    say(engines);`;
  const { stdout, stderr } = await runProgram(program, { via });
  expect([stderr, wrongFilesIn('out')]).toEqual(['', []]);
  return Number(stdout);
}

test.each([1, 2])('on %i cores, there are as many engines', async (cores) => {
  fs.writeFileSync(inWork('blocks.7z'), raw7z(ENTRIES));
  expect(await enginesStarted(cores)).toBe(cores);
});

test('the dictionaries of all engines together stay within maxDictionary', async () => {
  const source = plant('source', Object.fromEntries(ENTRIES.map(({ name, data }) => [name, data])));
  tool(['7z', 'a', '-mx1', '-md4m', '-ms=off', inWork('blocks.7z'), '.'], { cwd: source });
  expect(await enginesStarted(2, { limits: { maxDictionary: 7 * MIB } })).toBe(1);
  expect(await enginesStarted(2, { limits: { maxDictionary: 8 * MIB } })).toBe(2);
});

linuxTest('under a limit on address space that has room for one engine, there is one', async () => {
  fs.writeFileSync(inWork('blocks.7z'), raw7z(ENTRIES));
  expect(await enginesStarted(2, {}, ['sh', '-c', `ulimit -v ${16 << 20} && exec "$@"`, 'sh'])).toBe(1);
});

test.each([0, 2, 4])('damage in file %i is reported by name, and nothing is left', async (index) => {
  const bytes = raw7z(ENTRIES);
  bytes[bytes.indexOf(`content of ${index}.`) + MIB] ^= 1;
  const error = await thrownBy(() => extract(bytes, inWork('out')));
  expect(error).toEqual(coded('ERR_ARCHIVE_CORRUPT', new RegExp(`"file-${index}" fails its checksum`)));
  expect(exists(inWork('out'))).toBe(false);
});

test('an abort stops every engine, and nothing is written afterwards', async () => {
  const controller = new AbortController();
  const reason = new Error('enough');
  const onProgress = ({ bytes }) => bytes > 4 * MIB && controller.abort(reason);
  const { signal } = controller;
  expect(await thrownBy(() => extract(raw7z(ENTRIES), inWork('out'), { signal, onProgress }))).toBe(reason);
  expect(fs.readdirSync(inWork())).toEqual([]);
});
