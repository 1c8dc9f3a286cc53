// npm run bench -- [row or section ...] [--rounds 5] [--only tempscope,unzip] [--write]
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { drawChart } from './chart.mjs';
import { compare, isInstalled, NATIVE } from './measure.mjs';
import { prepare, WORKLOADS } from './workloads.mjs';

const { values: flags, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' }, only: { type: 'string' }, write: { type: 'boolean' } },
});
const rounds = Number(flags.rounds);
const load = (name) => prepare(name, join(import.meta.dirname, '.cache'));
const isChosen = (name) => chosen.length === 0 || chosen.includes(name);

const ZIP_PEERS = ['adm-zip', 'extract-zip', 'unzipper', 'fflate', 'node-stream-zip'];
/** The most that our time may be, against the fastest npm peer and against unzip. */
const TARGETS = { small: [0.8, 1], medium: [0.5, 0.5], large: [0.5, 0.5], modules: [0.7, 0.9], tgz: [0.8], tiny: [1] };

const report = [];
function say(...lines) {
  report.push(...lines);
  console.log(lines.join('\n'));
}
const sayRow = (...cells) => say(`| ${cells.join(' | ')} |`);
function sayTable(heading, ...columns) {
  say('', `### ${heading}`, '');
  sayRow(...columns);
  sayRow(...columns.map(() => '---'));
}
const ms = (time) => `${time.toFixed(time < 100 ? 1 : 0)} ms`;
const mb = (bytes) => `${(bytes / 1e6).toFixed(bytes < 1e7 ? 2 : 0)} MB`;
const against = (text, value, most) =>
  most === undefined ? text : `${text} (≤ ${most}${value > most ? ', **missed**' : ''})`;
const ratio = (ours, theirs, most) => (theirs ? against(`${(ours / theirs).toFixed(2)}×`, ours / theirs, most) : '');
const memory = (bytes) => against(mb(bytes), bytes / 1e6, 150);

async function extraction(names) {
  const rows = [];
  sayTable(
    'Extraction',
    'Work',
    'Time',
    'Against the npm peer',
    'Against `unzip`',
    'Against `bsdtar`',
    'Against the floor',
    'Peak memory',
  );
  for (const row of names) {
    const workload = await load(row);
    const peers = WORKLOADS[row].isTar ? ['tar', 'tar (sync)'] : ZIP_PEERS;
    const natives = Object.keys(NATIVE).filter(
      (tool) => isInstalled(tool) && !(tool === 'unzip' && WORKLOADS[row].isTar),
    );
    const field = [
      'tempscope',
      ...[...peers, ...natives, 'floor'].filter((name) => flags.only?.split(',').includes(name) ?? true),
    ];
    const measured = compare(
      field.map((name) => ({ group: 'extract', name, workload })),
      { tiny: 6 * rounds + 1, small: 2 * rounds + 1 }[row] ?? rounds,
    );
    // Node's own start would drown the difference between ten-file runs, so there it is left out.
    const results = measured.map((result) => ({ ...result, time: row === 'tiny' ? result.ms : result.wall }));
    const timeOf = (name) => results.find((result) => result.name === name)?.time;
    const [peer] = row === 'tiny' ? ['adm-zip'] : peers.filter(timeOf).sort((a, b) => timeOf(a) - timeOf(b));
    const [ours] = results;
    const title = `${WORKLOADS[row].title} (${workload.files} files, ${mb(workload.bytes)}, ${(workload.bytes / workload.archiveBytes).toFixed(1)} to 1)`;
    sayRow(
      title,
      ms(ours.time),
      timeOf(peer) ? `${ratio(ours.time, timeOf(peer), TARGETS[row][0])} \`${peer}\`` : '',
      ratio(ours.time, timeOf('unzip'), TARGETS[row][1]),
      ratio(ours.time, timeOf('bsdtar')),
      ratio(ours.time, timeOf('floor')),
      memory(ours.peak),
    );
    rows.push({ title, results });
  }
  return rows;
}

async function startup() {
  const workload = await load('tiny');
  const parts = {
    dependencies: 'Loading `tmp` and `yauzl`, with the Node modules that they need',
    code: 'Loading tempscope and its archive code',
    folder: 'The first folder, with its hooks and crash record',
    extraction: 'The first extraction, in which V8 compiles each function that runs',
  };
  const contenders = [
    ...Object.keys(parts).map((name) => ({ group: 'startup', name, workload })),
    ...['tempscope', 'adm-zip'].map((name) => ({ group: 'extract', name, workload })),
  ];
  const results = compare(contenders, 6 * rounds + 1);
  const [ours, theirs] = results.splice(-2);
  sayTable('Start-up', 'Extracting 10 small files', 'Time', 'Against all of `adm-zip`');
  for (const part of results) sayRow(parts[part.name], ms(part.ms), ratio(part.ms, theirs.ms));
  sayRow("The whole process, Node's own start included", ms(ours.wall), ratio(ours.wall, theirs.wall));
}

async function resources() {
  const workload = await load('small');
  sayTable('Resources', 'Work', 'Time', 'Peer', 'Against the peer');
  for (const [title, key, peer, most] of [
    ['`withTempFile`, 5,000 times', 'with', 'tmp-promise', 0.5],
    ['`createSync` and `disposeSync`, 10,000 times', 'sync', 'tmp', 1.25],
    ['50,000 files alive at once, then disposed', 'alive', 'tmp', 0.9],
    ['Disposing the 10,000-file tree', 'dispose', 'fs.rm', 0.8],
  ]) {
    const [ours, theirs] = compare(
      ['tempscope', peer].map((name) => ({ group: 'resources', name: `${key}:${name}`, workload })),
      key === 'alive' ? rounds : 2 * rounds + 1,
    );
    sayRow(title, ms(ours.ms), `\`${peer}\`, ${ms(theirs.ms)}`, ratio(ours.ms, theirs.ms, most));
  }
}

async function scaling() {
  const extracting = async (row) => ({ group: 'extract', name: 'tempscope', workload: await load(row) });
  sayTable('Scaling', 'Ten times the work', 'Before', 'After', 'Growth', 'Peak memory');
  for (const [title, ...pair] of [
    ['10,000 to 100,000 entries', await extracting('small'), await extracting('small-x10')],
    ['38 MB to 380 MB', await extracting('large-x0.1'), await extracting('large')],
    [
      '5,000 to 50,000 live files',
      ...['alive-x0.1', 'alive'].map((key) => ({ group: 'resources', name: `${key}:tempscope` })),
    ],
  ]) {
    const [before, after] = compare(pair, rounds);
    sayRow(title, ms(before.ms), ms(after.ms), ratio(after.ms, before.ms, 11), mb(after.peak));
  }
}

async function stalls() {
  sayTable('Longest event-loop stall', 'Extracting, then disposing', 'Median run', 'Worst run');
  for (const row of [...Object.keys(TARGETS), 'small-x10']) {
    const [stall] = compare([{ group: 'stall', name: 'tempscope', workload: await load(row) }], rounds);
    sayRow(WORKLOADS[row].title, ms(stall.ms), against(ms(stall.worstMs), stall.worstMs, 50));
  }
}

function others() {
  sayTable('Other costs', 'Work', 'Time', 'Peak memory');
  for (const [name, title] of [
    ['download:38', 'Sending 38 MB to a slow client, server and client in one process'],
    ['download:380', 'The same with 380 MB'],
    ['sweep', 'A sweep that finds one leftover among 100,000 foreign files'],
    ...(process.platform === 'linux'
      ? [['guardian', 'From SIGKILL until the guardian is done (memory: its own, waiting)']]
      : []),
  ]) {
    const [ours] = compare([{ group: 'others', name }], Math.min(rounds, 3));
    sayRow(title, ms(ours.ms), mb(ours.peak));
  }
}

async function huge() {
  const [ours] = compare([{ group: 'extract', name: 'tempscope', workload: await load('huge') }], 1);
  sayTable('Past 4 GiB', 'Work, in one run', 'Time', 'Peak memory');
  sayRow(WORKLOADS.huge.title, ms(ours.wall), memory(ours.peak));
}

say(
  `Node ${process.versions.node}, ${os.type()} ${os.arch()}, ${os.availableParallelism()} cores of ${os.cpus()[0].model}, ${rounds} rounds.`,
);
const rowNames = Object.keys(TARGETS).filter((row) => isChosen(row) || isChosen('extraction'));
const rows = rowNames.length > 0 ? await extraction(rowNames) : [];
for (const section of [startup, resources, scaling, stalls, others, huge]) if (isChosen(section.name)) await section();

if (flags.write) {
  const page = join(import.meta.dirname, '../docs/performance.md');
  const text = fs.readFileSync(page, 'utf8');
  fs.writeFileSync(
    page,
    text.replace(
      /(<!-- figures -->\n)[\s\S]*(<!-- end -->)/,
      (_, start, end) => `${start}${report.join('\n')}\n${end}`,
    ),
  );
  fs.writeFileSync(join(import.meta.dirname, '../docs/benchmark.svg'), drawChart(rows));
}
