import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { takeCoverage } from 'node:v8';
import { configure, disposeAll, leftovers } from 'tempscope';
import { afterAll, afterEach, beforeEach } from 'vitest';
import { stopChildren } from './child.js';
import { box, isWindows, openFiles, ROOT } from './sandbox.js';

const realTemp = fs.realpathSync.native(tmpdir());
process.umask(0o022);
// No test may reach the proxy of the machine that it runs on.
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

beforeEach(({ skip }) => {
  box.skip = skip;
  box.base = fs.mkdtempSync(join(realTemp, 'tempscope-test-'));
  box.temp = join(box.base, 'temp');
  box.work = join(box.base, 'work');
  fs.mkdirSync(box.temp);
  fs.mkdirSync(box.work);
  Object.assign(process.env, { TMPDIR: box.temp, TMP: box.temp, TEMP: box.temp });
  // A test that kills a child looks at its remains before any sweep does.
  configure({ sweep: false, trace: false, collect: false });
});

// Every test also proves that it left no resource, file or descriptor.
afterEach(async () => {
  // A test that was skipped beforehand has no folders.
  if (!box.base) return;
  process.chdir(ROOT);
  try {
    for (const cleanUp of box.cleanups.splice(0).reverse()) await cleanUp();
    await stopChildren();
    const remains = () => [...leftovers(), ...fs.readdirSync(box.temp), ...openFiles()];
    // A guardian or a closing stream may still be at work, and on a busy machine that can take seconds.
    for (let tries = 0; remains().length > 0 && tries < 2000; tries++) await sleep(5);
    assert.deepEqual(remains(), []);
  } finally {
    await disposeAll().catch(() => {});
    removeBox();
    box.base = '';
  }
});

/** Few tests leave a folder that is closed to its owner, so only those pay for starting `chmod`. */
function removeBox() {
  try {
    fs.rmSync(box.base, { recursive: true, force: true });
  } catch {
    if (!isWindows) spawnSync('chmod', ['-R', 'u+rwx', box.base]);
    fs.rmSync(box.base, { recursive: true, force: true, maxRetries: 5 });
  }
}

// vitest ends its workers with a signal, before Node would write the counts for `npm run coverage`.
if (process.env.NODE_V8_COVERAGE) afterAll(() => takeCoverage());
