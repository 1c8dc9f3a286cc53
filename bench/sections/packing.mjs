// Making archives, beside `zip`, `tar | pigz` and the npm peers.
import fs from 'node:fs';
import { extract } from '../../dist/index.js';
import { against, checkTree, compare, count, fastest, mb, ms, TMPFS, table, treeOf } from '../harness/index.mjs';

export const order = 30;

export const PACKING = {
  name: 'tempscope',
  run: async ({ source, out, file, timed }) => {
    const { pack } = require('tempscope');
    await timed(() => pack(source, `${out}/${file}`));
  },
};

export const ZIP = {
  name: 'zip -r',
  needs: ['zip'],
  command: ({ out, file }) => ['zip', '-qr', `${out}/${file}`, '.'],
};
const TAR_PIGZ = {
  name: 'tar | pigz',
  needs: ['tar', 'pigz'],
  command: ({ out, file }) => ['sh', '-c', 'tar -cf - . | pigz > "$0"', `${out}/${file}`],
};

const ARCHIVER = {
  name: 'archiver',
  group: 'npm',
  run: ({ source, out, file }) => {
    const archive = new (require('archiver').ZipArchive)().directory(source, false);
    const writing = require('node:stream/promises').pipeline(
      archive,
      require('node:fs').createWriteStream(`${out}/${file}`),
    );
    archive.finalize();
    return writing;
  },
};
const NODE_TAR = {
  name: 'node-tar',
  group: 'npm',
  run: ({ source, out, file }) => require('tar').c({ cwd: source, file: `${out}/${file}`, gzip: true }, ['.']),
};
const MODERN_TAR = {
  name: 'modern-tar',
  group: 'npm',
  run: ({ source, out, file }) =>
    require('node:stream/promises').pipeline(
      require('modern-tar/fs').packTar(source),
      require('node:zlib').createGzip(),
      require('node:fs').createWriteStream(`${out}/${file}`),
    ),
};

const ROWS = {
  zip: { title: 'A `node_modules` as a zip', tree: 'modules', ending: 'zip', tool: ZIP, peers: [ARCHIVER] },
  tgz: {
    title: 'The same as a tgz',
    tree: 'modules',
    ending: 'tgz',
    tool: TAR_PIGZ,
    peers: [NODE_TAR, MODERN_TAR],
  },
  small: { title: 'Small files as a zip', tree: 'small', ending: 'zip', tool: ZIP, peers: [] },
};

async function checkArchive({ out, file, ...rest }) {
  await extract(`${out}/${file}`, `${out}/files`);
  checkTree({ ...rest, out: `${out}/files` });
  return { size: fs.statSync(`${out}/${file}`).size };
}

function sizeAgainst(ours, tool) {
  if (tool.skipped) return '';
  const percent = 100 * (ours.size / tool.size - 1);
  return `${percent > 0 ? '+' : ''}${percent.toFixed(1)}%`;
}

async function besidePeers(wants) {
  const columns = [
    'Time',
    'Against the native tool',
    'Size against it',
    'Against the npm peer',
    'Peak memory',
    'Longest stall',
  ];
  const row = table(`Packing, on ${TMPFS.name}`, 'Work', ...columns);
  for (const [key, { title, tree, ending, tool, peers }] of Object.entries(ROWS)) {
    if (!wants(key)) continue;
    const workload = await treeOf(tree);
    const options = { on: TMPFS, input: { ...workload, cwd: workload.source, file: `made.${ending}` } };
    const [ours, native] = await compare([PACKING, tool], { ...options, rounds: 9, check: checkArchive });
    // The peers are several times slower, so one round tells enough.
    const peer = fastest(await compare(peers, { ...options, rounds: 1 }), 'npm');
    const [watched] = await compare([PACKING], { ...options, rounds: 2, watchStalls: true });
    row(
      `${title} (${count(workload.files)} files, ${mb(workload.bytes)})`,
      ms(ours.wall),
      against(ours, native),
      sizeAgainst(ours, native),
      against(ours, peer),
      mb(ours.peak),
      ms(watched.worst.stall),
    );
  }
}

/** Level 1 keeps the run short, and is the harder on memory, since blocks come and go faster. */
const packHuge = async ({ out, ending, timed }) => {
  const fs = require('node:fs');
  const { pack, streamTar } = require('tempscope');
  fs.mkdirSync(`${out}/source`);
  fs.writeFileSync(`${out}/source/huge`, '');
  fs.truncateSync(`${out}/source/huge`, 4.4e9);
  await timed(() =>
    ending
      ? pack(`${out}/source`, `${out}/made.${ending}`, { level: 1 })
      : require('node:stream/promises').finished(streamTar(`${out}/source`).resume()),
  );
};

async function hugeFile() {
  const row = table('Packing one sparse file of 4.4 GB', 'Work', 'Time', 'Peak memory', 'Longest stall');
  for (const [title, ending] of [
    ['`pack` to a zip', 'zip'],
    ['`pack` to a tgz', 'tgz'],
    ['`streamTar`, without gzip'],
  ]) {
    const options = { on: TMPFS, input: { ending }, rounds: 1, watchStalls: true };
    const [ours] = await compare([{ name: 'tempscope', run: packHuge }], options);
    row(title, ms(ours.ms), mb(ours.peak), ms(ours.stall));
  }
}

export default async ({ wants }) => {
  await besidePeers(wants);
  if (wants('huge')) await hugeFile();
};
