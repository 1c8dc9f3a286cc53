// Making and disposing of temp files, and folders, beside `tmp`, `tmp-promise` and `fs-fixture`.
import { against, archiveOf, compare, count, DISKS, mb, ms, ratio, table, treeOf } from '../harness/index.mjs';

export const order = 50;

const keepingAlive = ({ timed, files }) => {
  const { TempFile } = require('tempscope');
  return timed(() => {
    for (const file of Array.from({ length: files }, () => TempFile.createSync())) file.disposeSync();
  });
};

const ROWS = {
  with: {
    title: '`withTempFile`, 5,000 times',
    rounds: 3,
    tempscope: ({ timed }) => {
      const { withTempFile } = require('tempscope');
      return timed(async () => {
        for (let i = 0; i < 5000; i++) await withTempFile(async () => {});
      });
    },
    peerName: 'tmp-promise',
    peer: ({ timed }) => {
      const { withFile } = require('tmp-promise');
      return timed(async () => {
        for (let i = 0; i < 5000; i++) await withFile(async () => {});
      });
    },
  },
  sync: {
    title: '`createSync` and `disposeSync`, 10,000 times',
    tempscope: ({ timed }) => {
      const { TempFile } = require('tempscope');
      return timed(() => {
        for (let i = 0; i < 10_000; i++) TempFile.createSync().disposeSync();
      });
    },
    peerName: 'tmp',
    peer: ({ timed }) => {
      const tmp = require('tmp');
      return timed(() => {
        for (let i = 0; i < 10_000; i++) tmp.fileSync({ discardDescriptor: true }).removeCallback();
      });
    },
  },
  dispose: {
    title: 'Disposing of a tree of 10,000 files',
    rounds: 3,
    workload: 'small',
    tempscope: async ({ timed, archive }) => {
      const zip = await require('tempscope').TempUnzip.create(archive);
      await timed(() => zip.dispose());
    },
    peerName: 'fs.rm',
    peer: async ({ timed, archive }) => {
      const path = (await require('tempscope').TempUnzip.create(archive)).keep();
      await timed(() => require('node:fs/promises').rm(path, { recursive: true }));
    },
  },
};

async function manyAlive(row) {
  const withTmp = ({ timed, files }) => {
    const tmp = require('tmp');
    return timed(() => {
      const alive = Array.from({ length: files }, () => tmp.fileSync({ discardDescriptor: true }));
      for (const file of alive) file.removeCallback();
    });
  };
  const [ours, theirs, tenth] = await compare(
    [
      { name: 'tempscope', run: keepingAlive },
      { name: 'tmp', run: withTmp },
      { name: 'tempscope, a tenth', run: keepingAlive, input: { files: 5000 } },
    ],
    { input: { files: 50_000 }, rounds: 1 },
  );
  row('50,000 files alive at once, then disposed', ms(ours.ms), against(ours, theirs, 'ms'), mb(ours.peak));
  row('The same with 5,000 files', ms(tenth.ms), `50,000 take ${ratio(ours.ms, tenth.ms)}`, mb(tenth.peak));
}

async function fromTemplate(row) {
  const { source, files } = await treeOf('template');
  const ours = ({ timed, source }) => {
    const { TempDir } = require('tempscope');
    return timed(async () => (await TempDir.create({ from: source })).dispose());
  };
  const theirs = ({ timed, source }) => {
    const { createFixture } = require('fs-fixture');
    return timed(async () => (await createFixture(source)).rm());
  };
  for (const on of DISKS) {
    const contenders = [
      { name: 'tempscope', run: ours },
      { name: 'fs-fixture', run: theirs },
    ];
    const [own, peer] = await compare(contenders, { input: { source }, on });
    const title = `A folder from a template of ${count(files)} files, then its disposal, on ${on.name}`;
    row(title, ms(own.ms), against(own, peer, 'ms'), mb(own.peak));
  }
}

async function costOfOptions(row) {
  // Both kinds take turns in one process, because the disk's noise is far larger than the difference.
  const run = () => {
    const { TempFile } = require('tempscope');
    const spent = { without: [], given: [] };
    for (let i = 0; i < 20_000; i++) {
      const kind = i % 2 ? 'given' : 'without';
      const start = performance.now();
      const options = kind === 'given' ? { prefix: 'tempscope-', extension: '.txt', maxBytes: 10 } : undefined;
      TempFile.createSync(options).disposeSync();
      spent[kind].push(performance.now() - start);
    }
    const atMedian = (times) => times.length * times.sort((a, b) => a - b)[times.length >> 1];
    return { given: atMedian(spent.given), without: atMedian(spent.without) };
  };
  const [{ given, without, peak }] = await compare([{ name: 'tempscope', run }], { rounds: 3 });
  row(
    '`createSync` with three options, 10,000 times the median call',
    ms(given),
    `${ratio(given, without)} no options`,
    mb(peak),
  );
}

export default async ({ wants }) => {
  const row = table('Resources', 'Work', 'Time', 'Against the peer', 'Peak memory');
  for (const [key, { title, rounds, workload, tempscope, peerName, peer }] of Object.entries(ROWS)) {
    if (!wants(key)) continue;
    const input = workload && (await archiveOf(workload));
    if (input?.skipped) {
      row(title, `Skipped: ${input.skipped}`);
      continue;
    }
    const contenders = [
      { name: 'tempscope', run: tempscope },
      { name: peerName, run: peer },
    ];
    const [ours, theirs] = await compare(contenders, { input, rounds });
    row(title, ms(ours.ms), against(ours, theirs, 'ms'), mb(ours.peak));
  }
  if (wants('template')) await fromTemplate(row);
  if (wants('options')) await costOfOptions(row);
  if (wants('alive')) await manyAlive(row);
};
