import { writeSync } from 'node:fs';
import { runInThisContext } from 'node:vm';
import { attempt } from '../base/attempt.js';
import { printable } from '../base/text.js';

/** The real globals. Jest gives each test file its own, with a copy of `process` that never exits or gets a signal. */
export const hostGlobal: typeof globalThis = attempt(() => runInThisContext('globalThis')) ?? globalThis;
export const hostProcess: NodeJS.Process = hostGlobal.process ?? process;

export const IS_NODE: boolean = !process.versions.bun && !process.versions.deno;

/** Loading it takes milliseconds, which a program that imports us and makes nothing should not pay. */
export const loadCrypto = (): typeof import('node:crypto') => hostProcess.getBuiltinModule('node:crypto');

export function isMainThread(): boolean {
  return hostProcess.getBuiltinModule('node:worker_threads').isMainThread;
}

/** Prints a line on stderr, at once: at exit there is no later turn in which a stream could flush. */
export function tell(message: string, detail = ''): void {
  attempt(() => writeSync(2, `tempscope: ${printable(message)}\n${detail && `${detail}\n`}`));
}

/** Emits a process warning, which a program can listen for or silence. */
export function warn(message: string, code: string, detail?: string): void {
  process.emitWarning(printable(message), { type: 'TempscopeWarning', code, detail });
}
