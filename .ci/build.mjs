import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, rmSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { build } from 'rolldown';

const isPackage = (id) => !id.startsWith('.') && !isAbsolute(id);
const common = { platform: 'node', external: isPackage };

rmSync('dist', { recursive: true, force: true });

// The guardian travels as a string, so that it still runs after an application has bundled us.
const guardian = await build({
  ...common,
  input: 'src/lifecycle/guardian-program.ts',
  output: { format: 'cjs', minify: true },
  write: false,
});

// One CommonJS build serves both `import` and `require`. Its lazy chunks use `require` because Jest has no `import()`.
await build({
  ...common,
  input: Object.fromEntries(
    Object.entries({ index: 'src/index.ts', 'http/index': 'src/http/index.ts', cli: 'src/cli/main.ts' }).filter(
      ([, f]) => existsSync(f),
    ),
  ),
  transform: { target: 'node20.19', define: { GUARDIAN_PROGRAM: JSON.stringify(guardian.output[0].code) } },
  output: {
    dir: 'dist',
    format: 'cjs',
    dynamicImportInCjs: false,
    strict: true,
    comments: false,
    chunkFileNames: 'chunk-[name].js',
  },
});
if (existsSync('dist/cli.js')) chmodSync('dist/cli.js', 0o755);

// vitest can only be imported, so its entry point is the one ES module.
if (existsSync('src/vitest/index.mts'))
  await build({
    ...common,
    input: 'src/vitest/index.mts',
    external: (id) => isPackage(id) || id === '../index.js',
    output: { file: 'dist/vitest/index.mjs', format: 'esm', paths: () => '' },
  });

execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], { stdio: 'inherit' });
