import fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { start } from '../support/child.js';
import { skipIf } from '../support/needs.js';
import { DIST, fixture, inWork, isWindows, ROOT, text } from '../support/sandbox.js';

const quoted = JSON.stringify;
const LOAD = `require(${quoted(join(DIST, 'index.js'))})`;
const LOAD_TMP = `require(${quoted(join(ROOT, 'node_modules/tmp'))})`;

/** Runs code that has not loaded the package yet, and returns what it returns. It may call `changes()`. */
async function inNewProcess(code) {
  const program = `
    const watchProcess = require(${quoted(fixture('process-state.cjs'))});
    let changes = watchProcess();
    (async () => { ${code} })().then((result) => console.log(JSON.stringify(result)));`;
  fs.writeFileSync(inWork('program.cjs'), program);
  const { code: status, stdout, stderr } = await start(process.execPath, ['program.cjs']).ended;
  expect([status, stderr]).toEqual([0, '']);
  return JSON.parse(stdout);
}

const { exports: entryPoints } = JSON.parse(text(join(ROOT, 'package.json')));
const files = Object.values(entryPoints)
  .flatMap((entry) => [entry.default, entry.module].filter(Boolean))
  // That entry point loads only under vitest. All of its own code is in the other file.
  .map((file) => file.replace('vitest/index.mjs', 'vitest/support.js'));

test.each(files)('importing %s changes nothing', async (file) => {
  const url = pathToFileURL(join(ROOT, file));
  expect(await inNewProcess(`await import(${quoted(url)}); return changes();`)).toEqual([]);
});

test('importing loads neither node:stream nor node:crypto', async () => {
  // Not `inNewProcess`, which loads node:stream itself.
  const program = `
    const count = process.moduleLoadList.length;
    ${LOAD};
    console.log(process.moduleLoadList.slice(count).filter((name) => /^NativeModule (stream|crypto)$/.test(name)));`;
  fs.writeFileSync(inWork('program.cjs'), program);
  expect(await start(process.execPath, ['program.cjs']).ended).toMatchObject({ stdout: '[]\n' });
});

test('calls that make no resource wrap nothing and add no listener', async () => {
  const changes = await inNewProcess(`
    const { configure, createZip, disposeAll, leftovers } = ${LOAD};
    configure({ trace: true }); leftovers(); createZip({ a: 'a' }); await disposeAll();
    return changes().filter((name) => !name.includes('tempscope.registry'));`);
  expect(changes).toEqual([]);
});

test('the first resource installs only what the docs list', async () => {
  const changes = await inNewProcess(`${LOAD}.TempFile.createSync(); return changes();`);
  // Node itself wraps this when `node:worker_threads` loads.
  const ours = changes.filter((name) => name !== 'process.chdir');
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP', ...(isWindows ? ['SIGBREAK'] : [])];
  expect(ours).toEqual(
    [
      'globalThis.Symbol(tempscope.registry.v1)',
      'process.Symbol(tempscope.tmp)',
      ...['_fatalException', 'emit', 'reallyExit'].map((name) => `process.${name}`),
      ...['beforeExit', 'exit', 'removeListener', ...signals].map((event) => `listeners of ${event}`),
    ].sort(),
  );
});

test.each(['', '.TempFile.createSync()'])('30 loads of the package%s install no more than one', async (use) => {
  const changes = await inNewProcess(`
    for (let load = 0; load < 30; load++) {
      for (const path of Object.keys(require.cache)) delete require.cache[path];
      ${LOAD}${use};
      if (load === 0) changes = watchProcess();
    }
    return changes();`);
  expect(changes).toEqual([]);
});

test("a program's own use of tmp still cleans up at exit", async () => {
  const path = await inNewProcess(`
    ${LOAD}.TempFile.createSync();
    ${LOAD_TMP}.setGracefulCleanup();
    return ${LOAD_TMP}.fileSync().name;`);
  expect(fs.existsSync(path)).toBe(false);
});

test('files and folders are made by tmp', async () => {
  const calls = await inNewProcess(`
    const tmp = ${LOAD_TMP}, calls = [];
    for (const [name, real] of Object.entries(tmp))
      if (name.endsWith('Sync')) tmp[name] = (options) => (calls.push(name), real(options));
    ${LOAD}.TempFile.createSync(); ${LOAD}.TempDir.createSync();
    return calls;`);
  expect(calls).toEqual(['fileSync', 'dirSync']);
});

test('where tmp can no longer be loaded, the first file and folder are still made, and private', async () => {
  skipIf(isWindows, 'needs POSIX modes');
  const modes = await inNewProcess(`
    const { TempDir, TempFile } = ${LOAD};
    require.extensions['.js'] = () => { throw Object.assign(new Error('EACCES'), { code: 'EACCES' }); };
    return [TempFile, TempDir].map((kind) => require('node:fs').statSync(kind.createSync().path).mode);`);
  expect(modes).toEqual([0o100600, 0o40700]);
});
