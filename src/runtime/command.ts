import { attempt } from '../base/attempt.js';
import { hostProcess } from './host.js';

/** Runs the program in an environment variable, so that `ps` does not show its text. Works as CommonJS and as ESM. */
const LOADER = 'new Function("require",process.env.TEMPSCOPE_PROGRAM)(process.getBuiltinModule)';

export interface Command {
  command: string;
  args: string[];
  env: NodeJS.ProcessEnv;
}

/** How to run the JavaScript `program` in a new process of this runtime. It throws where that cannot be done. */
export function runtimeCommand(program: string): Command {
  const { execPath, versions } = hostProcess;
  const deno = (globalThis as { Deno?: { build: { standalone?: boolean } } }).Deno;
  const isSea = attempt(() => hostProcess.getBuiltinModule('node:sea').isSea());
  // In a single executable, execPath would start the whole application again.
  if (isSea || 'pkg' in hostProcess || deno?.build.standalone) throw new Error('a single executable cannot run it.');
  return {
    command: execPath,
    args: [versions.deno ? 'eval' : '-e', LOADER],
    env: {
      ...hostProcess.env,
      // The application's preloads and coverage are not meant for this program.
      NODE_OPTIONS: '',
      NODE_V8_COVERAGE: '',
      // Electron and a compiled Bun program then act as a plain runtime.
      ELECTRON_RUN_AS_NODE: '1',
      BUN_BE_BUN: '1',
      TEMPSCOPE_PROGRAM: program,
    },
  };
}
