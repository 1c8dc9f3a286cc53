// A publisher is killed, a user works in its destination, and a recovery runs. It must change nothing that is there.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { sweep, TempFile } from '../../dist/index.js';
import { Arena } from './arena.mjs';

const anyOf = (list) => list[Math.floor(Math.random() * list.length)];
const visibleIn = (folder) => fs.readdirSync(folder).filter((name) => !name.startsWith('.'));
const someFolderIn = (out) => join(out, anyOf(visibleIn(out)) ?? '');
const remove = (path) => fs.rmSync(path, { recursive: true, force: true });

const USERS = {
  adds: (out) => fs.writeFileSync(join(someFolderIn(out), 'mine'), 'mine.'),
  'moves in'(out) {
    const photos = fs.mkdtempSync(join(out, '../photos-'));
    fs.writeFileSync(join(photos, 'one'), 'mine.');
    fs.renameSync(photos, join(someFolderIn(out), 'photos'));
  },
  repairs(out) {
    for (let index = 0; index < 60; index++) {
      const folder = join(out, `v${index % 4}-${index % 9}`);
      fs.mkdirSync(folder, { recursive: true });
      if (!fs.existsSync(join(folder, `${index}`))) fs.writeFileSync(join(folder, `${index}`), 'repaired.');
    }
  },
  're-owns': (out) =>
    execFileSync(...(process.geteuid() === 0 ? ['chown', ['-R', '1', out]] : ['chmod', ['-R', 'g+w', out]])),
  empties: (out) => visibleIn(out).map((name) => remove(join(out, name))),
  waits() {},
};

const RECOVERIES = [
  () => sweep(),
  (site) => sweep({ parent: site }),
  async (site) => remove(await TempFile.createSync().persist(join(site, 'beside'))),
  () => execFileSync(process.execPath, [join(import.meta.dirname, 'users-process.cjs'), 'bystander']),
];

function stateOf(out) {
  const names = ['', ...fs.readdirSync(out, { recursive: true })].filter(
    (name) => !name.includes('.tempscope-publish'),
  );
  return names.sort().map((name) => {
    const stats = fs.lstatSync(join(out, name));
    return [name, stats.ino, stats.mode, stats.uid, stats.isFile() ? fs.readFileSync(join(out, name), 'utf8') : '.'];
  });
}

export async function soakUsers(folder, kills) {
  const [site, out] = [join(folder, 'site'), join(folder, 'site/out')];
  const arena = new Arena('users-process.cjs', folder);
  const problems = { 'folders changed by recovery': [], 'files not whole': [], 'folders lost': [], leftovers: [] };
  let interrupted = 0;
  for (let number = 0; number < kills; number++) {
    const victim = arena.start('victim', `${number}`, false);
    await victim.ready;
    await sleep(Math.random() * 60);
    await victim.kill();
    const lockFolders = () => fs.readdirSync(site, { recursive: true }).filter((name) => name.includes('.tempscope'));
    if (lockFolders().some((name) => name.includes('.hold-'))) interrupted++;

    const user = anyOf(Object.keys(USERS));
    if (fs.existsSync(out)) USERS[user](out);
    const left = fs.existsSync(out) && stateOf(out);
    await anyOf(RECOVERIES)(site);
    // A script may leave the work to a process of its own.
    for (let tries = 0; tries < 100 && lockFolders().length > 0; tries++) await sweep().then(() => sleep(tries));
    const found = fs.existsSync(out) && stateOf(out);
    if (!found) problems['folders lost'].push(number);
    else if (left && !isDeepStrictEqual(found, left)) problems['folders changed by recovery'].push(`${number} ${user}`);
    problems['files not whole'].push(...(found || []).filter((row) => !row.at(-1).endsWith('.')).map(([name]) => name));
    problems.leftovers.push(...lockFolders());
  }
  await sweep();
  problems.leftovers.push(...arena.inside('temp'));
  return { summary: `${interrupted} of them under the lock`, problems: { ...problems, errors: arena.told('failed') } };
}
