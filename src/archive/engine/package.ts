import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { readFileSync } from '../../runtime/fs.js';
import type { EngineCode } from './protocol.js';

export const PACKAGE = '7z-wasm';

declare const WebAssembly: { compile(bytes: Uint8Array): Promise<object> };

let loading: Promise<EngineCode> | undefined;

/**
 * Returns the path of the package's script, or throws if it is not installed. Its licence keeps it out of bundles, so
 * it is looked up in a way that no bundler follows. A bundle that is an ES module has no `__filename`.
 */
export function findPackage(): string {
  const from = typeof __filename === 'string' ? __filename : (process.argv[1] as string);
  return Reflect.apply(createRequire, undefined, [from]).resolve(PACKAGE);
}

/** Compiles the engine once for all workers, which then also share the code that gets optimised as it runs. */
export function loadEngine(scriptPath: string): Promise<EngineCode> {
  const load = async (): Promise<EngineCode> => {
    const compiling = WebAssembly.compile(readFileSync(join(dirname(scriptPath), '7zz.wasm')));
    return { wasm: await compiling, script: readFileSync(scriptPath, 'utf8') };
  };
  loading ??= load().catch((error) => {
    loading = undefined;
    throw error;
  });
  return loading;
}
