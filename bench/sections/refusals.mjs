// How long it takes to refuse a small archive that would make a million files or folders.
import fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Header, Pax } from 'tar';
import { cached, compare, mb, ms, table } from '../harness/index.mjs';

export const order = 65;

function emptyFile(path) {
  const header = new Header({ path, size: 0, mode: 0o644, type: 'File', mtime: new Date(0) });
  const needsPax = header.encode();
  return needsPax ? Buffer.concat([new Pax({ path }).encode(), header.block]) : header.block;
}

const flat = (index) => `package/library-${index >> 10}/file-${index}.js`;
const ROWS = {
  entries: ['1,000,001 entries', 1_000_001, flat],
  streamed: ['The same, as a stream', 1_000_001, flat],
  folders: ['4,100 deep paths that imply a million folders', 4100, (index) => `${index}/${'d/'.repeat(248)}f`],
};

/** In several gzip members, so that the whole tar is never in memory. */
function writeTgz(path, count, nameAt) {
  for (let from = 0; from < count; from += 10_000) {
    const files = Array.from({ length: Math.min(10_000, count - from) }, (_, index) => emptyFile(nameAt(from + index)));
    fs.appendFileSync(path, gzipSync(Buffer.concat(files)));
  }
  fs.appendFileSync(path, gzipSync(Buffer.alloc(1024)));
}

const run = async ({ archive, isStream }) => {
  const outcome = await require('tempscope')
    .TempUnzip.create(isStream ? require('node:fs').createReadStream(archive) : archive)
    .catch((error) => error);
  if (outcome.code !== 'ERR_ARCHIVE_LIMIT') throw new Error('The archive was not refused for its size.');
};

export default async ({ wants }) => {
  const row = table('Refusing a tgz on disk, with a heap of 256 MB', 'The archive has', 'Time', 'Peak memory');
  for (const [key, [title, count, nameAt]] of Object.entries(ROWS)) {
    if (!wants(key)) continue;
    const folder = await cached(`too-many-${count}`, (stage) => writeTgz(join(stage, 'archive.tgz'), count, nameAt));
    const contender = { name: 'tempscope', run, env: { NODE_OPTIONS: '--max-old-space-size=256' } };
    const input = { archive: join(folder, 'archive.tgz'), isStream: key === 'streamed' };
    const [ours] = await compare([contender], { input, rounds: 3 });
    row(title, ms(ours.ms), mb(ours.peak));
  }
};
