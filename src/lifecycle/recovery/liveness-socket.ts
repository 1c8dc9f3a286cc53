// A liveness socket is a Unix socket that listens beside a record or a lock, and carries no data. The kernel refuses
// connections to it from the moment that its owner is gone, which shows across containers where a process id does not.
import { randomBytes } from 'node:crypto';
import { type BigIntStats, closeSync, constants, fstatSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { shortHash } from '../../base/text.js';
import { usingDescriptorSync } from '../../disk/descriptor.js';
import { lstatIfExists } from '../../disk/identity.js';
import { O_PATH, upperLayerOf } from '../../disk/mount.js';
import { tryUnlink, unlinkIfExists } from '../../disk/remove.js';
import { runtimeCommand } from '../../runtime/command.js';
import { chmodSync, linkSync, lstatSync, openSync } from '../../runtime/fs.js';
import { hostProcess, IS_NODE } from '../../runtime/host.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { thisProcess } from './owner.js';

/**
 * A new socket refuses connections until it listens, which would make its owner look dead. So it is made under this
 * temporary name. A sweep removes every file of such a name, and an owner that loses its draft tries again.
 */
export const newDraftName = (): string => `draft-${randomBytes(8).toString('hex')}.sock`;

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

/**
 * Names the overlay by its upper layer, which stays the same when a container restarts and the device number changes.
 */
function layerSuffixIn(folder: string): string {
  const layer = attempt(() => upperLayerOf(folder));
  return layer === undefined ? '' : `-${shortHash(layer)}`;
}

function isOriginal(path: string, stats: BigIntStats): boolean {
  const [, device, inode, layer] = /(\.sock-\d+)(-\d+)(-[\da-f]+)?$/.exec(path) ?? [];
  if (!stats.isSocket() || !suffixOf(stats).endsWith(`${inode}`)) return false;
  return `${device}${inode}` === suffixOf(stats) || layer === layerSuffixIn(dirname(path));
}

export class LivenessSocket {
  readonly #path: string;
  readonly #server: { close(): void };

  private constructor(path: string, server: { close(): void }) {
    this.#path = path;
    this.#server = server;
  }

  /**
   * The socket's path starts with `stem`. With `forEveryone`, other users can connect too. Returns nothing where the
   * runtime, system or disk cannot make one, and throws only if the folder is gone.
   */
  static open(stem: string, forEveryone = false): LivenessSocket | undefined {
    if (!IS_NODE || thisProcess().boot === '0') return undefined;
    for (let tries = 0; tries < 8; tries++) {
      let folder: number | undefined;
      try {
        folder = openSync(dirname(stem), O_PATH | constants.O_DIRECTORY);
        const socket = LivenessSocket.#openIn(folder, stem, forEveryone);
        if (socket) return socket;
      } catch (error) {
        if (!hasCode(error, 'ENOENT')) return undefined;
        if (folder === undefined) throw error;
      } finally {
        if (folder !== undefined) attempt(() => closeSync(folder as number));
      }
    }
    return undefined;
  }

  static #openIn(folder: number, stem: string, forEveryone: boolean): LivenessSocket | undefined {
    const name = newDraftName();
    // Node silently cuts a socket's path at 108 bytes. A path through the folder's descriptor is always shorter.
    const path = `/proc/self/fd/${folder}/${name}`;
    const server = hostProcess.getBuiltinModule('node:net').createServer((client) => client.destroy());
    // Without `exclusive`, a cluster worker would have its primary listen for it, and in a later turn.
    server.on('error', ignore).unref().listen({ path, exclusive: true });
    const draft = join(dirname(stem), name);
    if (!server.listening) {
      // exFAT through FUSE refuses a socket only after it has made an ordinary file of that name.
      tryUnlink(draft);
      return undefined;
    }
    let final: string | undefined;
    try {
      final =
        stem +
        suffixOf(forEveryone ? openToEveryone(draft) : lstatSync(draft, { bigint: true })) +
        layerSuffixIn(dirname(stem));
      linkSync(draft, final);
      unlinkIfExists(draft);
      return new LivenessSocket(final, server);
    } catch (error) {
      if (final) tryUnlink(final);
      // This removes the draft as well.
      server.close();
      throw error;
    }
  }

  /** False once someone has cleared the folder. */
  get isOnDisk(): boolean {
    return lstatIfExists(this.#path) !== undefined;
  }

  /**
   * Unlinks before closing, since a socket that is on disk and refuses connections would make a live owner look dead.
   */
  close(): void {
    unlinkIfExists(this.#path);
    this.#server.close();
  }
}

/** Connecting takes write permission. The mode is set through a descriptor, since another user could swap in a link. */
function openToEveryone(socket: string): BigIntStats {
  return usingDescriptorSync(openSync(socket, O_PATH | constants.O_NOFOLLOW), (fd) => {
    const stats = fstatSync(fd, { bigint: true });
    if (stats.isSocket()) chmodSync(`/proc/self/fd/${fd}`, 0o666);
    return stats;
  });
}

/** `unusable`: the file is not the socket that its owner made, or it could not be asked. */
export type SocketAnswer = 'alive' | 'dead' | 'unusable';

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
 * Connects to learn whether the owner lives. Node reports the result only in a later turn, so a synchronous caller
 * needs a child process to ask, and gets `unusable` unless `mayStartProcess` is set.
 */
export function* askSocket(path: string, mayStartProcess: boolean): Steps<SocketAnswer> {
  const changeTime = (): bigint | undefined => attempt(() => lstatIfExists(path))?.ctimeNs;
  const before = changeTime();
  const wasRefused = yield* slowCall(
    () => (mayStartProcess ? usingSocket(path, refusesChild) : undefined),
    async () => usingSocket(path, refuses),
  );
  // Any other error than a refusal counts as alive. An owner that is stopped or busy gives one once its backlog is
  // full.
  if (wasRefused === false) return 'alive';
  // A refusal proves death only if the file is unchanged. A live owner may just have closed it and opened a new one.
  return wasRefused && before !== undefined && before === changeTime() ? 'dead' : 'unusable';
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
