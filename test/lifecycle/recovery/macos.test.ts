// The code for macOS, run on Linux. The stand-ins answer as ps(1), mount(8) and statfs(2) of macOS do.
import fs from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { killedAfter, programFile, runProgram, start, startProgram } from '../../support/child.js';
import { skipAllIf } from '../../support/needs.js';
import { FREEZE, KILL, swapping } from '../../support/publishing.js';
import { OWN } from '../../support/records.js';
import { box, inWork, isLinux, OTHER_DEVICE, plant, text, treeOf } from '../../support/sandbox.js';

/** `world` has the host name, what ps is to say of every process, and the second volume's type and line in `mount`. */
function pretend(world) {
  const [fs, children] = [require('node:fs'), require('node:child_process')];
  Object.defineProperty(process, 'platform', { value: 'darwin' });
  require('node:os').hostname = () => world.host ?? 'mac';
  fs.statfsSync = (path) => ({ type: path.startsWith(world.volume) ? world.type : 26 });
  const answer = (command, args) => {
    if (command === '/sbin/mount') return `/dev/disk3s1 on / (apfs, sealed, local, read-only)\n${world.mount}\n`;
    const stat = fs.readFileSync(`/proc/${args.at(-1)}/stat`, 'utf8');
    const [day, date, month, year, time] = new Date(world.started ?? 0).toUTCString().split(/,? /);
    const columns = {
      'stat=': `${stat[stat.lastIndexOf(')') + 2]}+  `,
      'lstart=': `${day} ${month} ${date.replace(/^0/, ' ')} ${time} ${year}    `,
    };
    return `${args.flatMap((each) => columns[each] ?? []).join(' ')}\n`;
  };
  children.execFileSync = answer;
  children.execFile = (command, args, _, done) => setImmediate(done, null, answer(command, args));
}

let preloads = 0;
function onMac(world = {}, env = {}) {
  const path = join(box.base, `mac-${++preloads}.cjs`);
  fs.writeFileSync(path, `(${pretend})(${JSON.stringify(world)});`);
  return { flags: ['-r', path], env: { TEMPSCOPE_SWEEP: '0', ...env } };
}

const SWEEP = 'say((await tempscope.sweep()).removed.length);';
const PUBLISHERS = [
  `await TempDir.createSync({ files: { version: 'new' } }).persist('dist', { overwrite: true });`,
  `tempscope.extractSync(createZip({ version: 'new' }), 'dist', { overwrite: true });`,
];

/** Runs the code under a parent that never collects it. */
async function leaveZombie(code, { flags, env }) {
  const script = '"$@" & echo $!; exec sleep 600 >&- 2>&-';
  const parent = start('sh', ['-c', script, 'sh', process.execPath, ...flags, programFile(code)], { env });
  const pid = await parent.line();
  await expect.poll(() => text(`/proc/${pid}/stat`)).toMatch(/\) Z/);
}

/** Gives what a dead process left in `folder` the id of one that runs. */
function reuseProcessId(folder) {
  for (const name of fs.readdirSync(folder)) {
    fs.renameSync(join(folder, name), join(folder, Object.assign(name.split('-'), { 4: process.pid }).join('-')));
  }
}

describe('on macOS', () => {
  skipAllIf(!isLinux, 'is simulated on Linux');

  describe.each(PUBLISHERS)('%s', (publish) => {
    beforeEach(() => void plant('dist', { version: 'old' }));
    const finish = async (world) => {
      expect(await runProgram(publish, onMac(world))).toMatchObject({ code: 0, stderr: '' });
      expect(treeOf(box.work)).toEqual({ 'dist/version': 'new' });
      await runProgram(SWEEP, onMac(world));
    };

    test('does not wait for a zombie', async () => {
      await leaveZombie(swapping(KILL), onMac());
      await finish();
    });

    test('does not wait for a process that got the id of the holder seconds later', async () => {
      await runProgram(swapping(KILL), onMac());
      reuseProcessId(inWork('.tempscope-publish'));
      await finish({ started: Date.now() + 4000 });
    });
  });

  test('a holder that lives is waited for', async () => {
    plant('dist', { version: 'old' });
    const world = { started: Date.now() };
    const holder = startProgram(swapping(FREEZE), onMac(world));
    await holder.line();
    const waiter = startProgram(`setTimeout(say, 1500, 'waiting'); ${PUBLISHERS[0]} say('done');`, onMac(world));
    expect(await waiter.line()).toBe('waiting');
    fs.writeFileSync(join(box.base, 'go'), '');
    await Promise.all([holder.ended, waiter.ended]);
    expect(treeOf(box.work)).toEqual({ 'dist/version': 'new' });
  });

  test('a sweep removes what a zombie left', async () => {
    await leaveZombie(`TempDir.createSync(); ${KILL};`, onMac());
    expect((await runProgram(SWEEP, onMac())).stdout).toBe('1\n');
  });

  test('so does its guardian', async () => {
    // The guardian's process has to be on the same pretended system.
    const inherit = `const children = require('node:child_process'); const { spawn } = children;
      children.spawn = (command, args, options) =>
        spawn(command, args, { ...options, env: { ...options.env, NODE_OPTIONS: process.execArgv.join(' ') } });`;
    await leaveZombie(`${inherit} TempDir.createSync(); ${KILL};`, onMac({}, { TEMPSCOPE_GUARDIAN: '1' }));
    await expect.poll(() => fs.readdirSync(box.temp)).toEqual([]);
  });

  describe('after a change of host name', () => {
    skipAllIf(!OTHER_DEVICE, 'needs a second disk');
    test.each([
      ['a second APFS volume', 26, '/dev/disk5s1 on % (apfs, local, nodev, nosuid, journaled)', '1\n'],
      ['an external disk', 25, '/dev/disk6s2 on % (hfs, local, nodev, nosuid, journaled, noowners)', '1\n'],
      ['a network share', 30, '//me@nas/share on % (smbfs, nodev, nosuid, mounted by me)', '0\n'],
      ['a share that calls itself local', 31, 'me@nas:/share on % (macfuse, local, nodev, nosuid)', '0\n'],
    ])('the owner on %s is judged only if the disk is local', async (_, type, line, removed) => {
      const volume = fs.mkdtempSync(join(OTHER_DEVICE, 'tempscope-test (volume) on '));
      box.cleanups.push(() => fs.rmSync(volume, { recursive: true }));
      const at = (host) => onMac({ host, volume, type, mount: line.replace('%', volume) }, { TMPDIR: volume });
      await killedAfter(OWN, at('at-home'));
      expect((await runProgram(SWEEP, at('at-work'))).stdout).toBe(removed);
    });
  });
});
