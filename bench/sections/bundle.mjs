// How much of tempscope ends up in a bundle of a program that uses only `TempFile` and `TempDir`.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { table } from '../harness/index.mjs';

export const order = 95;

const ROOT = join(import.meta.dirname, '../..');
const USE = 'TempFile.create(); TempDir.create();';
const IMPORTING = `import { TempDir, TempFile } from 'tempscope'; ${USE}`;

const ROWS = [
  ["`import { … } from 'tempscope'`", IMPORTING],
  ['The same with `--splitting`, counting what loads at the start', IMPORTING, { splitting: true, format: 'esm' }],
  ["`require('tempscope/core')`", `const { TempDir, TempFile } = require('tempscope/core'); ${USE}`],
  ["`require('tmp')`, for comparison", "require('tmp').fileSync();"],
];

function bytesAtStart({ buildSync }, contents, options) {
  const common = { bundle: true, minify: true, platform: 'node', metafile: true, write: false, outdir: 'out' };
  const stdin = { contents, resolveDir: ROOT };
  // Outside node_modules, esbuild warns of each import that it drops.
  const { outputs } = buildSync({ ...common, ...options, stdin, logLevel: 'error' }).metafile;
  const loaded = new Set(['out/stdin.js']);
  for (const name of loaded) {
    for (const { path, kind, external } of outputs[name].imports)
      if (kind === 'import-statement' && !external) loaded.add(path);
  }
  return [...loaded].reduce((sum, name) => sum + outputs[name].bytes, 0);
}

export default async () => {
  const row = table('Size of `TempFile` and `TempDir` after `esbuild --bundle --minify`', 'The program has', 'Size');
  let esbuild;
  try {
    esbuild = createRequire(join(ROOT, '.ci/tools/'))('esbuild');
  } catch {
    return row('All', 'Skipped: run `npm ci` in `.ci/tools` first');
  }
  for (const [title, ...program] of ROWS) row(title, `${Math.round(bytesAtStart(esbuild, ...program) / 1000)} kB`);
};
