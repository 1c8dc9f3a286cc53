// Builds dist/: the CommonJS package, an ES build for bundlers, the vitest entry point, and the declarations.
import { execFileSync } from 'node:child_process';
import { appendFileSync, chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, isAbsolute } from 'node:path';
import { build } from 'rolldown';
import { constants } from './constants.mjs';
import { requireAsChunk, requireAsImport } from './plugins.mjs';

const LIBRARIES = { index: 'src/index.ts', core: 'src/core.ts', 'http/index': 'src/http/index.ts' };
const common = { platform: 'node', external: (id) => !id.startsWith('.') && !isAbsolute(id) };
const define = await constants();
const forCoverage = process.argv.includes('--for-coverage');

rmSync('dist', { recursive: true, force: true });

// One CommonJS build serves both `import` and `require`. Its lazy chunks use `require` because Jest has no `import()`.
await build({
  ...common,
  input: { ...LIBRARIES, cli: 'src/cli/main.ts', 'vitest/support': 'src/vitest/support.ts' },
  plugins: [requireAsChunk],
  // Dead code has to stay, to show up as never run.
  treeshake: !forCoverage,
  transform: { target: 'es2023', define },
  output: {
    dir: 'dist',
    format: 'cjs',
    dynamicImportInCjs: false,
    strict: true,
    sourcemap: forCoverage && 'hidden',
    comments: false,
    // A single character outside ASCII makes V8 keep the whole file at two bytes a character, which loads more slowly.
    charset: 'ascii',
    chunkFileNames: 'chunk-[name].js',
    // Each file costs start-up time, so all that an import loads is one chunk, and all that a zip needs is another.
    // A group takes in what it imports.
    codeSplitting: {
      groups: [
        // Archives and publishing would load each other for the three small files that both use.
        { name: 'core', test: /src[\\/](index|disk[\\/](attributes|read-only)|publish[\\/]names)\.ts$/ },
        { name: 'publish', test: /src[\\/]publish[\\/](merge|replace)\.ts$/ },
        { name: 'archive', test: /extract-into\.ts$/ },
      ],
    },
  },
});
chmodSync('dist/cli.js', 0o755);

// For bundlers, which ask for the `module` condition. It keeps the files of src/, so they can drop each unused one.
await build({
  ...common,
  input: LIBRARIES,
  plugins: [requireAsImport],
  checks: { ineffectiveDynamicImport: false },
  treeshake: { moduleSideEffects: false },
  transform: { target: 'es2023', define: { ...define, __filename: 'import.meta.filename' } },
  output: {
    dir: 'dist/module',
    format: 'esm',
    preserveModules: true,
    preserveModulesRoot: 'src',
    entryFileNames: '[name].mjs',
    // Its stand-in would import `createRequire`, which clashes with the banner that esbuild's users add.
    polyfillRequire: false,
    comments: false,
  },
});
// `import tempscope from 'tempscope'` works with the CommonJS build, so it has to work in a bundle too.
for (const name of Object.keys(LIBRARIES)) {
  appendFileSync(`dist/module/${name}.mjs`, `export * as default from './${basename(name)}.mjs';\n`);
}

// vitest can only be imported, so its entry point is an ES module.
await build({
  ...common,
  input: 'src/vitest/index.mts',
  external: (_id, importer) => importer !== undefined,
  makeAbsoluteExternalsRelative: false,
  output: { file: 'dist/vitest/index.mjs', format: 'esm', comments: false },
});

execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], { stdio: 'inherit' });

// The source exports the class TempFile through a constant. The declarations must export the class, or users could
// not name it in declarations of their own.
const core = readFileSync('dist/core.d.ts', 'utf8').replace('PublicTempFile as TempFile, ', '');
writeFileSync('dist/core.d.ts', `${core}export { TempFile } from './resources/temp-file.js';\n`);
