import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { basename, parse } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { hasCode, messageOf } from '../../base/errors.js';
import { runtimeCommand } from '../../runtime/command.js';
import { hostProcess, isMainThread, warn } from '../../runtime/host.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { Journal } from './journal.js';
import { TOKEN_LENGTH } from './record-format.js';

// The two ways in which another process sweeps for this one: the guardian waits for our death, and a sweeper does not.

/** src/sweeper-program.ts, bundled by the build. */
declare const SWEEPER_PROGRAM: string;
// The build pastes the text wherever that name is used, so it is used once.
const program = (): string => SWEEPER_PROGRAM;

/** A shell waits in a fraction of a runtime's memory, and starts the runtime only if records are left. */
const WAIT_IN_SHELL = `read -r line
has_records() { set -- "$TEMPSCOPE_WATCH_FOLDER/$TEMPSCOPE_WATCH_PREFIX"*; [ -e "$1" ]; }
while [ -e "/proc/$PPID/exe" ] && has_records; do sleep 0.2 || break; done
has_records && TEMPSCOPE_PIPE_CLOSED=1 exec "$@"`;

/** A session of its own, so that a kill of our process group spares it, and a working folder that nobody removes. */
const apartFromUs = (folder: string): SpawnOptions => ({ detached: true, cwd: parse(folder).root, windowsHide: true });

/** Starts a process that sweeps our records once the pipe to it closes, which it does however we die. */
export function startGuardian(journal: Journal): ChildProcess | undefined {
  const report = (error: unknown): void => {
    const why = hasCode(error, 'ERR_ACCESS_DENIED') ? 'it needs --allow-child-process.' : messageOf(error);
    warn(`The guardian did not start: ${why}`, 'TEMPSCOPE_GUARDIAN');
  };
  try {
    const { env, ...runtime } = runtimeCommand(program());
    const shell = !IS_WINDOWS && existsSync('/bin/sh') ? ['/bin/sh', '-c', WAIT_IN_SHELL, 'tempscope-guardian'] : [];
    const [command, ...args] = [...shell, runtime.command, ...runtime.args];
    // The main thread's guardian covers the records of all threads.
    const prefix = basename(journal.stem).slice(0, isMainThread() ? -TOKEN_LENGTH : undefined);
    const child = hostProcess.getBuiltinModule('node:child_process').spawn(command as string, args, {
      ...apartFromUs(journal.folder),
      stdio: ['pipe', 'ignore', 'ignore'],
      env: { ...env, TEMPSCOPE_WATCH_FOLDER: journal.folder, TEMPSCOPE_WATCH_PREFIX: prefix },
    });
    child.on('error', report).unref();
    (child.stdin as Socket | null)?.on('error', ignore).unref?.();
    return child;
  } catch (error) {
    report(error);
    return undefined;
  }
}

/**
 * Starts a process that sweeps the records in `folder`. With `waitFor`, it waits that many milliseconds at most for it.
 * Where no process can start, the work is left to a later sweep.
 */
export function startSweeper(folder: string, waitFor?: number): void {
  // The child would not be bound by the permissions that this process was given.
  if ('permission' in hostProcess && hostProcess.permission) return;
  attempt(() => {
    const { command, args, env } = runtimeCommand(program());
    const { spawn, spawnSync } = hostProcess.getBuiltinModule('node:child_process');
    const options = {
      ...apartFromUs(folder),
      stdio: 'ignore',
      env: { ...env, TEMPSCOPE_SWEEP_FOLDER: folder },
    } as const;
    if (waitFor === undefined) spawn(command, args, options).on('error', ignore).unref();
    else spawnSync(command, args, { ...options, timeout: waitFor });
  });
}
