import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { PRELUDE, start } from '../../support/child.js';
import { skipAllIf } from '../../support/needs.js';
import { box, exists, isLinux, plant, ROOT } from '../../support/sandbox.js';
import { left } from './programs.js';

const DENO = join(ROOT, '.ci/tools/node_modules/@deno/linux-x64-glibc/deno');
const THROW = `throw new Error('failed')`;
const REJECT = `Promise.reject(new Error('failed'))`;
const CAPTURE = 'process.setUncaughtExceptionCaptureCallback(() => {})';

/** If the program outlives `ending`, it says whether its folder is still there. */
function runInDeno(ending) {
  const own = 'const dir = TempDir.createSync(); setTimeout(() => say(fs.existsSync(dir.path)), 20);';
  plant('', { 'main.cjs': `${PRELUDE} ${own} ${ending}` });
  const env = { DENO_DIR: join(box.base, 'deno'), DENO_NO_UPDATE_CHECK: '1' };
  return start(DENO, ['run', '--allow-all', '--no-lock', 'main.cjs'], { env }).ended;
}

describe('a CommonJS program on Deno', () => {
  skipAllIf(!isLinux || !exists(DENO), 'needs the Deno that .ci/run installs');

  test.each([THROW, REJECT, `setTimeout(() => { ${THROW} })`])('cleans up when it dies of %s', async (ending) => {
    expect([await runInDeno(ending), left()]).toMatchObject([{ code: 1, stdout: '' }, []]);
  });

  test.each([
    `process.on('unhandledRejection', () => {}); ${THROW}`,
    `process.on('uncaughtException', () => {}); ${THROW}`,
    `addEventListener('unhandledrejection', (event) => event.preventDefault()); ${THROW}`,
    `${CAPTURE}; ${THROW}`,
    `${CAPTURE}; ${REJECT}`,
  ])('keeps its files when it outlives %s', async (ending) => {
    expect([await runInDeno(ending), left()]).toMatchObject([{ code: 0, stdout: 'true\n' }, []]);
  });
});
