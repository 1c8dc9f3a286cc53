// These formats have their whole index in memory before the policy sees the first entry.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { raw7z, unixAttributes } from '../../support/build-7z.js';
import { rawZip } from '../../support/build-archive.js';
import { rar4, rar5 } from '../../support/build-rar.js';
import { runProgram } from '../../support/child.js';
import { inWork } from '../../support/sandbox.js';

const many = (count, entryAt) => Array.from({ length: count }, (_, index) => entryAt(`${index}`));
const shortNames = (count) => many(count, (name) => ({ name, data: 'x', method: 0 }));
const longNames = () => many(10_000, (name) => ({ name: `中${name}`.padEnd(2000, 'n'), data: 'x', method: 0 }));
const links = (attributes) => many(8000, (name) => ({ name, data: name.padEnd(4000, 'n'), attributes }));

test.each([
  ['a zip with many entries', () => rawZip(shortNames(100_000))],
  ['a zip with long names', () => rawZip(longNames())],
  ['a 7z with many blocks', () => raw7z(shortNames(40_000))],
  ['a 7z with long names', () => raw7z(longNames())],
  ['a 7z with long link targets', () => raw7z(links(unixAttributes(0o120777)))],
  ['a RAR 4 with many entries', () => rar4(shortNames(30_000))],
  ['a RAR 4 with long link targets', () => rar4(links(0o120777))],
  ['a RAR 5 with many entries', () => rar5(shortNames(30_000))],
  ['a RAR 5 with long names', () => rar5(longNames())],
])('%s is refused before it overflows the heap', { timeout: 60_000 }, async (_, build) => {
  fs.writeFileSync(inWork('large'), build());
  const program = `await tempscope.openArchive('large').catch((error) => say(error.message));`;
  const { stdout } = await runProgram(program, { flags: ['--max-old-space-size=24', '--max-semi-space-size=1'] });
  expect(stdout).toMatch(/fill the memory.*--max-old-space-size/);
});

test('the part of a RAR set that is given counts once, though it is read twice', async () => {
  fs.writeFileSync(inWork('set.part1.rar'), rar5([{ name: 'first' }], { volume: 0, hasNext: true }));
  fs.writeFileSync(inWork('set.part2.rar'), rar5(shortNames(5000), { volume: 1 }));
  const program = `for (const part of ['set.part1.rar', 'set.part2.rar'])
    await tempscope.openArchive(part).then(({ entries }) => say(entries.length), (error) => say(error.code));`;
  const { stdout } = await runProgram(program, { flags: ['--max-old-space-size=24', '--max-semi-space-size=1'] });
  expect(stdout).toBe('5001\n5001\n');
});
