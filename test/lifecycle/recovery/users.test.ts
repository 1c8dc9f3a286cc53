// Whose records and resources a sweep trusts: after a change of user, and on disks that keep no modes or owners.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { killedAfter, runProgram } from '../../support/child.js';
import { privateMounts } from '../../support/namespaces.js';
import { needs } from '../../support/needs.js';
import { KILL } from '../../support/publishing.js';
import { OWN } from '../../support/records.js';
import { box, clearTemp, exists, giveBoxToOrdinaryUser, inWork, NOBODY, resourcesIn } from '../../support/sandbox.js';

const SWEEP = 'say((await tempscope.sweep()).removed.length);';

describe('a server that drops root', () => {
  const SERVER = `TempFile.createSync().disposeSync(); becomeOrdinaryUser(); TempFile.createSync({ parent: '.' });`;
  const left = () => [...fs.readdirSync(box.temp), ...fs.readdirSync(box.work)];
  beforeEach(() => {
    needs('root');
    giveBoxToOrdinaryUser();
  });

  test('is swept by its new user, and not by root', async () => {
    await killedAfter(SERVER + OWN);
    expect((await runProgram(SWEEP)).stdout).toBe('0\n');
    expect((await runProgram(`becomeOrdinaryUser(); ${SWEEP}`)).stdout).toBe('2\n');
    expect(left()).toEqual([]);
  });

  test('sweeps its last life when it restarts', async () => {
    const path = await killedAfter(SERVER + OWN);
    await runProgram(`${SERVER} while (fs.existsSync('${path}')) await new Promise((done) => setTimeout(done, 10));`);
    await expect.poll(left).toEqual([]);
  });

  test('is covered by a guardian that was switched on before', async () => {
    await killedAfter(`configure({ guardian: true }); ${SERVER} ${OWN}`);
    await expect.poll(left).toEqual([]);
  });

  test('leaves nothing if it becomes root again before it ends', async () => {
    await runProgram(`
      require('node:os').tmpdir = () => '${box.temp}';
      TempFile.createSync();
      process.seteuid(${NOBODY});
      TempFile.createSync({ parent: '.' });
      process.seteuid(0);`);
    expect(left()).toEqual([]);
  });
});

describe.each([
  ['exfat', ''],
  ['ntfs', ''],
  ['ntfs', 'becomeOrdinaryUser();'],
])('in a temp root on %s, where all is 0777 and belongs to root %s', (kind, become) => {
  let run;
  let disk;
  beforeEach(async () => {
    const mounts = await privateMounts();
    giveBoxToOrdinaryUser();
    const TMPDIR = mounts.ignoringCase(join(box.base, 'disk'), kind);
    disk = mounts.seen(TMPDIR);
    run = async (code) => (await mounts.runProgram(become + code, { env: { TMPDIR } })).stdout.trim();
  });

  test('a clean exit leaves nothing, and what a kill leaves is swept', async () => {
    await run('TempDir.createSync(); TempFile.createSync();');
    expect(fs.readdirSync(disk)).toEqual([]);
    const kept = await run(`
      TempDir.createSync({ files: { a: 'a' } });
      TempFile.createSync({ parent: '.' });
      say(TempFile.createSync().keep());
      ${KILL};`);
    expect(await run(SWEEP)).toBe('2');
    expect([fs.readdirSync(disk), fs.readdirSync(box.work)]).toEqual([[basename(kept)], []]);
  });

  test('a line that anyone could have added removes nothing on another disk', async () => {
    const kept = await run(`TempFile.createSync(); say(TempFile.createSync({ parent: '.' }).keep()); ${KILL};`);
    const record = fs.readdirSync(disk, { recursive: true }).find((name) => name.endsWith('.jsonl'));
    fs.appendFileSync(join(disk, record), `${JSON.stringify({ op: 'begin', path: kept })}\n`);
    expect([await run(SWEEP), exists(kept)]).toEqual(['1', true]);
  });
});

test.each([
  ['is open to others', (folder) => fs.chmodSync(folder, 0o777)],
  ["is another user's", (folder) => fs.chownSync(folder, NOBODY, NOBODY)],
])('on a disk with modes, nothing is recorded in a folder that %s', async (_, spoil) => {
  needs('root');
  const folders = [join(box.temp, '.tempscope-0'), inWork('.tempscope-0')];
  for (const folder of folders) {
    fs.mkdirSync(folder, 0o700);
    spoil(folder);
  }
  await killedAfter(`ready(TempFile.createSync({ parent: '.' }).path);`);
  expect([...folders.map((folder) => fs.readdirSync(folder)), resourcesIn(box.work).length]).toEqual([[], [], 1]);
  clearTemp();
});
