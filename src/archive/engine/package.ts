// Finds and loads the optional package that holds the 7-Zip engine. Its licence keeps it out of bundles, so it is never
// imported: its files are read from wherever it is installed.
import { isAbsolute, resolve } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { realPath } from '../../disk/real-path.js';
import { readFileSync } from '../../runtime/fs.js';
import type { EngineCode } from './protocol.js';

export const PACKAGE = '7z-wasm';

/** The paths of the package's two files that we use. */
export interface EngineFiles {
  script: string;
  wasm: string;
}

declare const WebAssembly: { compile(bytes: Uint8Array): Promise<object> };

let loading: Promise<EngineCode> | undefined;

/** Throws if the package is not installed. */
export function findPackage(): EngineFiles {
  try {
    // A tracer such as @vercel/nft, which chooses the files for a serverless host, can work out paths of this form
    // even in a bundle. A bundler that follows the `require.resolve` takes only the manifest.
    const manifest = require.resolve('7z-wasm/package.json');
    const files = { script: resolve(`${manifest}/../7zz.umd.js`), wasm: resolve(`${manifest}/../7zz.wasm`) };
    if (isAbsolute(manifest)) return files;
  } catch {
    // A bundle may have no `require`, or one that answers with an id in place of a path.
  }
  const script = findScriptFromBundle();
  return { script, wasm: resolve(script, '../7zz.wasm') };
}

function findScriptFromBundle(): string {
  // An imported `createRequire` would be rewritten by webpack, and would clash with the usual banner of esbuild.
  const { createRequire } = process.getBuiltinModule('node:module');
  const besideThisFile = attempt(() => createRequire(__filename).resolve(PACKAGE));
  // Some bundles do not know their own path. The program's may be a link in node_modules/.bin.
  return besideThisFile ?? createRequire(realPath(process.argv[1] ?? process.execPath)).resolve(PACKAGE);
}

/** Compiles the engine once for all workers, which then also share the code that gets optimised as it runs. */
export function loadEngine(files: EngineFiles): Promise<EngineCode> {
  const load = async (): Promise<EngineCode> => ({
    wasm: await WebAssembly.compile(readFileSync(files.wasm)),
    script: readFileSync(files.script, 'utf8'),
  });
  loading ??= load().catch((error) => {
    loading = undefined;
    throw error;
  });
  return loading;
}
