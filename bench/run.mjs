// npm run bench -- [section[:row,row] ...] [--rounds 5] [--disk tmpfs|disk] [--only bsdtar,tar] [--verbose] [--write]
// Each file in sections/ is one topic. It exports `order` and a default function that measures and prints its tables.
import fs from 'node:fs';
import os from 'node:os';
import { basename, join } from 'node:path';
import { flags, selection } from './harness/flags.mjs';
import { printed, say, writeFigures } from './harness/report.mjs';

const names = fs.readdirSync(join(import.meta.dirname, 'sections')).map((file) => basename(file, '.mjs'));
const unknown = [...selection.keys()].filter((name) => !names.includes(name));
if (unknown.length > 0) throw new Error(`There is no section "${unknown[0]}". The sections are: ${names.join(', ')}.`);

const chosen = selection.size > 0 ? [...selection.keys()] : names;
const sections = await Promise.all(chosen.map(async (name) => ({ name, ...(await import(`./sections/${name}.mjs`)) })));

say(
  `Node ${process.versions.node}, ${os.type()} ${os.arch()}, ${os.availableParallelism()} cores of ${os.cpus()[0].model}.`,
);
for (const section of sections.sort((a, b) => a.order - b.order)) {
  const start = performance.now();
  try {
    await section.default({ wants: (row) => selection.get(section.name)?.includes(row) ?? true });
  } catch (error) {
    console.error(`The section "${section.name}" failed:`, error);
    process.exitCode = 1;
  }
  console.error(`(${section.name}: ${((performance.now() - start) / 1000).toFixed(0)} s)`);
}
console.error(`\n${(performance.now() / 1000).toFixed(0)} s in all.`);

if (flags.write && !process.exitCode) writeFigures('docs/performance.md', printed());
