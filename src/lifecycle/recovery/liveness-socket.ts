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
import { tryUnlink, unlessGone } from '../../disk/remove.js';
import { runtimeCommand } from '../../runtime/command.js';
import { chmodSync, linkSync, lstatSync, openSync, unlinkSync } from '../../runtime/fs.js';
import { hostProcess, IS_NODE } from '../../runtime/host.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { thisProcess } from './owner.js';

/**
 * A new socket refuses connections until it listens, so until then it has a draft's name.
 * Any sweep removes a draft, whoever made it. Its owner then tries again.
 */
export const newDraftName = (): string => `draft-${randomBytes(8).toString('hex')}.sock`;

export function isSocketDraft(name: string): boolean {
  return /^draft-[\da-f]{16}\.sock$/.test(name);
}

export function isSocketSuffix(suffix: string): boolean {
  return /^sock-\d+-\d+(-[\da-f]+)?$/.test(suffix);
}

/** A copy of a socket, or one seen through another overlay mount, refuses too. So the name says which file listens. */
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
    // Node silently cuts a socket's path at 108 bytes, and this one is always shorter.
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
      unlessGone(() => unlinkSync(draft));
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

/** Node reports a refusal only in a later turn, so a synchronous caller gets an answer only if it `mayStartProcess`. */
export function* askSocket(path: string, mayStartProcess: boolean): Steps<SocketAnswer> {
  const changeTime = (): bigint | undefined => attempt(() => lstatIfExists(path))?.ctimeNs;
  const before = changeTime();
  const wasRefused = yield* slowCall(
    () => (mayStartProcess ? usingSocket(path, refusesChild) : undefined),
    async () => usingSocket(path, refuses),
  );
  // An owner that is stopped, or busy for long, has a full queue. That gives another error than a refusal.
  if (wasRefused === false) return 'alive';
  // A live owner may have closed this socket just now, and opened its next one.
  return wasRefused && before !== undefined && before === changeTime() ? 'dead' : 'unusable';
}

/** The system call is made before this returns, so the descriptor need not stay open. */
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
