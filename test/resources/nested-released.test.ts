// One resource inside another, with version 0.2 in the same process.
import fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { start } from '../support/child.js';
import { skipIf } from '../support/needs.js';
import { buildVersion } from '../support/released.js';
import { DIST, inWork, resourcesIn, treeOf } from '../support/sandbox.js';

let released;
beforeAll(() => {
  released = buildVersion('2a4c87f');
}, 120_000);
afterAll(() => released && fs.rmSync(released, { recursive: true }));

describe.each(['old', 'current'])('with the registry of the %s version', (first) => {
  async function run(code) {
    skipIf(!released, "needs the repository's history");
    const paths = { old: join(released, 'dist/index.js'), current: join(DIST, 'index.js') };
    const program = `const paths = ${JSON.stringify(paths)}; const fs = require('node:fs');
      require(paths.${first}).leftovers();
      const [old, current] = [require(paths.old), require(paths.current)];
      (async () => { ${code} })();`;
    const { stdout, stderr } = await start(process.execPath, ['-e', program]).ended;
    expect([stderr, resourcesIn()]).toEqual(['', []]);
    return stdout.trim();
  }

  test('persist leaves out a child of the old version, and disposal takes one along', async () => {
    const printed = await run(`
      const [stage, other] = [1, 2].map(() => current.TempDir.createSync({ files: { page: 'page' } }));
      const [file, doomed] = [stage, other].map((parent) => old.TempFile.createSync({ parent, content: 'file' }));
      await stage.persist('dist');
      await other.dispose();
      console.log(await file.read('utf8'), doomed.disposed);
      await file.dispose();
      console.log(fs.existsSync(stage.path));`);
    expect([printed, treeOf(inWork('dist'))]).toEqual(['file true\nfalse', { page: 'page' }]);
  });

  test('disposing of an old folder fails the persist of its child, which publishes nothing', async () => {
    const printed = await run(`
      const outer = old.TempDir.createSync();
      const inner = current.TempDir.createSync({ parent: outer, files: { a: 'a' } });
      const { mkdirSync } = fs;
      fs.mkdirSync = (...args) => (Promise.resolve().then(() => outer.dispose()), mkdirSync(...args));
      await inner.persist('dist').catch((error) => console.log(error.code));
      await outer.dispose();`);
    expect([printed, treeOf(inWork())]).toEqual(['ERR_TEMP_DISPOSED', {}]);
  });
});
