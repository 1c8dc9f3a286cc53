// Putting work in place: what the lock, the queue and a flush cost, and an update beside rsync.
import fs from 'node:fs';
import { join } from 'node:path';
import { against, archiveOf, compare, DISK, mb, ms, ratio, TMPFS, table } from '../harness/index.mjs';

export const order = 40;

const CALLS = 200;

/** Each gives the time of one call, over an earlier result and with nobody else publishing. */
const repeating = async ({ out, kind, calls }) => {
  const { createZip, extract, TempDir, TempFile } = require('tempscope');
  const files = Object.fromEntries(Array.from({ length: 10 }, (_, index) => [`${index % 2}/${index}`, 'text']));
  const zip = createZip(files);
  let total = 0;
  for (let round = -5; round < calls; round++) {
    const source = kind === 'file' ? TempFile.createSync() : kind === 'folder' && TempDir.createSync({ files });
    const start = performance.now();
    await (source
      ? source.persist(`${out}/result`, { overwrite: true })
      : extract(zip, `${out}/result`, { overwrite: true }));
    if (round >= 0) total += performance.now() - start;
  }
  return { each: total / calls };
};

const KINDS = {
  file: '`persist` of a file over another',
  folder: '`persist` of a folder of ten files over another',
  extract: '`extract` of ten files over themselves',
};

function writeTree(root, count, size, changed) {
  for (let index = 0; index < count; index++) {
    const folder = join(root, `${index % 100}`);
    if (index < 100) fs.mkdirSync(folder, { recursive: true });
    const content = Buffer.alloc(size, `${index} `);
    if (changed && index % (count / 10) === 0) content[size - 1] = 0;
    fs.writeFileSync(join(folder, `${index}`), content);
  }
}

/** The staged tree is moved into a temp folder first, which takes one rename for each of its folders. */
const updating = async ({ out, timed }) => {
  const fs = require('node:fs');
  const stage = require('tempscope').TempDir.createSync({ parent: out });
  for (const name of fs.readdirSync(`${out}/new`)) fs.renameSync(`${out}/new/${name}`, stage.resolve(name));
  await timed(() => stage.persist(`${out}/dist`, { update: true }));
};

async function update(row, title, count, size) {
  const [ours, theirs] = await compare(
    [
      { name: 'tempscope', run: updating },
      { name: 'rsync', command: ({ out }) => ['rsync', '-rc', '--delete', `${out}/new/`, `${out}/dist`] },
    ],
    {
      on: TMPFS,
      rounds: 7,
      before: ({ out }) => ['dist', 'new'].map((name) => writeTree(join(out, name), count, size, name === 'new')),
      check({ out, name }) {
        if (fs.readFileSync(join(out, 'dist/0/0')).at(-1) !== 0) throw new Error(`${name} did not update the file.`);
      },
    },
  );
  row(title, ms(ours.wall), against(ours, theirs), mb(ours.peak));
}

const extractingMany = async ({ out, atOnce, timed }) => {
  const { createZip, extract } = require('tempscope');
  const zips = Array.from({ length: 1000 }, (_, index) => createZip({ [index]: 'text' }));
  await timed(async () => {
    if (atOnce) await Promise.all(zips.map((zip) => extract(zip, out)));
    else for (const zip of zips) await extract(zip, out);
  });
};

async function queue(row) {
  const contenders = [true, false].map((atOnce) => ({
    name: `tempscope ${atOnce}`,
    run: extractingMany,
    input: { atOnce },
  }));
  const [together, inTurn] = await compare(contenders, { on: TMPFS, rounds: 3 });
  const title = '1,000 `extract` calls at once into one folder';
  row(title, ms(together.ms), `${ratio(together.ms, inTurn.ms)} one after another`, mb(together.peak));
}

const installing = ({ out, archive, flush }) => require('tempscope').extractOnce(archive, `${out}/tool`, { flush });

async function flushing(row, title, tree) {
  const contenders = [true, false].map((flush) => ({ name: `tempscope ${flush}`, run: installing, input: { flush } }));
  const { archive, skipped } = await archiveOf(tree, 'tgz');
  if (skipped) return row(title, `Skipped: ${skipped}`);
  const [flushed, unflushed] = await compare(contenders, { on: DISK, input: { archive }, rounds: 3 });
  row(title, ms(flushed.wall), `${ratio(flushed.wall, unflushed.wall)} \`flush: false\``, mb(flushed.peak));
}

export default async ({ wants }) => {
  const row = table('Publishing', 'Work', 'Time', 'Against the peer', 'Peak memory');
  for (const [kind, title] of Object.entries(KINDS)) {
    if (!wants(kind)) continue;
    const [ours] = await compare([{ name: 'tempscope', run: repeating }], {
      on: TMPFS,
      input: { kind, calls: CALLS },
      rounds: 3,
    });
    row(title, ms(ours.each));
  }
  if (wants('update')) await update(row, '`update` of 10,000 files of 4 kB, ten changed (whole process)', 10_000, 4096);
  if (wants('large')) await update(row, 'The same with 20 files of 20 MB', 20, 20e6);
  if (wants('queue')) await queue(row);
  if (wants('flush')) {
    await flushing(row, '`extractOnce` of a `node_modules`, on disk (whole process)', 'modules');
    await flushing(row, 'The same with 100 files of 2 MB', 'medium');
  }
};
