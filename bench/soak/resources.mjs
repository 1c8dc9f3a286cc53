// Victims create, extract, spool, keep and swap in one temp root, where two survivors hold resources and sweep.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { sweep } from '../../dist/index.js';
import { Arena } from './arena.mjs';

export async function soakResources(folder, kills, inContainers) {
  for (const name of ['parent', 'swapped']) fs.mkdirSync(join(folder, name));
  // Some victims become another user.
  for (const path of [dirname(folder), folder]) fs.chmodSync(path, 0o755);
  for (const name of ['parent', 'temp']) fs.chmodSync(join(folder, name), 0o1777);
  const arena = new Arena('resources-process.cjs', folder);
  const survivors = ['one', 'two'].map((id) => arena.start('survivor', id, inContainers));
  await arena.killVictims(kills, () => inContainers);
  for (const survivor of survivors) await survivor.finish();
  const failed = [...(await sweep()).failed, ...(await sweep({ parent: join(folder, 'parent') })).failed];
  if (process.geteuid?.() === 0) {
    const dropped = arena.start('dropped', 'last', false);
    await dropped.ready;
    await dropped.finish();
  }

  const mayStay = new Set(arena.told('keeping'));
  const isResult = (path) => /\/\d+$/.test(path);
  const swapped = arena.inside('swapped').filter(isResult);
  const read = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : Number.NaN);
  return {
    summary: `${arena.sum('checked')} live folders checked, ${arena.told('kept').length} files kept, ${swapped.length} folders swapped`,
    problems: {
      leftovers: [
        ...arena.inside('temp'),
        ...arena.inside('parent').filter((path) => !mayStay.has(path)),
        ...arena.inside('swapped').filter((path) => !isResult(path)),
      ],
      'live resources harmed': arena.told('harmed'),
      'kept files lost': arena.told('kept').filter((path) => !fs.existsSync(path)),
      'swapped folders mixed': swapped.filter((path) => read(`${path}/a`) !== read(`${path}/b`)),
      'swapped folders lost': arena.told('ready').filter((id) => !swapped.includes(join(folder, 'swapped', id))),
      errors: [...arena.told('failed'), ...failed.map(({ error }) => error.message)],
    },
  };
}
