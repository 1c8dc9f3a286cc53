// npm run soak -- [kills]
// Kills busy processes at random moments while others work and sweep in the same temp root.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { sweep, TempDir } from '../dist/index.js';

const kills = Number(process.argv[2] ?? 1000);
const arena = await TempDir.create({ files: { temp: {}, parent: {}, swapped: {} } });
process.env.TMPDIR = arena.resolve('temp');
const told = { ready: [], keeping: [], kept: [], harmed: [], failed: [], checked: [] };

function start(role, id) {
  const args = [join(import.meta.dirname, 'soak-process.cjs'), role, arena.path, id];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const lines = createInterface(child.stdout).on('line', (line) =>
    told[line.split(' ')[0]]?.push(line.slice(line.indexOf(' ') + 1)),
  );
  const closed = once(child, 'close');
  const stop = async (signal) => {
    if (!child.kill(signal)) told.failed.push(`${role} ${id} ended by itself`);
    await closed;
  };
  return { ready: Promise.race([once(lines, 'line'), closed]), stop };
}

let started = 0;
async function killInTurn() {
  while (started < kills) {
    const victim = start('victim', `${++started}`);
    // One in ten dies while it starts up and makes its first record.
    if (started % 10 > 0) await victim.ready;
    await sleep(Math.random() * 200);
    await victim.stop('SIGKILL');
  }
}

const survivors = ['one', 'two'].map((id) => start('survivor', id));
await Promise.all([killInTurn(), killInTurn(), killInTurn()]);
for (const survivor of survivors) await survivor.stop('SIGTERM');
told.failed.push(...(await sweep()).failed.map(({ error }) => error.message));

const inside = (name) => fs.readdirSync(arena.resolve(name)).map((child) => arena.resolve(name, child));
const mayStay = new Set(told.keeping);
const [swapped, workspaces] = [true, false].map((wanted) =>
  inside('swapped').filter((path) => /\/\d+$/.test(path) === wanted),
);
const read = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : Number.NaN);
const problems = {
  leftovers: [...inside('temp'), ...inside('parent').filter((path) => !mayStay.has(path)), ...workspaces],
  'live resources harmed': told.harmed,
  'kept files lost': told.kept.filter((path) => !fs.existsSync(path)),
  'swapped folders mixed': swapped.filter((path) => read(`${path}/a`) !== read(`${path}/b`)),
  'swapped folders lost': told.ready.filter((id) => !swapped.includes(arena.resolve('swapped', id))),
  errors: told.failed,
};
const checks = told.checked.reduce((sum, count) => sum + Number(count), 0);
console.log(
  `${kills} kills, ${checks} live folders checked, ${told.kept.length} files kept, ${swapped.length} folders swapped`,
);
for (const [name, found] of Object.entries(problems)) console.log(`${name}: ${found.length}`, ...found.slice(0, 5));
process.exitCode = Object.values(problems).flat().length > 0 ? 1 : 0;
