// A liveness socket is a Unix socket that listens beside a record or a lock, and carries no data. The kernel refuses
// connections to it from the moment that its owner is gone, which shows across containers where a process id does not.
import { type BigIntStats, constants, fstatSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { shortHash } from '../../base/text.js';
import { usingDescriptorSync } from '../../disk/descriptor.js';
import { isGone, lstatIfExists } from '../../disk/identity.js';
import { O_PATH, upperLayerOf } from '../../disk/mount.js';
import { tryUnlink, unlinkIfExists } from '../../disk/remove.js';
import { runtimeCommand } from '../../runtime/command.js';
import { chmodSync, linkSync, lstatSync, openSync } from '../../runtime/fs.js';
import { hostProcess, IS_NODE, loadCrypto } from '../../runtime/host.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { thisProcess } from './owner.js';

/**
 * A new socket refuses connections until it listens, which would make its owner look dead. So it is made under this
 * temporary name. A sweep removes every file of such a name, and an owner that loses its draft tries again.
 */
export const newDraftName = (): string => `draft-${loadCrypto().randomBytes(8).toString('hex')}.sock`;

export function isSocketDraft(name: string): boolean {
  return /^draft-[\da-f]{16}\.sock$/.test(name);
}

export function isSocketSuffix(suffix: string): boolean {
  return /^sock-\d+-\d+(-[\da-f]+)?$/.test(suffix);
}

/**
 * A copy of a live socket also refuses connections, and so does the socket itself when seen through another overlay
 * mount. So its name has the device and inode of the file that listens, and only that file is asked.
 */
const suffixOf = ({ dev, ino }: BigIntStats): string => `.sock-${BigInt.asUintN(64, dev)}-${BigInt.asUintN(64, ino)}`;

/** An overlay mount's upper layer stays the same when its container restarts, while its device number changes. */
function layerSuffixIn(folder: string): string {
  const layer = attempt(() => upperLayerOf(folder));
  return layer === undefined ? '' : `-${shortHash(layer)}`;
}

function isOriginal(path: string, stats: BigIntStats): boolean {
  const [, device, inode, layer] = /(\.sock-\d+)(-\d+)(-[\da-f]+)?$/.exec(path) ?? [];
  if (!stats.isSocket() || !suffixOf(stats).endsWith(`${inode}`)) return false;
  return `${device}${inode}` === suffixOf(stats) || layer === layerSuffixIn(dirname(path));
}

export interface LivenessFile {
  path: string;
  close(): void;
}

/**
 * The socket's path starts with `stem`. With `forEveryone`, other users can connect too. Returns nothing where the
 * runtime, system or disk cannot make one, and throws only if the folder is gone.
 */
export function openLivenessSocket(stem: string, forEveryone = false): LivenessFile | undefined {
  if (!IS_NODE || thisProcess().boot === '0') return undefined;
  for (let tries = 0; tries < 8; tries++) {
    try {
      const socket = tryToListen(stem, forEveryone);
      if (socket) return socket;
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) return undefined;
      if (isGone(dirname(stem))) throw error;
    }
  }
  return undefined;
}

function tryToListen(stem: string, forEveryone: boolean): LivenessFile | undefined {
  const [folder, name] = [dirname(stem), newDraftName()];
  const draft = join(folder, name);
  const server = hostProcess.getBuiltinModule('node:net').createServer((client) => client.destroy());
  server.on('error', ignore).unref();
  let path = draft;
  try {
    // Node silently cuts a socket's path at 108 bytes. A path through the folder's descriptor is always shorter.
    usingDescriptorSync(openSync(folder, O_PATH | constants.O_DIRECTORY), (fd) => {
      // Without `exclusive`, a cluster worker would have its primary listen for it, and in a later turn.
      server.listen({ path: `/proc/self/fd/${fd}/${name}`, exclusive: true });
    });
    // exFAT through FUSE refuses a socket only after it has made an ordinary file of that name.
    if (!server.listening) return void tryUnlink(draft);
    const stats = forEveryone ? openToEveryone(draft) : lstatSync(draft, { bigint: true });
    path = stem + suffixOf(stats) + layerSuffixIn(folder);
    linkSync(draft, path);
    unlinkIfExists(draft);
  } catch (error) {
    for (const each of [path, draft]) tryUnlink(each);
    server.close();
    throw error;
  }
  return {
    path,
    close(): void {
      // The file goes first, since a socket that refuses connections would make a live owner look dead.
      unlinkIfExists(path);
      server.close();
    },
  };
}

/** Connecting takes write permission. The mode is set through a descriptor, since another user could swap in a link. */
function openToEveryone(socket: string): BigIntStats {
  return usingDescriptorSync(openSync(socket, O_PATH | constants.O_NOFOLLOW), (fd) => {
    const stats = fstatSync(fd, { bigint: true });
    if (stats.isSocket()) chmodSync(`/proc/self/fd/${fd}`, 0o666);
    return stats;
  });
}

/** Calls `use` with a descriptor, which a link cannot redirect. Returns nothing unless `path` is the original socket. */
function usingSocket<T>(path: string, use: (fd: number) => T): T | undefined {
  return attempt(() =>
    usingDescriptorSync(openSync(path, O_PATH | constants.O_NOFOLLOW), (fd) => {
      return isOriginal(path, fstatSync(fd, { bigint: true })) ? use(fd) : undefined;
    }),
  );
}

export function canAskSocket(path: string): boolean {
  return usingSocket(path, () => true) === true;
}

/**
 * Connects to learn whether the owner lives. Returns nothing if the file is not the socket that its owner made, or
 * could not be asked. Node reports the result only in a later turn, so a synchronous caller needs `mayStartProcess`.
 */
export function* askSocket(path: string, mayStartProcess: boolean): Steps<'alive' | 'dead' | undefined> {
  const changeTime = (): bigint | undefined => attempt(() => lstatIfExists(path))?.ctimeNs;
  const before = changeTime();
  const wasRefused = yield* slowCall(
    () => (mayStartProcess ? usingSocket(path, refusesChild) : undefined),
    async () => usingSocket(path, refuses),
  );
  // Any error but a refusal counts as alive. An owner that is stopped or busy gives one once its backlog is full.
  if (wasRefused === false) return 'alive';
  // A refusal proves death only if the file is unchanged. A live owner may just have closed it and opened a new one.
  return wasRefused && before !== undefined && before === changeTime() ? 'dead' : undefined;
}

/** `connect` makes its system call at once, so the caller may close the descriptor before the promise settles. */
function refuses(socket: number): Promise<boolean> {
  const client = hostProcess.getBuiltinModule('node:net').connect(`/proc/self/fd/${socket}`);
  return new Promise<boolean>((resolve) => {
    client.on('connect', () => resolve(false)).on('error', (error) => resolve(hasCode(error, 'ECONNREFUSED')));
  }).finally(() => client.destroy());
}

const REFUSED = 71;
const ASK = `process.getBuiltinModule('node:net').connect('/proc/self/fd/3', () => process.exit(0))
  .on('error', ({ code }) => process.exit(code === 'ECONNREFUSED' ? ${REFUSED} : 0))`;

function refusesChild(socket: number): boolean | undefined {
  const { command, args, env } = runtimeCommand(ASK);
  const { spawnSync } = hostProcess.getBuiltinModule('node:child_process');
  const { status } = spawnSync(command, args, { env, stdio: ['ignore', 'ignore', 'ignore', socket], timeout: 10_000 });
  return status === REFUSED ? true : status === 0 ? false : undefined;
}
