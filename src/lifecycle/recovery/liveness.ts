import { uptime } from 'node:os';
import { attempt } from '../../base/attempt.js';
import { lstatIfExists } from '../../disk/identity.js';
import { realNow } from '../../runtime/clock.js';
import { readdirSync } from '../../runtime/fs.js';
import { IS_NODE } from '../../runtime/host.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_LINUX } from '../../runtime/system.js';
import { askSocket, canAskSocket } from './liveness-socket.js';
import { isThisMachine, localMachineId } from './machine.js';
import { askSystemAbout, findProcess, isOutsideContainers, thisProcess } from './owner.js';
import { groupByOwner, type OwnerFiles, pathIn } from './record-format.js';
import { isThreadGone } from './thread-file.js';

export interface Inquiry {
  /** Ask about the thread that made the files, which may have been terminated while its process goes on. */
  perThread?: boolean;
  /** Take no turn of the event loop and start no process. The verdict may then be `undecided`. */
  atOnce?: boolean;
  /** If a process has the owner's id, make sure that it is the owner, even if that takes starting a child process. */
  thorough?: boolean;
}

/** `unknown`: there is no way to tell from here. `undecided`: there is, but not at once. */
export type Verdict = 'alive' | 'dead' | 'unknown' | 'undecided';

/**
 * A process with the owner's id that started this much later than the owner is a different one. macOS and Windows store
 * a fixed start time. The BSDs shift it whenever the clock is set, and Bun and Deno let us only estimate ours.
 */
const START_MARGIN_SECONDS = IS_NODE && ['darwin', 'win32'].includes(process.platform) ? 1 : 60;

/** The one test of whether an owner lives, for the sweep and the lock alike. It says `dead` only when that is certain. */
export function judge(files: OwnerFiles, inquiry: Inquiry): Steps<Verdict> {
  return (IS_LINUX ? judgeOnLinux : judgeElsewhere)(files, inquiry);
}

function* judgeOnLinux(files: OwnerFiles, { perThread, atOnce, thorough = false }: Inquiry): Steps<Verdict> {
  const { owner, livenessFile: socket } = files;
  const here = thisProcess();
  // The boot id is the same for every container of one kernel, whatever their host names.
  const isSameKernel = owner.boot === here.boot && here.boot !== '0';
  // Linux hands out a namespace's number again only once all its processes are gone.
  const isSameSpace = isSameKernel && owner.space === here.space && !here.space.startsWith('0.');
  const found = isSameSpace ? findProcess(owner) : undefined;
  if (found === 'gone') return 'dead';
  if (found === 'running' && !perThread) return 'alive';

  if (socket !== undefined && canAskSocket(socket)) {
    if (atOnce) return isSameKernel || precedesThisBoot(files) ? 'undecided' : 'unknown';
    const answer = yield* askSocket(socket, thorough || !found);
    // A refusal counts only on one kernel: on a shared disk, the socket of a live owner elsewhere refuses too.
    if (answer === 'alive' || (answer === 'dead' && isSameKernel)) return answer;
  }
  if (found) return 'alive';
  return !isSameKernel && precedesThisBoot(files) ? 'dead' : 'unknown';
}

/** Whether the files were written on this machine before it last started, so that their owner must be dead. */
function precedesThisBoot(files: OwnerFiles): boolean {
  const { owner, folder } = files;
  const here = thisProcess();
  if (owner.boot === '0' || here.boot === '0' || !isThisMachine(owner.host, folder)) return false;
  // Containers made from one image share a host name and machine id, even on different machines.
  const isSure = owner.host === localMachineId() || (isOutsideContainers(owner) && isOutsideContainers(here));
  return isSure && lastWrite(files) < realNow() - uptime() * 1000;
}

function* judgeElsewhere(
  { owner, folder, livenessFile }: OwnerFiles,
  { thorough, perThread }: Inquiry,
): Steps<Verdict> {
  if (owner.boot !== '0' || owner.space !== '0') return 'unknown';
  // Another machine id may be this machine's under an earlier host name, so such an owner can be alive, but never dead.
  const ifGone = isThisMachine(owner.host, folder) ? 'dead' : 'unknown';
  if (findProcess(owner) === 'gone') return ifGone;
  if (perThread && livenessFile !== undefined && isThreadGone(livenessFile)) return ifGone;
  // The owner has our process id. It is another thread of ours, unless it started earlier and the id has been reused.
  if (owner.pid === process.pid)
    return thisProcess().start > owner.start + (IS_NODE ? 1 : START_MARGIN_SECONDS) ? ifGone : 'alive';
  if (!thorough) return 'alive';
  const { isZombie, start } = yield* askSystemAbout(owner.pid);
  return isZombie || start > owner.start + START_MARGIN_SECONDS ? ifGone : 'alive';
}

/** Whether what the owner left may be removed. `olderThan` counts only for an owner that cannot be judged. */
export function isAbandoned(verdict: Verdict, files: OwnerFiles, olderThan: number | undefined): boolean {
  if (verdict !== 'unknown') return verdict === 'dead';
  return olderThan !== undefined && !hasNewLivenessFile(files) && realNow() - Math.floor(lastWrite(files)) >= olderThan;
}

/** A live owner may have made its socket just after the folder was listed. */
function hasNewLivenessFile({ folder, stem, livenessFile }: OwnerFiles): boolean {
  const names = attempt(() => readdirSync(folder))?.filter((name) => name.startsWith(`${stem}.`)) ?? [];
  const latest = groupByOwner(folder, names)[0]?.livenessFile;
  return latest !== undefined && latest !== livenessFile;
}

/** In milliseconds since 1970. */
function lastWrite(files: OwnerFiles): number {
  const paths = files.suffixes.map((suffix) => pathIn(files, suffix));
  if (paths.length === 0 && files.livenessFile) paths.push(files.livenessFile);
  // A file that has gone since the listing shows that someone is active, so it counts as the newest possible write.
  return Math.max(...paths.map((path) => lstatIfExists(path, { bigint: false })?.mtimeMs ?? Infinity));
}
