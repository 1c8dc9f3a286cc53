// Downloading from a server on loopback, which runs in this process and so shares the cores with the contender.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import zlib from 'node:zlib';
import { Header } from 'tar';
import { archiveOf, checkTree, compare, mb, ms, ratio, TMPFS, table } from '../harness/index.mjs';

export const order = 35;

/** Serves the buffers of `parts`, end to end, while `use(url)` runs. */
async function serving(parts, use) {
  const server = createServer((_, response) => {
    response.setHeader('content-length', lengthOf(parts));
    pipeline(Readable.from(parts), response).catch(() => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    return await use(`http://127.0.0.1:${server.address().port}/`);
  } finally {
    server.close().closeAllConnections();
  }
}

const lengthOf = (parts) => parts.reduce((sum, part) => sum + part.length, 0);
const sha256 = (parts) => parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest('hex');

const extract = async ({ url, archive, out, integrity }) => {
  await require('tempscope').extract(archive ?? new URL(url), out, { integrity });
};
const toolCache = async ({ url, out, temp }) => {
  process.env.RUNNER_TEMP = temp;
  const { downloadTool, extractTar } = await import('@actions/tool-cache');
  const file = await downloadTool(url);
  await extractTar(file, out);
  require('node:fs').unlinkSync(file);
};

async function againstFile() {
  const row = table(
    'Downloading and extracting',
    'A `node_modules` as a tgz',
    'Time',
    'Against the same from a file',
    'Peak memory',
  );
  const { archive, skipped, ...tree } = await archiveOf('modules', 'tgz');
  if (skipped) return row(`Skipped: ${skipped}`);
  const parts = [fs.readFileSync(archive)];
  const integrity = sha256(parts);
  const contenders = [
    { name: 'tempscope', run: extract },
    { name: 'tempscope, file', run: extract, input: { archive } },
    { name: 'tempscope, integrity', run: extract, input: { integrity } },
    { name: 'tempscope, file, integrity', run: extract, input: { archive, integrity } },
    { name: '@actions/tool-cache', run: toolCache, needs: ['tar'] },
  ];
  const [plain, file, checked, checkedFile, peer] = await serving(parts, (url) =>
    compare(contenders, { on: TMPFS, input: { ...tree, url }, check: checkTree }),
  );
  const show = (title, result, fromFile) =>
    result.skipped
      ? row(title, `Skipped: ${result.skipped}`)
      : row(title, ms(result.wall), fromFile && ratio(result.wall, fromFile.wall), mb(result.peak));
  show(`From a file, on ${TMPFS.name}`, file);
  show('From a URL', plain, file);
  show('From a URL, with `integrity`', checked, checkedFile);
  show('`@actions/tool-cache`, which runs `tar`', peer, file);
}

const install = async ({ url, out, integrity, timed }) => {
  const { extractOnce } = require('tempscope');
  // Filled without tempscope, so that the call finds none of its code loaded.
  require('node:fs').mkdirSync(`${out}/bin`, { recursive: true });
  return timed(() => extractOnce(new URL(url), out, { integrity }));
};

async function cacheHit() {
  const row = table('A tool that is installed already', 'Call', 'Time of the call', 'Whole process');
  const check = ({ fresh }) => {
    if (fresh !== false) throw new Error('extractOnce did not find the folder.');
  };
  const [hit] = await serving([], (url) =>
    compare([{ name: 'tempscope', run: install }], { input: { url, integrity: sha256([]) }, check }),
  );
  row('`extractOnce` of a URL', ms(hit.ms), ms(hit.wall));
}

const download = async ({ url, out, integrity, timed }) => {
  const { TempFile } = require('tempscope');
  const file = await timed(() => TempFile.download(new URL(url), { parent: out, integrity }));
  return { bytes: require('node:fs').statSync(file.path).size };
};
const extractHuge = async ({ url, out, integrity, timed }) => {
  const { extract } = require('tempscope');
  await timed(() => extract(new URL(url), out, { integrity }));
  return { bytes: require('node:fs').statSync(`${out}/huge`).size };
};

/** One gzip member. Each distinct part is compressed once, into blocks that can stand anywhere in the stream. */
function gzipOf(parts) {
  const finishFlush = zlib.constants.Z_FULL_FLUSH;
  const blocks = new Map([...new Set(parts)].map((part) => [part, zlib.deflateRawSync(part, { finishFlush })]));
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(parts.reduce((crc, part) => zlib.crc32(part, crc), 0));
  trailer.writeUInt32LE(lengthOf(parts) % 2 ** 32, 4);
  return [
    zlib.gzipSync('').subarray(0, 10),
    ...parts.map((part) => blocks.get(part)),
    zlib.deflateRawSync(''),
    trailer,
  ];
}

async function huge() {
  const row = table('Downloading 4 GiB', 'Call, on disk', 'Time', 'Peak memory', 'Longest stall');
  const content = Array(4096).fill(Buffer.from(randomBytes(1 << 19).toString('hex')));
  const header = new Header({ path: 'huge', size: lengthOf(content), mode: 0o644, type: 'File', mtime: new Date(0) });
  header.encode();
  const parts = [header.block, ...content, Buffer.alloc(1024)];
  const integrity = sha256(parts);
  for (const [title, run, served, input, expected] of [
    ['`TempFile.download` with `integrity`', download, parts, { integrity }, parts],
    ['`extract` of a tgz', extractHuge, gzipOf(parts), {}, content],
    ['`extract` of a tar with `integrity`', extractHuge, parts, { integrity }, content],
  ]) {
    const check = ({ bytes }) => {
      if (bytes !== lengthOf(expected)) throw new Error(`${title} wrote ${bytes} bytes.`);
    };
    const [ours] = await serving(served, (url) =>
      compare([{ name: 'tempscope', run }], { input: { ...input, url }, rounds: 1, watchStalls: true, check }),
    );
    row(title, ms(ours.wall), mb(ours.peak), ms(ours.worst.stall));
  }
}

export default async ({ wants }) => {
  if (wants('tgz')) await againstFile();
  if (wants('hit')) await cacheHit();
  if (wants('huge')) await huge();
};
