// What an application gets when it bundles the installed package with `esbuild --minify`.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { TempDir } from '../../dist/index.js';
import { DOCUMENTED_BANNER, packed, project, run, tool } from './project.mjs';

/** Just above today's sizes, so that any growth has to be a decision. */
const MOST_BYTES = { 'import.mjs': 208_000, 'require.cjs': 215_000 };
const MOST_LOADED = 132_000;

const USE = `
  TempFile.create({ content: 'text' }).then(async (file) => {
    const dir = await TempDir.create();
    await file.persist(dir.resolve('a'));
    console.log(await dir.read('a', 'utf8'));
  });`;
const folder = project([packed()], {
  'import.mjs': `import { TempDir, TempFile } from 'tempscope'; ${USE}`,
  'require.cjs': `const { TempDir, TempFile } = require('tempscope/core'); ${USE}`,
  'library.mjs': "export { leftovers, TempError, TempFile } from 'tempscope';",
  'copies.mjs': `
    import { createRequire } from 'node:module';
    import * as imported from 'tempscope';
    const require = createRequire(import.meta.url);
    const copies = [imported, require('tempscope'), require('tempscope/core'), require(process.argv[2])];
    for (const copy of copies) copy.TempFile.createSync();
    const errors = await Promise.all(copies.map((copy) => copy.TempFile.create({ mode: -1 }).catch((error) => error)));
    for (const { leftovers, TempError } of copies)
      console.log(leftovers().length, errors.every((error) => error instanceof TempError), new Error() instanceof TempError);`,
});

function build(entry, options) {
  const { buildSync } = createRequire(tool('esbuild/'))('esbuild');
  const common = { bundle: true, minify: true, platform: 'node', metafile: true, entryPoints: [join(folder, entry)] };
  const { metafile, warnings } = buildSync({ ...common, ...options });
  assert.deepEqual(warnings, []);
  return metafile;
}

/** Away from node_modules, so that the bundle has to be whole. */
function bundle(entry) {
  const outfile = TempDir.createSync().resolve('bundle.cjs');
  const [{ inputs }] = Object.values(build(entry, { outfile }).outputs);
  return { outfile, inputs: Object.keys(inputs) };
}

for (const [entry, most] of Object.entries(MOST_BYTES)) {
  test(`${entry} with only TempFile and TempDir holds no archive code, and works`, (t) => {
    const { outfile, inputs } = bundle(entry);
    const { size } = fs.statSync(outfile);
    t.diagnostic(`${size} bytes`);
    assert.deepEqual(
      inputs.filter((input) => /module\/(archive|pack)\/|yauzl|adm-zip|7z-wasm/.test(input)),
      [],
    );
    assert.ok(size <= most, `${size} bytes, where ${most} are allowed`);
    assert.equal(run(folder, process.execPath, [outfile]), 'text\n');
  });
}

test('with code splitting, a scratch folder loads only a part of that', (t) => {
  const { path: outdir } = TempDir.createSync({ files: { 'package.json': '{ "type": "module" }' } });
  const banner = { js: DOCUMENTED_BANNER };
  const { outputs } = build('import.mjs', { outdir, splitting: true, format: 'esm', banner });
  const loaded = new Set(Object.keys(outputs).filter((name) => name.endsWith('import.js')));
  for (const name of loaded) {
    for (const { path, kind, external } of outputs[name].imports)
      if (kind === 'import-statement' && !external) loaded.add(path);
  }
  const size = [...loaded].reduce((sum, name) => sum + outputs[name].bytes, 0);
  t.diagnostic(`${size} bytes`);
  assert.ok(loaded.size > 1 && size <= MOST_LOADED, `${size} bytes in ${loaded.size} files`);
  assert.equal(run(folder, process.execPath, [join(outdir, 'import.js')]), 'text\n');
});

test('import, require and a bundled copy share one registry and one TempError', () => {
  const printed = run(folder, process.execPath, ['copies.mjs', bundle('library.mjs').outfile]);
  assert.equal(printed, '4 true false\n'.repeat(4));
});
