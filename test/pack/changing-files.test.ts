import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { pack, streamTar, streamZip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { needs } from '../support/needs.js';
import { box, coded, inWork, isWindows, plant, posixTest, treeOf, warningsDuring } from '../support/sandbox.js';
import { namesIn } from './support.js';

const LARGE = 3 << 20;
const victim = () => inWork('source', 'victim');
const replaceWith = (make) => () => {
  fs.rmSync(victim());
  make(victim());
};

/** An `onProgress` that makes `change` once, when more than `after` bytes have been read. */
function changing(change, after) {
  let isDone = false;
  return ({ bytes }) => {
    if (isDone || bytes <= after) return;
    isDone = true;
    change();
  };
}

const CHANGES = {
  vanishes: [() => fs.rmSync(victim()), 'ENOENT', /victim" vanished while it was being packed/],
  grows: [() => fs.appendFileSync(victim(), '!'), 'ERR_TEMP_CHANGED', /victim" changed while it was being packed/],
  shrinks: [() => fs.truncateSync(victim(), fs.statSync(victim()).size - 1), 'ERR_TEMP_CHANGED', /victim" changed/],
  'is replaced by a shorter one': [replaceWith((path) => fs.writeFileSync(path, 'x')), 'ERR_TEMP_CHANGED', /victim/],
};

describe.each(['zip', 'tgz'])('in a %s', (format) => {
  async function expectFailure(size, onProgress, error) {
    const source = plant('source', { first: 'x', victim: Buffer.alloc(size, 'v') });
    plant('out', { made: 'the last build' });
    await expect(pack(source, inWork('out/made'), { format, overwrite: true, onProgress })).rejects.toEqual(error);
    expect(treeOf(inWork('out'))).toEqual({ made: 'the last build' });
  }

  for (const [what, [change, code, message]] of Object.entries(CHANGES)) {
    for (const size of [10, 512 * 1024, LARGE]) {
      test(`a file of ${size} bytes that ${what} before it is read is an error that names it`, () =>
        expectFailure(size, changing(change, 0), coded(code, message)));
    }
    const canHappen = !isWindows || /grows|shrinks/.test(what);
    (canHappen ? test : posixTest)(`a file that ${what} halfway through is an error that names it`, () =>
      expectFailure(LARGE, changing(change, LARGE / 2), coded(code, message)),
    );
  }

  test.each([10, LARGE])('a file of %i bytes that cannot be read is an error that names it', (size) => {
    let isArmed = false;
    const failRead = (call) => (isArmed && call === 'read' ? 'EIO' : undefined);
    const arm = () => {
      isArmed = true;
    };
    return withFaults(failRead, () => expectFailure(size, arm, coded('EIO', /victim"/)));
  });

  test('an empty file that grows is an error', () =>
    expectFailure(0, changing(CHANGES.grows[0], 0), coded('ERR_TEMP_CHANGED', /victim/)));

  posixTest.for([
    ['a folder', (path) => fs.mkdirSync(path)],
    [
      'a link to a file of the same size',
      (path) => fs.symlinkSync(`${plant('secret', { key: '0123456789' })}/key`, path),
    ],
    ['a FIFO', (path) => execFileSync('mkfifo', [path])],
  ])('a file that becomes %s is an error', ([, make]) =>
    expectFailure(10, changing(replaceWith(make), 0), coded('ERR_TEMP_CHANGED', /victim/)),
  );
});

test('a stream fails, rather than ending as if it were whole', async () => {
  for (const stream of [streamZip, streamTar]) {
    const source = plant('source', { first: 'x', victim: 'content' });
    const onProgress = changing(CHANGES.grows[0], 0);
    await expect(buffer(stream(source, { onProgress }))).rejects.toEqual(coded('ERR_TEMP_CHANGED', /victim/));
  }
});

test('a file that vanishes while the folder is listed is an error that names it', async () => {
  const source = plant('source', { first: 'x', victim: 'content' });
  const filter = () => fs.rmSync(victim(), { force: true }) ?? true;
  await expect(pack(source, inWork('made.zip'), { filter })).rejects.toEqual(coded('ENOENT', /victim" vanished/));
  expect(fs.readdirSync(box.work)).toEqual(['source']);
});

test('a file that the filter rejects may vanish at any time', async () => {
  const source = plant('source', { first: 'x', victim: 'content' });
  const filter = ({ name }) => fs.rmSync(victim(), { force: true }) ?? name !== 'victim';
  expect(await namesIn(streamZip(source, { filter }))).toEqual(['first']);
});

posixTest('sockets and FIFOs are left out, each with a warning', async () => {
  const source = plant('source', { kept: '' });
  execFileSync('mkfifo', [inWork('source/fifo')]);
  process.chdir(source);
  const server = net.createServer().listen('socket');
  box.cleanups.push(() => server.close());
  await once(server, 'listening');

  const warnings = [];
  await pack(source, inWork('made.tar'), { onWarning: (warning) => warnings.push(warning) });
  expect(await namesIn(inWork('made.tar'))).toEqual(['kept']);
  expect(warnings).toEqual([
    { code: 'ENTRY_SKIPPED', entry: 'fifo', message: expect.stringMatching(/"fifo".*it is a FIFO/) },
    { code: 'ENTRY_SKIPPED', entry: 'socket', message: expect.stringMatching(/"socket".*it is a socket/) },
  ]);
  const filter = ({ name }) => name !== 'fifo';
  expect(await warningsDuring(() => buffer(streamZip(source, { filter })))).toEqual([coded('ENTRY_SKIPPED', /socket/)]);
});

posixTest('a device is left out, also behind a link that is followed', async () => {
  needs('links');
  const source = plant('source', { kept: '' });
  fs.symlinkSync('/dev/null', inWork('source/device'));
  const warnings = await warningsDuring(() => pack(source, inWork('made.zip'), { symlinks: 'follow' }));
  expect([warnings, await namesIn(inWork('made.zip'))]).toEqual([[coded('ENTRY_SKIPPED', /a device/)], ['kept']]);
});
