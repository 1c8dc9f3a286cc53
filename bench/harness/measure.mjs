// Times contenders as whole processes, taking turns.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { withTempDir } from '../../dist/index.js';
import { flags } from './flags.mjs';
import { mb, ms } from './report.mjs';

const TMPFS_MAGIC = 0x01021994;
const isTmpfs = (path) =>
  process.platform === 'linux' && fs.existsSync(path) && fs.statfsSync(path).type === TMPFS_MAGIC;

export const DISK = { name: 'disk', root: isTmpfs(tmpdir()) ? '/var/tmp' : tmpdir() };
/** Where there is no tmpfs, this is the disk, under its own name. */
export const TMPFS = isTmpfs('/dev/shm') ? { name: 'tmpfs', root: '/dev/shm' } : DISK;
/** For rows that run on both. */
export const DISKS = [...new Set([TMPFS, DISK])].filter(({ name }) => (flags.disk ?? name) === name);

/** Variables such as NODE_OPTIONS and NODE_EXTRA_CA_CERTS add their own cost to every start of Node. */
const PLAIN_ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(NODE|TEMPSCOPE)_/.test(name)));
const THIS_BUILD = join(import.meta.dirname, '../../dist');

/** A member of a group that is this much slower than the group's fastest gets no further rounds. */
const HOPELESS = 1.3;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export const isInstalled = (tool) =>
  process.env.PATH.split(delimiter).some((folder) =>
    ['', '.exe'].some((end) => fs.existsSync(join(folder, tool + end))),
  );

/** The CPU time of the children that have ended, which Linux counts in hundredths of a second. */
function childrenCpuMs() {
  if (process.platform !== 'linux') return 0;
  const [user, system] = fs.readFileSync('/proc/self/stat', 'utf8').split(') ').pop().split(' ').slice(13, 15);
  return 10 * (Number(user) + Number(system));
}

function commandOf({ command, run, build = THIS_BUILD, node = process.execPath }, input, watchStalls) {
  if (command) return command(input);
  const job = { source: String(run), input, build, watchStalls };
  return [node, join(import.meta.dirname, 'sample.cjs'), JSON.stringify(job)];
}

async function runProcess(contender, input, watchStalls) {
  const [program, ...args] = commandOf(contender, input, watchStalls);
  const env = { ...PLAIN_ENV, TMPDIR: input.temp, ...contender.env };
  const cpuBefore = childrenCpuMs();
  const start = performance.now();
  const child = spawn(program, args, { env, cwd: input.cwd, stdio: ['ignore', 'ignore', 'pipe', 'pipe'] });
  const output = Promise.all([text(child.stdio[2]), text(child.stdio[3])]);
  const [status] = await once(child, 'exit');
  const wall = performance.now() - start;
  const cpu = childrenCpuMs() - cpuBefore;
  const [errors, figures] = await output;
  if (status !== 0) throw new Error(`${contender.name} failed: ${errors}`);
  return { wall, cpu, ...(contender.command ? { ms: wall } : JSON.parse(figures)) };
}

function sample(contender, { on = DISK, input: shared, before, check, watchStalls }, isFirst) {
  return withTempDir(
    async (dir) => {
      const input = { out: dir.resolve('out'), temp: dir.resolve('temp'), ...shared, ...contender.input };
      await before?.(input);
      // Otherwise this sample would pay for writing back and freeing what the last one did.
      if (on === DISK) spawnSync('sync', ['-f', dir.path]);
      const figures = await runProcess(contender, input, watchStalls);
      if (fs.readdirSync(input.temp).length > 0) throw new Error(`${contender.name} left files in its temp root.`);
      return { ...figures, ...(isFirst ? await check?.({ ...input, ...figures, name: contender.name }) : {}) };
    },
    { parent: on.root, files: { out: {}, temp: {} } },
  );
}

function summarize({ contender: { name, group }, samples, skipped }) {
  if (skipped) return { name, group, skipped };
  const valuesOf = (key) => samples.map((figures) => figures[key]).filter((value) => typeof value === 'number');
  const keys = Object.keys(samples[0]).filter((key) => valuesOf(key).length > 0);
  const summary = (pick) => Object.fromEntries(keys.map((key) => [key, pick(valuesOf(key))]));
  const worst = summary((values) => Math.max(...values));
  return { name, group, ...summary(median), peak: worst.peak, worst, rounds: samples.length };
}

function reasonToSkip({ name, command, needs = command ? [name] : [] }) {
  if (flags.only && !name.startsWith('tempscope') && !flags.only.split(',').includes(name)) {
    return 'left out by `--only`';
  }
  const missing = needs.find((tool) => !isInstalled(tool));
  return missing && `\`${missing}\` is not installed`;
}

function isHopeless({ contender: { group }, samples }, field) {
  const best = (taken) => Math.min(...taken.map(({ wall }) => wall));
  const rivals = field.filter((other) => other.contender.group === group);
  return group && samples.length > 0 && rivals.some((rival) => best(samples) > HOPELESS * best(rival.samples));
}

function printDetails(results) {
  for (const { name, wall, ms: inside, cpu, peak, stall, rounds } of results.filter(({ skipped }) => !skipped)) {
    const optional = [peak && mb(peak), stall && `stall ${ms(stall)}`].filter(Boolean);
    const figures = [ms(wall), `timed part ${ms(inside)}`, `CPU ${ms(cpu)}`, ...optional, `${rounds} rounds`];
    console.error(`    ${name.padEnd(20)} ${figures.join(', ')}`);
  }
}

/**
 * Runs each contender in a fresh process, once a round, starting each round with another one.
 *
 * A contender has a `name` and one of these:
 * - `run(input)`, an arrow function that runs in a new Node process. It travels as text, so it sees nothing of its file:
 *   only `require` and its argument. That also has `timed(work)`, to time one part alone, and `peakBytes(pid)`. If it
 *   returns a plain object, its numbers become figures.
 * - `command(input)`, which returns a native tool's arguments. It is skipped unless the programs in `needs` are
 *   installed; by default that is its name.
 * It may also have its own `input`, `env` and `node`, and a `group` of peers of which only the fastest matters.
 *
 * The options:
 * - `input`: JSON for every contender. It also gets `out`, an empty folder, and `temp`, its temp root, which it must
 *   leave empty. With `cwd`, the process starts there.
 * - `on`: `DISK` or `TMPFS`, where those two folders are.
 * - `before(input)` prepares each sample. `check(input)` throws if a contender's first sample gave a wrong result; it also
 *   sees that sample's figures, and may return more. Both run in this process and are not timed.
 * - `watchStalls` adds the figure `stall`, the longest time for which the event loop stood still.
 *
 * Each result has `name` and either `skipped`, a reason, or the medians `wall` (the whole process), `ms` (the timed part)
 * and `cpu`. `peak` is the most memory seen, and `worst` has the highest value of every figure.
 */
export async function compare(contenders, { rounds = 5, ...options } = {}) {
  const field = contenders.map((contender) => ({
    contender,
    samples: [],
    skipped: reasonToSkip(contender),
  }));
  if (flags.baseline && contenders[0]?.name.startsWith('tempscope')) {
    field.push({ contender: { ...contenders[0], name: 'baseline', build: resolve(flags.baseline) }, samples: [] });
  }
  for (let round = 0; round < Number(flags.rounds ?? rounds); round++) {
    const running = field.filter((entry) => !entry.skipped && !isHopeless(entry, field));
    for (let turn = 0; turn < running.length; turn++) {
      const { contender, samples } = running[(turn + round) % running.length];
      samples.push(await sample(contender, options, round === 0));
    }
  }
  const results = field.map(summarize);
  if (flags.verbose || flags.baseline) printDetails(results);
  return results.slice(0, contenders.length);
}

/** The fastest result of a group. If all were skipped, it is one of those, with its reason. */
export function fastest(results, group) {
  const members = results.filter((result) => result.group === group);
  return members.filter(({ skipped }) => !skipped).sort((a, b) => a.wall - b.wall)[0] ?? members[0];
}
