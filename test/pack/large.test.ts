// Entries past the 4 GiB of a zip's fields and the 8 GiB of a tar's. The sources are sparse, so they take no room.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { openArchive, pack, streamTar, streamZip } from 'tempscope';
import { expect } from 'vitest';
import { needs, needsLarge } from '../support/needs.js';
import { box, inWork, linuxTest, plant } from '../support/sandbox.js';

const GIB = 2 ** 30;
const SLOW = { timeout: 900_000 };

/** A folder with `huge`, which is `size` bytes long and ends in "end", and a small file after it. */
function plantHuge(size) {
  const source = plant('source', { huge: '', later: 'later' });
  fs.truncateSync(inWork('source/huge'), size - 3);
  fs.appendFileSync(inWork('source/huge'), 'end');
  return source;
}

const shell = (command) =>
  execFileSync('bash', ['-o', 'pipefail', '-c', command], { cwd: box.work, encoding: 'utf8', stdio: 'pipe' });

async function firstBytes(stream, count) {
  let bytes = Buffer.alloc(0);
  const closed = once(stream, 'close').catch(() => {});
  for await (const chunk of stream) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length >= count) break;
  }
  await closed;
  return bytes;
}

/** The version that a reader needs, and the id of the first extra field. */
async function localHeaderOf(source) {
  const header = await firstBytes(streamZip(source), 64);
  return [header.readUInt16LE(4), header.readUInt16LE(30 + header.readUInt16LE(26))];
}

linuxTest('a local header has the zip64 field if its entry may reach 4 GiB, and not otherwise', async () => {
  expect(await localHeaderOf(plantHuge(4 * GIB))).toEqual([45, 1]);
  expect(await localHeaderOf(plantHuge(3 * GIB))).toEqual([20, 0x5455]);
  expect(await localHeaderOf({ long: Readable.from([Buffer.alloc(5 << 20)]) })).toEqual([45, 1]);
  expect(await localHeaderOf({ short: Readable.from([Buffer.alloc(1 << 20)]) })).toEqual([20, 0x5455]);
});

linuxTest('a size from 8 GiB on is in a pax record', async () => {
  const start = async (size) => (await firstBytes(streamTar(plantHuge(size)), 1024)).toString('latin1', 0, 1024);
  expect((await start(8 * GIB - 1)).slice(124, 135)).toBe('77777777777');
  expect(await start(8 * GIB)).toContain('19 size=8589934592\n');
});

const PYTHON_UNTAR = `import tarfile
archive = tarfile.open("made.tgz")
for entry in archive:
    content = archive.extractfile(entry)
    content.seek(entry.size - 3)
    print(entry.name, entry.size, content.read().decode())`;

linuxTest('other tools read a tgz with an entry over 8 GiB', SLOW, async () => {
  needsLarge();
  needs('tar', 'bsdtar', '7z', 'python3', 'pigz');
  const size = 8 * GIB + 5;
  await pack(plantHuge(size), inWork('made.tgz'), { level: 1 });
  expect(shell('tar -I pigz -xOf made.tgz | cmp - <(cat source/*) && echo same')).toBe('same\n');
  expect(shell('bsdtar -tvf made.tgz')).toMatch(new RegExp(`${size} .* huge\n.* 5 .* later\n$`));
  expect(shell('pigz -dc made.tgz | 7z l -si -ttar')).toMatch(new RegExp(`${size} .* huge\n.* 5 .* later\n`));
  expect(shell(`python3 -c '${PYTHON_UNTAR}'`)).toBe(`huge ${size} end\nlater 5 ter\n`);
});

// At level 0 the compressed size and the next entry's offset are past 4 GiB too.
linuxTest('other tools read a zip with an entry over 4 GiB, also as a stream', SLOW, async () => {
  needsLarge();
  needs('unzip', 'bsdtar', '7z', 'python3');
  const size = 4 * GIB + 5;
  expect((await pack(plantHuge(size), inWork('made.zip'), { level: 0 })).size).toBeGreaterThan(size);
  expect(shell('cat made.zip | bsdtar -xOf - | cmp - <(cat source/*) && echo same')).toBe('same\n');
  expect(shell('unzip -tq made.zip')).toContain('No errors detected');
  expect(shell('7z t made.zip')).toMatch(new RegExp(`Everything is Ok\n\nFiles: 2\nSize: +${size + 5}\n`));
  const python = 'import zipfile; z = zipfile.ZipFile("made.zip"); print(z.testzip(), z.getinfo("huge").file_size)';
  expect(shell(`python3 -c '${python}'`)).toBe(`None ${size}\n`);
  await using archive = await openArchive(inWork('made.zip'), { limits: { maxBytes: Infinity } });
  expect([archive.entries[0].size, await archive.read('later', 'utf8')]).toEqual([size, 'later']);
});
