// Whose records and resources a sweep trusts: after a change of user, and on disks that keep no modes or owners.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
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

  describe('and can no longer change the record of what it made as root', () => {
    const GIVE = `fs.chownSync(dir.path, ${NOBODY}, ${NOBODY});`;
    const failIn = (code) =>
      runProgram(
        `await withTempDir((dir) => { say(dir.path); ${code} throw 0; }, { keepOnError: true }).catch(() => {});`,
      );
    afterEach(clearTemp);

    test('keeps what it has given to its new user', async () => {
      const { stdout } = await runProgram(
        `const dir = TempDir.createSync(); ${GIVE} becomeOrdinaryUser(); say(dir.keep());`,
      );
      expect([(await runProgram(SWEEP)).stdout, resourcesIn(box.temp)]).toEqual(['0\n', [basename(stdout.trim())]]);
    });

    test('keeps that after an error too', async () => {
      const { stdout, stderr } = await failIn(`${GIVE} becomeOrdinaryUser();`);
      expect(stderr).toBe(`tempscope: kept ${stdout.trim()} after an error\n`);
      expect([(await runProgram(SWEEP)).stdout, exists(stdout.trim())]).toEqual(['0\n', true]);
    });

    test("is told that it cannot keep what is still root's", async () => {
      const { stdout } = await runProgram(`
        const dir = TempDir.createSync();
        becomeOrdinaryUser();
        try { dir.keep(); } catch (error) { say(error.code + ' ' + dir.disposed + ' ' + error.message); }`);
      expect(stdout).toMatch(/^EACCES false Cannot keep .* It is still temporary/);
    });

    test('leaves that in place after an error, and says that a sweep may take it', async () => {
      const { stdout, stderr } = await failIn(
        `fs.chmodSync(dir.path, 0o777); becomeOrdinaryUser(); dir.writeSync('log', '');`,
      );
      expect(stderr).toContain(`kept ${stdout.trim()} after an error, but the next sweep may remove it`);
      expect(exists(join(stdout.trim(), 'log'))).toBe(true);
    });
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
