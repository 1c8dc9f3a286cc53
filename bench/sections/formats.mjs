// The formats that the 7-Zip engine reads, beside the native tools.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import {
  against,
  archiveOf,
  BSDTAR,
  cached,
  checkTree,
  compare,
  fastest,
  GNU_TAR,
  isInstalled,
  mb,
  ms,
  ratio,
  SEVEN_ZIP,
  SEVEN_ZIP_TWICE,
  TEMPSCOPE,
  TMPFS,
  table,
  treeOf,
} from '../harness/index.mjs';

export const order = 15;

const FORMATS = {
  xz: { ending: 'tar.xz', tool: 'xz' },
  bz2: { ending: 'tar.bz2', tool: 'bzip2' },
  zst: { ending: 'tar.zst', tool: 'zstd' },
  '7z': { ending: '7z', tool: '7z' },
  mx3: { ending: 'mx3.7z', tool: '7z', title: '7z made with `-mx=3`' },
};

const PIECE = 40_000 * 512;
const PIECES = 30;

const READ_ALL = {
  name: 'tempscope, reading',
  run: async ({ archive, backwards }) => {
    const opened = await require('tempscope').openArchive(archive);
    const files = opened.entries.filter(({ type }) => type === 'file');
    for (const { name } of backwards ? files.reverse() : files) await opened.read(name);
    await opened.dispose();
  },
};

/** An archive of one 614 MB file, which repeats a piece of text so that it takes seconds to make and not minutes. */
async function largeArchive({ ending, tool }) {
  const { source } = await treeOf('large');
  const folder = await cached(`one-entry.${ending}`, (stage) => {
    const piece = Buffer.alloc(PIECE);
    const fd = fs.openSync(join(source, fs.readdirSync(source, { recursive: true }).at(-1)));
    fs.readSync(fd, piece);
    fs.closeSync(fd);
    const [entry, archive] = [join(stage, 'entry'), join(stage, `archive.${ending}`)];
    fs.writeFileSync(entry, '');
    if (tool === '7z') {
      // The fastest search, with the dictionary of the usual setting, which is what the decoder's memory depends on.
      const repetitive = Buffer.alloc(PIECE, piece.subarray(0, 1 << 20));
      for (let left = PIECES; left > 0; left--) fs.appendFileSync(entry, repetitive);
      execFileSync('7z', ['a', '-bso0', '-bsp0', '-mx1', '-md32m', archive, entry]);
    } else {
      // One stream for the header, the same stream for each piece, and one for the end.
      fs.truncateSync(entry, PIECE * PIECES);
      const header = execFileSync('sh', ['-c', 'tar -cf - entry | head -c 512'], { cwd: stage });
      const compress = (input) => execFileSync(tool, ['-c'], { input, maxBuffer: Infinity });
      const streams = [compress(header), ...new Array(PIECES).fill(compress(piece)), compress(Buffer.alloc(1024))];
      for (const stream of streams) fs.appendFileSync(archive, stream);
    }
    fs.rmSync(entry);
  });
  return join(folder, `archive.${ending}`);
}

async function peakOnLargeEntry(format) {
  const check = ({ folder }) => {
    if (fs.statSync(join(folder, 'entry')).size !== PIECE * PIECES) throw new Error('The large entry is not whole.');
  };
  const [{ peak }] = await compare([TEMPSCOPE], { input: { archive: await largeArchive(format) }, rounds: 1, check });
  return mb(peak);
}

export default async ({ wants }) => {
  const row = table(
    `Other formats: the \`node_modules\`, on ${TMPFS.name}`,
    'Format',
    'Time',
    'Against the fastest native tool',
    'Reading every file through `openArchive`, against extracting',
    'The same, backwards',
    'Peak memory on one 614 MB file',
  );
  for (const [key, format] of Object.entries(FORMATS)) {
    if (!wants(key) && !wants(`${key}-time`)) continue;
    const { ending, tool, title = ending } = format;
    if (!isInstalled(tool)) {
      row(title, `Skipped: \`${tool}\` is not installed`);
      continue;
    }
    const input = await archiveOf('modules', ending);
    const natives = tool === '7z' ? [SEVEN_ZIP, BSDTAR] : [BSDTAR, GNU_TAR, SEVEN_ZIP_TWICE];
    const results = await compare([TEMPSCOPE, ...natives], { on: TMPFS, input, rounds: 7, check: checkTree });
    const [ours] = results;
    const cells = [title, ms(ours.wall), against(ours, fastest(results, 'native'))];
    // The other columns would say no more for a second 7z.
    if (wants(key) && title === ending) {
      const readers = [READ_ALL, { ...READ_ALL, input: { backwards: true } }];
      const reads = await compare(readers, { on: TMPFS, input, rounds: 1 });
      cells.push(...reads.map(({ wall }) => ratio(wall, ours.wall)), await peakOnLargeEntry(format));
    }
    row(...cells);
  }
};
