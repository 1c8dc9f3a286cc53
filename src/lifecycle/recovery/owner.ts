import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { realNow } from '../../runtime/clock.js';
import { outputOf } from '../../runtime/command.js';
import { readFileSync, readlinkSync } from '../../runtime/fs.js';
import { IS_NODE } from '../../runtime/host.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_LINUX, IS_WINDOWS } from '../../runtime/system.js';

/** Tells one process from every other on its machine. Each part is `0` where the system does not give it. */
export interface ProcessIdentity {
  /** The kernel's id for this boot. */
  boot: string;
  /** The PID and time namespaces, outside which `pid` and `start` mean nothing. */
  space: string;
  pid: number;
  /** When the process began: clock ticks since boot on Linux, seconds since 1970 elsewhere. */
  start: number;
}

/** The process that wrote a record or took a lock. */
export interface Owner extends ProcessIdentity {
  /** The machine's id: see `machineIdIn`. */
  host: string;
}

/** The kernel gives its first PID namespace, the one outside all containers, this fixed number. */
const HOST_NAMESPACE = '4026531836';

let self: ProcessIdentity | undefined;

export function thisProcess(): ProcessIdentity {
  self ??= IS_LINUX
    ? describeSelfOnLinux()
    : { boot: '0', space: '0', pid: process.pid, start: Math.ceil(startInSeconds()) };
  return self;
}

/** Node notes the time when it starts. Working back from the uptime goes wrong once the machine has slept. */
function startInSeconds(): number {
  if (IS_NODE) return process.getBuiltinModule('node:perf_hooks').performance.timeOrigin / 1000;
  return realNow() / 1000 - process.uptime();
}

export function isSameProcess(a: ProcessIdentity, b: ProcessIdentity): boolean {
  return a.boot === b.boot && a.space === b.space && a.pid === b.pid && a.start === b.start;
}

export function isOutsideContainers({ boot, space }: ProcessIdentity): boolean {
  return boot !== '0' && space.startsWith(`${HOST_NAMESPACE}.`);
}

function describeSelfOnLinux(): ProcessIdentity {
  const bootId = attempt(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')) ?? '';
  const namespace = (kind: string): string =>
    attempt(() => readlinkSync(`/proc/self/ns/${kind}`).replace(/\D/g, '')) ?? '0';
  const status = readStatus('self');
  return {
    boot: bootId.replaceAll('-', '').slice(0, 16) || '0',
    space: `${namespace('pid')}.${namespace('time')}`,
    pid: process.pid,
    // A /proc that was mounted for another PID namespace describes other processes.
    start: status?.pid === process.pid ? status.start : 0,
  };
}

function readStatus(pid: number | 'self'): { pid: number; isZombie: boolean; start: number } | undefined {
  const text = attempt(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  if (!text) return undefined;
  // The command name before these fields may itself hold spaces and brackets.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  // A zombie counts as ended only once its other threads have gone, since one of them may be finishing a write.
  const isZombie = (fields[0] === 'Z' || fields[0] === 'X') && Number(fields[17]) <= 1;
  return { pid: Number.parseInt(text, 10), isZombie, start: Number(fields[19]) };
}

/**
 * Looks for a process of this machine and PID namespace. `pid-in-use` means that some process has its id, and that
 * there is no cheap way to tell whether it is the same one.
 */
export function findProcess({ pid, start }: ProcessIdentity): 'running' | 'gone' | 'pid-in-use' {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (hasCode(error, 'ESRCH')) return 'gone';
  }
  const status = IS_LINUX && thisProcess().start !== 0 && start !== 0 ? readStatus(pid) : undefined;
  if (!status) return 'pid-in-use';
  return status.isZombie || status.start !== start ? 'gone' : 'running';
}

/** For systems without /proc: asks `ps` or PowerShell. `start` is in seconds since 1970, or NaN if unknown. */
export function* askSystemAbout(pid: number): Steps<{ isZombie: boolean; start: number }> {
  if (IS_WINDOWS) {
    const powershell = `${process.env.SystemRoot}\\System32\\WindowsPowerShell\\v1.0\\powershell.exe`;
    const script = `(Get-Process -Id ${pid}).StartTime.ToUniversalTime().ToString('s')`;
    const time = yield* outputOf(powershell, '-NoProfile', '-Command', script);
    return { isZombie: false, start: Date.parse(`${time}Z`) / 1000 };
  }
  // For example "Ss+  Thu Mar  5 09:41:07 2026".
  const line = yield* outputOf('/bin/ps', '-o', 'stat=', '-o', 'lstart=', '-p', String(pid));
  return { isZombie: line.startsWith('Z'), start: Date.parse(`${line.replace(/^\S+/, '')} UTC`) / 1000 };
}
