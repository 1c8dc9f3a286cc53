import { attempt } from '../base/attempt.js';
import { hostProcess } from './host.js';
import { type Steps, slowCall } from './steps.js';

/** Runs the program in an environment variable, so that `ps` does not show its text. Works as CommonJS and as ESM. */
const LOADER = 'new Function("require",process.env.TEMPSCOPE_PROGRAM)(process.getBuiltinModule)';

/** How to run the JavaScript `program` in a new process of this runtime. It throws where that cannot be done. */
export function runtimeCommand(program: string): { command: string; args: string[]; env: NodeJS.ProcessEnv } {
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

/** What a system command prints, with dates in English and UTC. Empty if the command fails. */
export function outputOf(command: string, ...args: string[]): Steps<string> {
  const { execFile, execFileSync } = hostProcess.getBuiltinModule('node:child_process');
  const env = { ...process.env, LC_ALL: 'C', TZ: 'UTC' };
  const options = { env, encoding: 'utf8', stdio: 'pipe', timeout: 10_000, windowsHide: true } as const;
  return slowCall(
    () => attempt(() => execFileSync(command, args, options).trim()) ?? '',
    () =>
      new Promise<string>((resolve) => {
        execFile(command, args, options, (error, stdout) => resolve(error ? '' : stdout.trim()));
      }).catch(() => ''),
  );
}
