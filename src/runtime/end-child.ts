// Ends a child process and waits for it by polling, because at exit the child's events can no longer arrive.
import type { ChildProcess } from 'node:child_process';
import { attempt } from '../base/attempt.js';
import { outputOf } from './command.js';
import { readdirSync, readFileSync } from './fs.js';
import { runSync, type Steps } from './steps.js';
import { IS_LINUX, IS_WINDOWS } from './system.js';

/** How long the child has after each signal. */
const GRACE_SECONDS = 1;
const POLL_MILLISECONDS = 10;

/** A negative `id` is that of a process group. The result is checked, since a test may have stubbed `process.kill`. */
const exists = (id: number): boolean => attempt(() => process.kill(id, 0)) === true;

/** Sends a child SIGTERM and then SIGKILL, and yields each time that it finds the child still running. Never throws. */
export type ChildEnder = () => Generator<void>;

/** Ends the children side by side, so that their waits do not add up. */
export function* endChildren(enders: readonly ChildEnder[]): Steps {
  for (let running = enders.map((end) => end()); ; yield POLL_MILLISECONDS) {
    running = running.filter((ending) => !ending.next().done);
    if (running.length === 0) return;
  }
}

/** Call it while `child` runs, because only then can we learn whether the child leads a process group. */
export function prepareToEnd(child: ChildProcess): ChildEnder {
  const { pid = 0 } = child;
  // Until Node has collected the exit status, no other process or group can have the child's id.
  const stillHasItsId = (): boolean => pid > 0 && child.exitCode === null && child.signalCode === null;
  // Node does not say whether a child is `detached`, but only then is there a group with its id.
  const wasDetached = !IS_WINDOWS && stillHasItsId() && exists(-pid);

  const idToSignal = (): number | undefined => {
    if (stillHasItsId()) return wasDetached ? -pid : pid;
    // A group can outlive its leader. If a new process has reused the leader's id, the group with that id is not ours.
    return wasDetached && !exists(pid) ? -pid : undefined;
  };
  const isRunning = (id = idToSignal()): boolean => id !== undefined && exists(id) && !isOnlyZombies(id);

  return function* (): Generator<void> {
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      const id = idToSignal();
      if (id === undefined) return;
      // Windows has no process groups and no SIGTERM, but `taskkill` ends a process together with its descendants.
      if (IS_WINDOWS)
        runSync(outputOf(`${process.env.SystemRoot}\\System32\\taskkill.exe`, '/pid', `${id}`, '/t', '/f'));
      attempt(() => (id < 0 ? process.kill(id, signal) : child.kill(signal)));
      for (const deadline = process.uptime() + GRACE_SECONDS; process.uptime() < deadline; yield) {
        if (!isRunning()) return;
      }
    }
  };
}

/**
 * Whether the process, or every process of the group, is a zombie. A child that has ended stays one until Node collects
 * its exit status, which Node cannot do while our synchronous code runs.
 */
function isOnlyZombies(id: number): boolean {
  if (IS_WINDOWS) return false;
  const rows = IS_LINUX
    ? readProcessRows(id)
    : runSync(outputOf('/bin/ps', '-A', '-o', 'pid=', '-o', 'stat=', '-o', 'ppid=', '-o', 'pgid=')).split('\n');
  const states = rows
    .map((row) => row.trim().split(/\s+/))
    .filter(([pid, , , group]) => Number(id < 0 ? group : pid) === Math.abs(id))
    .map(([, state]) => state);
  return states.length > 0 && states.every((state) => state?.startsWith('Z'));
}

/** Each row starts with a process's id, state, parent and group. Small containers have no `ps`. */
function readProcessRows(id: number): string[] {
  const pids = id > 0 ? [id] : (attempt(() => readdirSync('/proc')) ?? []).filter(Number);
  // The command's name, in brackets, is cut out because it may contain spaces.
  return pids.map((pid) => attempt(() => readFileSync(`/proc/${pid}/stat`, 'latin1').replace(/\(.*\)/s, '')) ?? '');
}
