import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, isAbsolute, join } from 'node:path';
import { brotliCompressSync } from 'node:zlib';
import { build } from 'rolldown';
import { asciiOnly, defaultExport, lazyRequire, requireAsImport, shortBuiltinCalls } from './plugins.mjs';

const common = { platform: 'node', external: (id) => !id.startsWith('.') && !isAbsolute(id) };
const inSource = (pattern) => (id) => new RegExp(`/src/(${pattern})`).test(id.replaceAll('\\', '/'));
const isCore = inSource(
  'sweep.ts|base/|bytes/|lifecycle/|download/(options|temp-file)|resources/(?!persist)|archive/(index|api/(?!context|file-name|limits))|pack/index',
);

rmSync('dist', { recursive: true, force: true });

/** The guardian and the writer thread travel as strings, so that they still run after an application has bundled us. */
async function asString(input) {
  const { output } = await build({ ...common, input, output: { format: 'cjs', minify: true }, write: false });
  return JSON.stringify(input.endsWith('sweeper-program.ts') ? compressed(output[0].code) : output[0].code);
}

/** Every user loads the sweeper's text, and it reaches its process in a variable, which Windows limits to 32 kB. */
function compressed(program) {
  const bytes = `Buffer.from('${brotliCompressSync(program).toString('base64')}','base64')`;
  return `new Function('require',require('node:zlib').brotliDecompressSync(${bytes}).toString())(require)`;
}

/** `sweeper-program.ts` becomes the constant `SWEEPER_PROGRAM`, and so on. */
const programs = {};
for (const file of readdirSync('src', { recursive: true }).filter((name) => name.endsWith('-program.ts'))) {
  programs[basename(file, '.ts').toUpperCase().replaceAll('-', '_')] = await asString(join('src', file));
}

const libraries = { index: 'src/index.ts', core: 'src/core.ts', 'http/index': 'src/http/index.ts' };
const transform = {
  target: 'es2023',
  define: { VERSION: JSON.stringify(JSON.parse(readFileSync('package.json', 'utf8')).version), ...programs },
};

// One CommonJS build serves both `import` and `require`. Its lazy chunks use `require` because Jest has no `import()`.
await build({
  ...common,
  input: { ...libraries, cli: 'src/cli/main.ts', 'vitest/support': 'src/vitest/support.ts' },
  plugins: [lazyRequire, asciiOnly],
  transform,
  output: {
    dir: 'dist',
    format: 'cjs',
    dynamicImportInCjs: false,
    strict: true,
    comments: false,
    chunkFileNames: 'chunk-[name].js',
    // Each file costs start-up time, so what a temp file needs is one chunk, and what an ordinary zip needs another.
    codeSplitting: {
      groups: [
        { name: 'core', test: isCore },
        // A group takes in what it imports, so without this one, publishing would load the archive code.
        { name: 'disk', test: inSource('disk/|runtime/|publish/names') },
        { name: 'archive', test: inSource('archive/extract/extract-into') },
        { name: 'publish', test: inSource('resources/persist|publish/merge-into') },
      ],
    },
  },
});
chmodSync('dist/cli.js', 0o755);

// For bundlers, which ask for the `module` condition. They drop a chunk that is not used, with its dependencies.
await build({
  ...common,
  input: libraries,
  plugins: [requireAsImport, shortBuiltinCalls, defaultExport],
  checks: { ineffectiveDynamicImport: false },
  treeshake: { moduleSideEffects: false },
  transform,
  output: {
    dir: 'dist/module',
    format: 'esm',
    entryFileNames: '[name].mjs',
    chunkFileNames: 'chunk-[name].mjs',
    codeSplitting: {
      groups: [
        // A group takes in what it imports, so the first two are exactly what `TempFile` and `TempDir` can reach.
        { name: 'core', test: inSource('(resources|download)/(temp-file|temp-dir)') },
        // What `persist` and `download` load on first use. Their own two files stay outside, since `import()` of this
        // chunk would keep all its exports in a bundle.
        { name: 'on-demand', test: inSource('publish/replace|download/download') },
        { name: 'scope', test: inSource('resources/(temp-scope|helpers)') },
        { name: 'spool', test: inSource('resources/temp-spool') },
        { name: 'sweep', test: inSource('sweep.ts') },
        { name: 'archive', test: inSource('archive/|pack/|publish/once') },
      ],
    },
    comments: false,
  },
});

// vitest can only be imported, so its entry point is the one ES module.
await build({
  ...common,
  input: 'src/vitest/index.mts',
  external: (_id, importer) => importer !== undefined,
  makeAbsoluteExternalsRelative: false,
  output: { file: 'dist/vitest/index.mjs', format: 'esm', comments: false },
});

execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], { stdio: 'inherit' });
