import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { TempDir } from '../../dist/index.js';
import { attempt, packed, project, ROOT, run, tool } from './project.mjs';

const node = process.execPath;
const FILES = {
  'both.mjs': `
    import { createRequire } from 'node:module';
    import { createZip, withExtractedZip } from 'tempscope';
    import { sendFile } from 'tempscope/http';
    const required = createRequire(import.meta.url)('tempscope');
    await withExtractedZip('release.zip', async (zip) => console.log(await zip.read('VERSION', 'utf8'), required.leftovers().length, typeof sendFile));`,
  'leak.test.js': `
    const { createZip, TempDir, TempUnzip } = require('tempscope');
    test('extracts, and leaves the cleanup to the exit hook', async () => {
      TempDir.createSync();
      const zip = await TempUnzip.create(createZip({ a: require('node:fs').readFileSync('package.json') }));
      expect(await zip.list()).toEqual(['a']);
    });`,
  'reload.test.js': `
    test('30 loads pile up no listeners', () => {
      const real = require('node:vm').runInThisContext('process');
      const count = () => [process, real].flatMap((each) => ['exit', 'SIGINT'].map((name) => each.listenerCount(name)));
      const counts = Array.from({ length: 30 }, () => {
        jest.resetModules();
        require('tempscope').TempFile.createSync();
        return count();
      });
      expect(counts.at(-1)).toEqual(counts[0]);
    });`,
  'types.cts': `
    import { TempFile, TempUnzip, withTempFile, withTempFileSync } from 'tempscope';
    import { toResponse } from 'tempscope/http';
    export const text: Promise<string> = withTempFile((file) => file.read('utf8'));
    // A library that emits declarations must be able to name what it gets from us, and may add to a class.
    export const inferred = () => TempFile.create();
    declare module 'tempscope' { interface TempFile { added?: number } }
    export const added = withTempFile((file) => file.added);
    export const downloaded: Promise<TempFile> = TempFile.download(new Response(''), { retries: 1 });
    export const size: number = withTempFileSync((file) => file.path.length);
    export const response: Promise<Response> = toResponse(TempFile.createSync());
    // @ts-expect-error
    withTempFileSync(async () => {});
    // @ts-expect-error
    TempFile.create({ name: 'a', extension: '.b' });
    // @ts-expect-error
    TempFile.createSync({ content: new Blob([]) });
    // @ts-expect-error
    TempUnzip.createSync();`,
};
const installed = project([packed(), '@types/node', 'typescript@5.9'], FILES);

function worksIn(folder) {
  assert.equal(run(folder, node, ['both.mjs']), '1.4.2\n 1 function\n');
  assert.equal(run(folder, 'npx', ['tempscope', 'run', 'release.zip', '--', 'cat', '{}/VERSION']), '1.4.2\n');
}

test('publint', () => run(ROOT, node, [tool('publint/src/cli.js'), 'run', packed(), '--strict']));

// `tempscope/vitest` is an ES module only, as vitest is.
test('Are the Types Wrong', () => {
  const check = (...flags) => run(ROOT, node, [tool('@arethetypeswrong/cli/dist/index.js'), packed(), ...flags]);
  check('--exclude-entrypoints', 'vitest');
  check('--entrypoints', 'vitest', '--profile', 'esm-only');
});

test('from a tarball', () => worksIn(installed));

test('from a git URL', () => worksIn(project([`git+${pathToFileURL(ROOT)}`], FILES)));

test('under Jest', () => run(installed, node, [tool('jest/bin/jest.js'), '--no-cache']));

test('the types hold in TypeScript 5 and in the current one', () => {
  const flags = ['--noEmit', '--declaration', '--strict', '--module', 'node16', '--target', 'es2022', 'types.cts'];
  for (const from of [installed, ROOT]) run(installed, node, [join(from, 'node_modules/typescript/bin/tsc'), ...flags]);
});

test('a real node_modules and a JDK jar come out as from unzip', (t) => {
  const javaHome = attempt(ROOT, 'sh', ['-c', 'dirname "$(readlink -f "$(command -v jar)")"']).stdout.trim();
  run(join(ROOT, 'node_modules'), 'zip', ['-qry1', join(installed, 'modules.zip'), '.']);
  for (const archive of ['modules.zip', ...[join(javaHome, '../lib/jrt-fs.jar')].filter(fs.existsSync)]) {
    const [ours, theirs] = [TempDir.createSync().path, TempDir.createSync().path];
    run(installed, 'npx', ['tempscope', 'extract', archive, ours]);
    run(installed, 'unzip', ['-q', archive, '-d', theirs]);
    run(installed, 'diff', ['-r', '--no-dereference', ours, theirs]);
    const listing = (folder) => run(folder, 'sh', ['-c', 'find . -type f -printf "%p %m %Ts\\n" | sort | cksum']);
    assert.equal(listing(ours), listing(theirs));
    t.diagnostic(`${archive} matches`);
  }
});

for (const [version, runtime] of [
  ['vitest@3', node],
  ['vitest@5', tool('node24/bin/node')],
]) {
  test(`the fixtures with ${version}`, () => {
    const folder = project([packed(), version]);
    fs.cpSync(join(ROOT, 'fixtures/vitest'), folder, { recursive: true });
    run(ROOT, runtime, ['node_modules/vitest/vitest.mjs', 'run', 'test/vitest'], {
      env: { TEMPSCOPE_VITEST_PROJECT: folder },
    });
  });
}
