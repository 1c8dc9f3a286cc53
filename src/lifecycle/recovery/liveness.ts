import { uptime } from 'node:os';
import { realNow } from '../../runtime/clock.js';
import { IS_NODE } from '../../runtime/host.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { IS_LINUX } from '../../runtime/system.js';
import { askSocket } from './liveness-socket.js';
import { isThisMachine, localMachineId } from './machine.js';
import { askStartTime, findProcess, isOutsideContainers, type Owner, thisProcess } from './owner.js';
import { isThreadGone } from './thread-file.js';

/** What an owner has left on the disk to be judged by. */
export interface Trace {
  owner: Owner;
  /** The folder that it wrote in. */
  folder: string;
  /** The path of its beacon, if it has one. */
  livenessFile?: string;
  /** Whether it has a beacon by now that the listing did not show. */
  hasNewLivenessFile(): boolean;
  /** When it last wrote there, in milliseconds since 1970. */
  lastWrite(): number;
}

export interface Inquiry {
  /** Ask about the thread that left the trace, which may have been terminated while its process goes on. */
  perThread?: boolean;
  /** Take no turn of the event loop and start no process. The verdict may then be `undecided`. */
  atOnce?: boolean;
  /** On macOS and Windows, start a process to learn whether the owner's id has passed to another. */
  thorough?: boolean;
}

/** `unknown`: there is no way to tell from here. `undecided`: there is, but not at once. */
export type Verdict = 'alive' | 'dead' | 'unknown' | 'undecided';

/** Covers rounding and small corrections of the clock. */
const START_MARGIN_SECONDS = 60;

/** The one test of whether an owner lives, for the sweep and the lock alike. It says `dead` only when that is certain. */
export function* judge(trace: Trace, inquiry: Inquiry = {}): Steps<Verdict> {
  return yield* (IS_LINUX ? judgeOnLinux : judgeElsewhere)(trace, inquiry);
}

function* judgeOnLinux(trace: Trace, { perThread, atOnce = false }: Inquiry): Steps<Verdict> {
  const { owner, livenessFile: beacon } = trace;
  const here = thisProcess();
  // The boot id is the same for every container of one kernel, whatever their host names.
  const isSameKernel = owner.boot === here.boot && here.boot !== '0';
  // Linux hands out a namespace's number again only once all its processes are gone.
  const isSameSpace = isSameKernel && owner.space === here.space && !here.space.startsWith('0.');
  const found = isSameSpace ? findProcess(owner) : undefined;
  if (found === 'gone') return 'dead';
  if (found === 'running' && !perThread) return 'alive';

  const answer = beacon === undefined ? 'unusable' : yield* askSocket(beacon, atOnce);
  if (answer === 'alive') return 'alive';
  // The socket of a live owner on another machine refuses too.
  if (isSameKernel && answer !== 'unusable') return answer === 'dead' ? 'dead' : 'undecided';
  if (found) return 'alive';
  return !isSameKernel && precedesThisBoot(trace) ? 'dead' : 'unknown';
}

function precedesThisBoot({ owner, folder, lastWrite }: Trace): boolean {
  const here = thisProcess();
  if (owner.boot === '0' || here.boot === '0' || !isThisMachine(owner.host, folder)) return false;
  // Containers made from one image share a host name and machine id, even on different machines.
  const isSure = owner.host === localMachineId() || (isOutsideContainers(owner) && isOutsideContainers(here));
  return isSure && lastWrite() < realNow() - uptime() * 1000;
}

function* judgeElsewhere(
  { owner, folder, livenessFile: beacon }: Trace,
  { thorough, perThread }: Inquiry,
): Steps<Verdict> {
  if (owner.boot !== '0' || owner.space !== '0') return 'unknown';
  // If the id differs, it may still be this machine under an earlier host name: a running process is then spared.
  const ifGone = isThisMachine(owner.host, folder) ? 'dead' : 'unknown';
  if (findProcess(owner) === 'gone') return ifGone;
  if (perThread && beacon !== undefined && isThreadGone(beacon)) return ifGone;
  // All of Node's threads agree on the start of their process, so an earlier one is that of another process.
  if (owner.pid === process.pid)
    return thisProcess().start > owner.start + (IS_NODE ? 1 : START_MARGIN_SECONDS) ? ifGone : 'alive';
  const started = thorough ? yield* startTimeOf(owner.pid) : NaN;
  return started > owner.start + START_MARGIN_SECONDS ? ifGone : 'alive';
}

const startTimeOf = (pid: number): Steps<number> =>
  slowCall(
    () => Number.NaN,
    () => askStartTime(pid),
  );

/** Whether what `trace` left may be removed. `olderThan` counts only for an owner that cannot be judged. */
export function isAbandoned(verdict: Verdict, trace: Trace, olderThan: number | undefined): boolean {
  if (verdict !== 'unknown') return verdict === 'dead';
  // In this order, since an owner makes its beacon before anything else and removes it last.
  return (
    olderThan !== undefined && !trace.hasNewLivenessFile() && realNow() - Math.floor(trace.lastWrite()) >= olderThan
  );
}
