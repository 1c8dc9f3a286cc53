import fs from 'node:fs';
import { join } from 'node:path';
import { sweep } from 'tempscope';
import { describe, expect, test, vi } from 'vitest';
import { runProgram } from '../../support/child.js';
import { privateMounts, runContainer, startContainer } from '../../support/namespaces.js';
import { age, DAY, NOTHING, OWN, recordFolder, recordNames } from '../../support/records.js';
import { box, exists, inWork, linuxTest, plant, resourcesIn, treeOf } from '../../support/sandbox.js';

const KINDS = [{}, { hostname: 'other' }, { network: true }, { hostname: 'other', network: true, asInit: true }];
const SWEEP = 'say((await tempscope.sweep({ olderThan: Number(process.env.AGE ?? Infinity) })).removed.length);';

async function killedContainer(options) {
  const owner = startContainer(OWN, options);
  const path = await owner.line();
  await owner.kill();
  return path;
}

describe.each(KINDS)('in a container with %j', (kind) => {
  test('what a killed owner left is swept from the host', async () => {
    const path = await killedContainer(kind);
    expect(await sweep()).toEqual({ removed: [path], failed: [] });
  });

  test('a service that restarts does not pile up folders', async () => {
    for (let life = 0; life < 3; life++) {
      const service = startContainer(OWN, kind);
      const path = await service.line();
      await expect.poll(() => resourcesIn().map((name) => join(box.temp, name))).toEqual([path]);
      await service.kill();
    }
    expect((await runContainer(SWEEP, { hostname: 'another' })).stdout).toBe('1\n');
  });

  test('a live owner is spared at any age, from the host and from another container', async () => {
    const owner = startContainer(OWN, kind);
    const path = await owner.line();
    for (const each of [path, ...recordNames().map((name) => join(recordFolder(), name))]) age(each, 400 * DAY);
    expect(await sweep({ olderThan: 0 })).toEqual(NOTHING);
    expect((await runContainer(SWEEP, { network: true, env: { AGE: '0' } })).stdout).toBe('0\n');
    expect(treeOf(path)).toEqual({ 'a/b': 'x' });
    await owner.kill();
    await sweep();
  });

  test('a short script, whose container ends with it, still sweeps', async () => {
    const owner = startContainer(`for (let i = 0; i < 1000; i++) TempFile.createSync(); ${OWN}`, kind);
    await owner.line();
    await owner.kill();
    await runContainer('withTempFileSync(() => {}); process.exit(0);', kind);
    expect(fs.readdirSync(box.temp)).toEqual([]);
  });
});

test('an owner that is too busy to answer is spared, however often it is asked', async () => {
  const owner = startContainer(
    `say(TempDir.createSync().path); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`,
  );
  const path = await owner.line();
  // More than its queue of connections holds.
  for (let round = 0; round < 600; round++) await sweep({ olderThan: 0 });
  await runProgram('withTempFileSync(() => {}); process.exit(0);');
  expect(exists(path)).toBe(true);
  await owner.kill();
  expect((await sweep()).removed).toEqual([path]);
});

/** Sweeps at any age, with `alter` standing between the first listing of the records and the sweep. */
async function sweepAfterListing(alter) {
  const { readdirSync } = fs;
  const spy = vi.spyOn(fs, 'readdirSync').mockImplementation((...args) => {
    const names = readdirSync(...args);
    if (args[0] !== recordFolder()) return names;
    spy.mockRestore();
    return alter(names);
  });
  const result = await sweep({ olderThan: 0 });
  expect(fs.readdirSync).toBe(readdirSync);
  return result;
}

test('a live owner is spared although the listing missed its socket', async () => {
  const owner = startContainer(OWN);
  const path = await owner.line();
  expect(await sweepAfterListing((names) => names.filter((name) => !name.includes('.sock-')))).toEqual(NOTHING);
  await owner.kill();
  expect((await sweep()).removed).toEqual([path]);
});

test('a live owner is spared although it closed its record after the listing, and has begun another', async () => {
  const owner = startContainer(`
    const first = TempDir.createSync();
    process.stdin.once('data', () => {
      first.disposeSync();
      say(TempDir.createSync().path);
    });
    ready();`);
  await owner.line();
  const earlier = recordNames();
  owner.process.stdin.write('\n');
  const path = await owner.line(1);
  expect(recordNames().filter((name) => earlier.includes(name))).toEqual([]);
  expect(await sweepAfterListing(() => earlier)).toEqual(NOTHING);
  await owner.kill();
  expect((await sweep()).removed).toEqual([path]);
});

test('a dead owner is swept by a container that has its namespace number and its process id', async () => {
  const path = await killedContainer();
  const { stdout } = await runContainer(`
    const folder = ${JSON.stringify(recordFolder())};
    const space = ['pid', 'time'].map((kind) => fs.readlinkSync('/proc/self/ns/' + kind).replace(/\\D/g, '')).join('.');
    for (const name of fs.readdirSync(folder)) {
      fs.renameSync(folder + '/' + name, folder + '/' + Object.assign(name.split('-'), { 3: space, 4: process.pid }).join('-'));
    }
    ${SWEEP}`);
  expect([stdout, exists(path)]).toEqual(['1\n', false]);
});

test('a container that has the temp root under another path is swept too', async () => {
  const mounts = await privateMounts();
  const TMPDIR = mounts.bind(box.temp, inWork('its-tmp'));
  const owner = startContainer(
    `
    for (const parent of [fs.mkdtempSync('its-tmp/sub'), undefined]) {
      const { path } = TempFile.createSync({ parent });
      fs.writeFileSync(path + '~', 'saved by an editor');
      fs.renameSync(path + '~', path);
    }
    ${OWN}`,
    {
      via: mounts.via,
      env: { TMPDIR },
    },
  );
  await owner.line();
  expect(await sweep({ olderThan: 0 })).toEqual(NOTHING);
  await owner.kill();
  expect((await sweep()).removed).toHaveLength(3);
  fs.rmdirSync(join(box.temp, resourcesIn()[0]));
});

describe('on overlayfs', () => {
  test('a container that restarts sweeps its last life, though its disk has a new device number', async () => {
    const mounts = await privateMounts();
    const [lower, top, root] = [plant('lower', {}), mounts.tmpfs(inWork('top')), plant('root', {})];
    mounts.run('mkdir', `${top}/upper`, `${top}/work`);
    const layers = `lowerdir=${lower},upperdir=${top}/upper,workdir=${top}/work`;
    const mountRoot = () => mounts.run('mount', '-t', 'overlay', '-o', layers, 'none', root);
    const options = { via: mounts.via, env: { TMPDIR: root, AGE: '0' } };
    mountRoot();
    const owner = startContainer(OWN, options);
    await owner.line();
    expect((await runContainer(SWEEP, options)).stdout).toBe('0\n');
    await owner.kill();
    mounts.run('umount', root);
    mounts.tmpfs(inWork('takes-the-number'));
    mountRoot();
    expect((await runContainer(SWEEP, { via: mounts.via, env: { TMPDIR: root } })).stdout).toBe('1\n');
  });

  test('a live owner that is seen through another mount is spared', async () => {
    const owner = startContainer(`ready(TempDir.createSync({ parent: '.' }).path);`);
    const path = await owner.line();
    const mounts = await privateMounts();
    const TMPDIR = mounts.overlay(box.temp, join(box.base, 'view'));
    expect([(await runContainer(SWEEP, { via: mounts.via, env: { TMPDIR } })).stdout, exists(path)]).toEqual([
      '0\n',
      true,
    ]);
    await owner.kill();
    await sweep();
  });
});

test('a temp root that is too long for a socket path still works', async () => {
  const TMPDIR = plant('x'.repeat(150), {});
  const path = await killedContainer({ env: { TMPDIR } });
  expect(await sweep({ parent: TMPDIR })).toEqual({ removed: [path], failed: [] });
});

test.each([
  ['a plain file', (path) => fs.writeFileSync(path, '')],
  ['gone', () => {}],
])('if the socket of a live owner is %s, only olderThan sweeps it', async (_, replace) => {
  const owner = startContainer(OWN);
  const path = await owner.line();
  const socket = join(
    recordFolder(),
    recordNames().find((name) => name.includes('.sock')),
  );
  fs.renameSync(socket, join(box.work, 'moved'));
  replace(socket);
  expect([await sweep(), await sweep({ olderThan: DAY }), exists(path)]).toEqual([NOTHING, NOTHING, true]);
  await owner.kill();
  expect((await sweep({ olderThan: 0 })).removed).toEqual([path]);
});

test('a child that outlives the owner does not keep its socket alive', async () => {
  const owner = startContainer(
    `if (process.argv[2]) {
      say(TempDir.createSync().path);
      require('node:child_process').spawn('sleep', ['600'], { stdio: 'ignore' }).on('spawn', () => process.kill(process.pid, 'SIGKILL'));
    } else require('node:child_process').fork(__filename, ['owner']).on('exit', () => ready('ended'));`,
  );
  const path = await owner.line();
  await owner.line(1);
  expect((await sweep()).removed).toEqual([path]);
});

linuxTest('the socket neither keeps the process alive nor counts as an open handle', async () => {
  const end = await runProgram(
    `const before = process.getActiveResourcesInfo().filter((name) => /pipe/i.test(name));
    TempDir.createSync();
    say(fs.readdirSync(${JSON.stringify(recordFolder())}).some((name) => name.includes('.sock')));
    say(process.getActiveResourcesInfo().filter((name) => /pipe/i.test(name)).length - before.length);`,
    { flags: ['--pending-deprecation'] },
  );
  expect(end).toMatchObject({ code: 0, stdout: 'true\n0\n', stderr: '' });
});

linuxTest('the socket needs no private API of Node', async () => {
  const end = await runProgram(`process.binding = (name) => say(name); await withTempDir(() => tempscope.sweep());`);
  expect(end).toMatchObject({ code: 0, stdout: '' });
});

test('a cluster worker has a socket of its own', async () => {
  const owner = startContainer(`
    const cluster = require('node:cluster');
    if (cluster.isPrimary) cluster.fork().on('exit', () => ready('ended'));
    else { say(TempDir.createSync().path); process.kill(process.pid, 'SIGKILL'); }`);
  const path = await owner.line();
  await owner.line(1);
  expect((await sweep()).removed).toEqual([path]);
});

test('what keepOnError kept in a container goes after three days, and not before', async () => {
  const { stdout } = await runContainer(
    'await withTempDir((dir) => { throw dir.path; }, { keepOnError: true }).catch(say);',
  );
  expect(await sweep({ olderThan: 0 })).toEqual(NOTHING);
  age(stdout.trim(), 4 * DAY);
  expect((await sweep()).removed).toEqual([stdout.trim()]);
});
