import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { parse } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { hasCode, messageOf } from '../../base/errors.js';
import { runtimeCommand } from '../../runtime/command.js';
import { hostProcess, isMainThread, warn } from '../../runtime/host.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { thisProcess } from './owner.js';
import { processPart } from './record-format.js';

// Starts the child processes that sweep for this one. A guardian waits until we die, and then sweeps our records. A
// sweeper starts at once, and sweeps the records of owners that are already dead.

/** src/sweeper-program.ts, bundled by the build. */
declare const SWEEPER_PROGRAM: string;
// The build inlines the whole program at each use of that name, so this is its only use.
const program = (): string => SWEEPER_PROGRAM;

/**
 * The guardian waits as a shell script, which needs far less memory than Node, and starts Node only if records may be
 * left. The first record folder is in a variable. The others arrive on stdin, one JSON string a line, for Node.
 */
const WAIT_IN_SHELL = `others=
while read -r line; do others="$others$line
"; done
has_records() { set -- "$TEMPSCOPE_WATCH_FOLDER"/*"$TEMPSCOPE_WATCH_STEM"*; [ -e "$1" ]; }
while [ -e "/proc/$PPID/exe" ] && has_records; do sleep 0.2 || break; done
if has_records || [ -n "$others" ]; then printf %s "$others" | "$@"; fi`;

/** A session of its own, so that a kill of our process group spares it, and a working folder that nobody removes. */
const apartFromUs = (folder: string): SpawnOptions => ({ detached: true, cwd: parse(folder).root, windowsHide: true });

/** A process that sweeps our records once the pipe to it closes, which it does however we die. */
export class Guardian {
  readonly #token: string;
  readonly #folders = new Set<string>();
  #child: ChildProcess | undefined;

  constructor(token: string) {
    this.#token = token;
  }

  /** The process starts with the first record folder. */
  watch(folder: string): void {
    if (this.#folders.has(folder)) return;
    this.#folders.add(folder);
    if (this.#folders.size === 1) this.#child = startGuardian(folder, this.#token);
    else this.#child?.stdin?.write(`${JSON.stringify(folder)}\n`);
  }

  stop(): void {
    this.#child?.kill();
  }
}

function startGuardian(folder: string, token: string): ChildProcess | undefined {
  const report = (error: unknown): void => {
    const why = hasCode(error, 'ERR_ACCESS_DENIED') ? 'it needs --allow-child-process.' : messageOf(error);
    warn(`The guardian did not start: ${why}`, 'TEMPSCOPE_GUARDIAN');
  };
  try {
    const { env, ...runtime } = runtimeCommand(program());
    // After `seteuid`, a shell would change back to the real user.
    const canUseShell = !IS_WINDOWS && process.getuid?.() === process.geteuid?.() && existsSync('/bin/sh');
    const shell = canUseShell ? ['/bin/sh', '-c', WAIT_IN_SHELL, 'tempscope-guardian'] : [];
    const [command, ...args] = [...shell, runtime.command, ...runtime.args];
    // The main thread's guardian covers the records of all threads.
    const stemPart = processPart(thisProcess()) + (isMainThread() ? '' : token);
    const child = hostProcess.getBuiltinModule('node:child_process').spawn(command as string, args, {
      ...apartFromUs(folder),
      stdio: ['pipe', 'ignore', 'ignore'],
      env: { ...env, TEMPSCOPE_WATCH_FOLDER: folder, TEMPSCOPE_WATCH_STEM: stemPart },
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
export function startSweeper(folder: string, within: string | undefined, waitFor?: number): void {
  // The child would not be bound by the permissions that this process was given.
  if ('permission' in hostProcess && hostProcess.permission) return;
  attempt(() => {
    const { command, args, env } = runtimeCommand(program());
    const { spawn, spawnSync } = hostProcess.getBuiltinModule('node:child_process');
    const options = {
      ...apartFromUs(folder),
      stdio: 'ignore',
      env: { ...env, TEMPSCOPE_SWEEP_FOLDER: folder, TEMPSCOPE_SWEEP_WITHIN: within },
    } as const;
    if (waitFor === undefined) spawn(command, args, options).on('error', ignore).unref();
    else spawnSync(command, args, { ...options, timeout: waitFor });
  });
}
