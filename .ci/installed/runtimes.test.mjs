import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { TempDir } from '../../dist/index.js';
import { attempt, DOCUMENTED_BANNER, packed, project, ROOT, run, tool } from './project.mjs';

const folder = project([packed()], { 'program.mjs': fs.readFileSync(join(ROOT, 'fixtures/runtime-program.mjs')) });

/** Away from node_modules, so that the bundle has to be whole. */
function bundle(format, banner = '') {
  const outfile = TempDir.createSync().resolve(format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
  const options = { bundle: true, minify: true, platform: 'node', format, banner: { js: banner }, outfile };
  createRequire(tool('esbuild/'))('esbuild').buildSync({ ...options, entryPoints: [join(folder, 'program.mjs')] });
  return [process.execPath, outfile];
}

const RUNTIMES = {
  Node: [process.execPath, 'program.mjs'],
  Bun: [tool('@oven/bun-linux-x64/bin/bun'), 'program.mjs'],
  Deno: [tool('@deno/linux-x64-glibc/deno'), 'run', '--allow-all', '--no-lock', 'program.mjs'],
  'an esbuild bundle': bundle('cjs'),
  'an esbuild bundle as an ES module': bundle('esm', DOCUMENTED_BANNER),
};
const env = {
  DENO_DIR: TempDir.createSync().path,
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  // The fetch of Bun and Deno would send a request for loopback to the machine's proxy.
  no_proxy: '*',
  NO_PROXY: '*',
  BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0',
};

for (const [name, [command, ...args]] of Object.entries(RUNTIMES)) {
  describe(name, () => {
    test('extracts', () =>
      assert.equal(run(folder, command, [...args, 'extract', join(ROOT, 'fixtures')], { env }), 'all is well\n'));

    const endings = {
      end: 0,
      exit: 3,
      throw: 1,
      reject: 1,
      SIGINT: 'SIGINT',
      SIGTERM: 'SIGTERM',
      SIGHUP: 'SIGHUP',
      handled: 9,
      caught: 9,
      emit: 9,
      rethrow: name === 'Deno' ? 1 : 7,
      SIGKILL: 'SIGKILL',
    };
    for (const [ending, expected] of Object.entries(endings)) {
      test(`cleans up after ${ending}`, () => {
        const { status, signal, stdout, stderr } = attempt(folder, command, [...args, ending], { env });
        assert.deepEqual([status ?? signal, stdout], [expected, 'owned\n'], stderr);
      });
    }
  });
}
