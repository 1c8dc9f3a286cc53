// A beacon is a listening Unix socket beside a record or a lock. It shows across containers that its owner lives,
// because the kernel refuses connections to it from the moment that the owner is gone.
import { randomBytes } from 'node:crypto';
import { type BigIntStats, closeSync, constants, fstatSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { shortHash } from '../../base/text.js';
import { usingDescriptorSync } from '../../disk/descriptor.js';
import { lstatIfExists } from '../../disk/identity.js';
import { O_PATH, upperLayerOf } from '../../disk/mount.js';
import { tryUnlink, unlessGone } from '../../disk/remove.js';
import { runtimeCommand } from '../../runtime/command.js';
import { chmodSync, linkSync, lstatSync, openSync, unlinkSync } from '../../runtime/fs.js';
import { hostProcess, IS_NODE } from '../../runtime/host.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { thisProcess } from './owner.js';
import { type Connection, connect, listen } from './unix-socket.js';

/**
 * A new socket refuses connections until it listens, so it gets its real name only then.
 * Anyone may remove a draft at any time: its owner tries again.
 */
export function isSocketDraft(name: string): boolean {
  return /^draft-[\da-f]{16}\.sock$/.test(name);
}

export function isSocketSuffix(suffix: string): boolean {
  return /^sock-\d+-\d+(-[\da-f]+)?$/.test(suffix);
}

/** A copy of a socket, or one seen through another overlay mount, refuses too. The name shows which is the real one. */
const suffixOf = ({ dev, ino }: BigIntStats): string => `.sock-${BigInt.asUintN(64, dev)}-${BigInt.asUintN(64, ino)}`;

/** A container that restarts mounts its overlay anew, under another device number. Its upper layer stays the same. */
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

  /** Its path will start with `stem`. Returns nothing where there can be none, and throws only if the folder is gone. */
  static open(stem: string, forEveryone = false): LivenessSocket | undefined {
    if (!IS_NODE || thisProcess().boot === '0') return undefined;
    for (let tries = 0; tries < 8; tries++) {
      let folder: number | undefined;
      try {
        folder = openSync(dirname(stem), O_PATH | constants.O_DIRECTORY);
        const beacon = LivenessSocket.#openIn(folder, stem, forEveryone);
        if (beacon) return beacon;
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
    const name = `draft-${randomBytes(8).toString('hex')}.sock`;
    // Node silently cuts a socket's path at 108 bytes, and this one is always shorter.
    const server = listen(`/proc/self/fd/${folder}/${name}`);
    const draft = join(dirname(stem), name);
    if (!server) {
      // exFAT through FUSE refuses a socket only after it has made an ordinary file of that name.
      tryUnlink(draft);
      return undefined;
    }
    let path: string | undefined;
    try {
      path =
        stem +
        suffixOf(forEveryone ? openToEveryone(draft) : lstatSync(draft, { bigint: true })) +
        layerSuffixIn(dirname(stem));
      linkSync(draft, path);
      unlessGone(() => unlinkSync(draft));
      return new LivenessSocket(path, server);
    } catch (error) {
      if (path) tryUnlink(path);
      // This removes the draft as well.
      server.close();
      throw error;
    }
  }

  /** False once someone has cleared the folder. */
  get isOnDisk(): boolean {
    return lstatIfExists(this.#path) !== undefined;
  }

  /** The name goes first, so that nobody finds a socket that refuses while its owner lives. */
  close(): void {
    unlessGone(() => unlinkSync(this.#path));
    this.#server.close();
  }
}

/** Connecting takes write permission. It goes by descriptor, since another user could put a link at the name. */
function openToEveryone(socket: string): BigIntStats {
  return usingDescriptorSync(openSync(socket, O_PATH | constants.O_NOFOLLOW), (fd) => {
    const stats = fstatSync(fd, { bigint: true });
    if (stats.isSocket()) chmodSync(`/proc/self/fd/${fd}`, 0o666);
    return stats;
  });
}

/** `silent`: it did not accept, and it would take a later turn or a child process to learn why. */
export type SocketAnswer = 'alive' | 'dead' | 'silent' | 'unusable';

/** With `atOnce`, the answer may be `silent`, and takes neither a turn of the event loop nor a process. */
export function* askSocket(path: string, atOnce: boolean): Steps<SocketAnswer> {
  const withSocket = <T>(use: (fd: number) => T): T | undefined =>
    attempt(() =>
      usingDescriptorSync(openSync(path, O_PATH | constants.O_NOFOLLOW), (fd) => {
        return isOriginal(path, fstatSync(fd, { bigint: true })) ? use(fd) : undefined;
      }),
    );
  const before = attempt(() => lstatIfExists(path));
  const accepted = withSocket(accepts);
  if (accepted === undefined) return 'unusable';
  if (accepted) return 'alive';
  if (atOnce) return 'silent';
  const wasRefused = yield* slowCall(
    () => withSocket(refusesChild),
    async () => withSocket(refuses),
  );
  // An owner that has just closed its beacon in good order may already have opened the next.
  const isStillThere = before !== undefined && before.ctimeNs === attempt(() => lstatIfExists(path))?.ctimeNs;
  if (wasRefused === undefined || !isStillThere) return 'unusable';
  // An owner that is stopped, or busy for long, has a full queue: it neither accepts nor refuses.
  return wasRefused ? 'dead' : 'alive';
}

function accepts(socket: number): boolean {
  const connection = connect(`/proc/self/fd/${socket}`, () => {});
  try {
    if (connection.fd === undefined || connection.fd < 0) return false;
    writeSync(connection.fd, Buffer.alloc(0));
    return true;
  } catch (error) {
    // The owner has accepted and already hung up.
    return hasCode(error, 'EPIPE', 'ECONNRESET');
  } finally {
    connection.close();
  }
}

function refuses(socket: number): Promise<boolean> {
  let connection: Connection | undefined;
  return new Promise<boolean>((resolve) => {
    connection = connect(`/proc/self/fd/${socket}`, resolve);
  })
    .catch(() => false)
    .finally(() => connection?.close());
}

const REFUSED = 71;
const ASK = `process.getBuiltinModule('node:net').connect('/proc/self/fd/3', () => process.exit(0))
  .on('error', ({ code }) => process.exit(code === 'ECONNREFUSED' ? ${REFUSED} : 0))`;

/** Synchronous code cannot wait for Node's later turn, so a child process does. */
function refusesChild(socket: number): boolean | undefined {
  const { command, args, env } = runtimeCommand(ASK);
  const { spawnSync } = hostProcess.getBuiltinModule('node:child_process');
  const { status } = spawnSync(command, args, { env, stdio: ['ignore', 'ignore', 'ignore', socket], timeout: 10_000 });
  return status === REFUSED ? true : status === 0 ? false : undefined;
}
