import { randomInt } from 'node:crypto';
import { closeSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { lstatIfExists } from '../../disk/identity.js';
import { tryUnlink, unlessGone } from '../../disk/remove.js';
import { LivenessSocket } from '../../lifecycle/recovery/liveness-socket.js';
import { type OwnerFiles, processPrefix } from '../../lifecycle/recovery/record-format.js';
import { openThreadFile } from '../../lifecycle/recovery/thread-file.js';
import { lstatSync, mkdirSync, openSync, rmdirSync, unlinkSync } from '../../runtime/fs.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { ANCHOR, anchorIdentity, isCopy, MARKER_MODE } from './anchor.js';
import { makeLockFolder, removeIfUnused } from './lock-folder.js';

const entries = new Map<string, LockEntry>();

/**
 * What one thread has in one lock folder: a liveness socket, markers and a private folder for workspaces. All its calls
 * share them, so that a thousand at once neither need a thousand sockets nor have to check on each other.
 */
export class LockEntry {
  readonly lockFolder: string;
  /** The path of the private folder, and how the paths of the socket and the markers start. */
  readonly stem: string;
  readonly #users = new Set<object>();
  readonly #markers = new Set<string>();
  #livenessFile: Pick<LivenessSocket, 'close'> | undefined;
  #lastNumber = 0;

  private constructor(lockFolder: string, token: string) {
    this.lockFolder = lockFolder;
    this.stem = join(lockFolder, `${processPrefix(dirname(lockFolder))}${token}-${randomInt(1e9)}`);
  }

  /** It changes nothing on the disk. `token` is the thread's. */
  static in(lockFolder: string, token: string): LockEntry {
    const known = entries.get(lockFolder);
    return known?.isOnDisk ? known : new LockEntry(lockFolder, token);
  }

  /** False once someone has cleared the lock folder, or has put a copy in its place. */
  get isOnDisk(): boolean {
    const files = { folder: this.lockFolder, stem: basename(this.stem), suffixes: [...this.#markers] };
    return lstatIfExists(`${this.stem}.${ANCHOR}`) !== undefined && !isCopy(files);
  }

  /** The markers of a publisher that count. One of our own may be on the disk only because it could not be removed. */
  static markersOf({ folder, stem, suffixes }: OwnerFiles): string[] {
    const own = entries.get(folder);
    return own && basename(own.stem) === stem ? [...own.#markers] : suffixes;
  }

  nextNumber(): number {
    return ++this.#lastNumber;
  }

  /** Call `leave` afterwards, even if this throws. */
  join(user: object): void {
    if (this.#users.add(user).size > 1) return;
    entries.set(this.lockFolder, this);
    this.#create(() => {
      this.#livenessFile ??= LivenessSocket.open(this.stem, true) ?? openThreadFile(this.stem);
    });
    this.mark(ANCHOR);
    const identity = anchorIdentity(lstatSync(`${this.stem}.${ANCHOR}`, { bigint: true }));
    if (identity) this.mark(identity);
  }

  /** After a failure it can be called again. */
  leave(user: object): void {
    this.#users.delete(user);
    if (this.#users.size > 0) return;
    if (entries.get(this.lockFolder) === this) entries.delete(this.lockFolder);
    if (this.#lastNumber > 0 && lstatIfExists(this.stem)) removeIfUnused(this.stem);
    for (const suffix of [...this.#markers].reverse()) this.unmark(suffix);
    this.#livenessFile?.close();
    this.#livenessFile = undefined;
    if (lstatIfExists(this.lockFolder)?.isDirectory()) removeIfUnused(this.lockFolder);
  }

  /** `path` is the stem, a separator and a number from `nextNumber`. */
  makeWorkspace(path: string): void {
    this.#create(() => {
      if (!lstatIfExists(this.stem)) mkdirSync(this.stem, 0o700);
      mkdirSync(path, 0o700);
    });
  }

  mark(suffix: string): void {
    this.#markers.add(suffix);
    this.#create(() => closeSync(openSync(`${this.stem}.${suffix}`, 'wx', MARKER_MODE)), `${this.stem}.${suffix}`);
  }

  unmark(suffix: string): void {
    this.#markers.delete(suffix);
    const path = `${this.stem}.${suffix}`;
    // Others wait for as long as it is there, so it gets a second try.
    if (!tryUnlink(path)) unlessGone(() => unlinkSync(path));
  }

  /** Others remove the lock folder whenever they find it empty, possibly between our calls. */
  #create(create: () => void, halfMade?: string): void {
    for (let tries = 1, refusals = 0; ; tries++) {
      let hasFolder = false;
      try {
        makeLockFolder(this.lockFolder);
        hasFolder = true;
        create();
        return;
      } catch (error) {
        if (halfMade) tryUnlink(halfMade);
        // Another user has made the folder and not yet opened it to us. Or, on Windows, it is being removed.
        const isEarly = hasCode(error, 'EACCES', 'EPERM') && (hasFolder || IS_WINDOWS) && ++refusals <= 6;
        if (!isEarly && (tries >= 100 || !hasCode(error, 'ENOENT', 'EEXIST'))) throw error;
        if (!isEarly) continue;
        attempt(() => rmdirSync(this.lockFolder));
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, refusals * 2);
      }
    }
  }
}
