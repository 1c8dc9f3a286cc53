import { randomInt } from 'node:crypto';
import { closeSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { lstatIfExists } from '../../disk/identity.js';
import { removeIfUnused, tryUnlink, unlinkIfExists } from '../../disk/remove.js';
import { type LivenessFile, openLivenessSocket } from '../../lifecycle/recovery/liveness-socket.js';
import { type OwnerFiles, processPrefix } from '../../lifecycle/recovery/record-format.js';
import { openThreadFile } from '../../lifecycle/recovery/thread-file.js';
import { lstatSync, mkdirSync, openSync, rmdirSync } from '../../runtime/fs.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { ANCHOR, anchorIdentity, isCopy, MARKER_MODE } from './anchor.js';
import { makeLockFolder } from './lock-folder.js';

const entries = new Map<string, LockEntry>();

/**
 * What one thread has in one lock folder: a liveness socket, markers (empty files, such as holds) and a private folder
 * for workspaces. Its calls share them, so that a thousand at once need one socket and no checks on each other.
 */
export class LockEntry {
  readonly lockFolder: string;
  /** The path of the private folder, and how the paths of the socket and the markers start. */
  readonly stem: string;
  readonly #workspaces = new Set<object>();
  readonly #markers = new Set<string>();
  #livenessFile: LivenessFile | undefined;
  #lastNumber = 0;

  private constructor(lockFolder: string, token: string) {
    this.lockFolder = lockFolder;
    this.stem = join(lockFolder, `${processPrefix(dirname(lockFolder))}${token}-${randomInt(1e9)}`);
  }

  /** This thread's entry in `lockFolder`, or a new one that `join` will create. `token` identifies the thread. */
  static in(lockFolder: string, token: string): LockEntry {
    const known = entries.get(lockFolder);
    return known?.isOnDisk ? known : new LockEntry(lockFolder, token);
  }

  /** False once someone has cleared the lock folder, or has put a copy in its place. */
  get isOnDisk(): boolean {
    const files = { folder: this.lockFolder, stem: basename(this.stem), suffixes: [...this.#markers] };
    return lstatIfExists(`${this.stem}.${ANCHOR}`) !== undefined && !isCopy(files);
  }

  /** A publisher's markers. This thread's come from memory, so it never waits for a hold that it failed to remove. */
  static markersOf({ folder, stem, suffixes }: OwnerFiles): string[] {
    const own = entries.get(folder);
    return own && basename(own.stem) === stem ? [...own.#markers] : suffixes;
  }

  nextNumber(): number {
    return ++this.#lastNumber;
  }

  /** The first workspace to join creates the entry's files. Call `leave` afterwards, even if this throws. */
  join(workspace: object): void {
    if (this.#workspaces.add(workspace).size > 1) return;
    entries.set(this.lockFolder, this);
    this.#create(() => {
      this.#livenessFile ??= openLivenessSocket(this.stem, true) ?? openThreadFile(this.stem);
    });
    this.mark(ANCHOR);
    const identity = anchorIdentity(lstatSync(`${this.stem}.${ANCHOR}`, { bigint: true }));
    if (identity) this.mark(identity);
  }

  /** The last workspace to leave removes the entry's files. If that fails, this can be called again. */
  leave(workspace: object): void {
    this.#workspaces.delete(workspace);
    if (this.#workspaces.size > 0) return;
    if (entries.get(this.lockFolder) === this) entries.delete(this.lockFolder);
    if (lstatIfExists(this.stem)) removeIfUnused(this.stem);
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
    // Other publishers wait for as long as a hold exists, so a failed removal is tried again.
    if (!tryUnlink(path)) unlinkIfExists(path);
  }

  /**
   * Makes the lock folder and calls `create`, again if need be, since other publishers remove that folder whenever they
   * find it empty. `halfMade` is a file that a failed `create` may leave.
   */
  #create(create: () => void, halfMade?: string): void {
    for (let tries = 1, refusals = 0; ; tries++) {
      let hasFolder = false;
      try {
        // Our anchor keeps the lock folder from being empty, so with one the first try takes the folder for granted.
        if (tries > 1 || !this.#markers.has(ANCHOR)) makeLockFolder(this.lockFolder);
        hasFolder = true;
        create();
        return;
      } catch (error) {
        if (halfMade) tryUnlink(halfMade);
        // Another user has made the folder and not yet opened it to us. Or, on Windows, it is being removed.
        const isEarly = hasCode(error, 'EACCES', 'EPERM') && (hasFolder || IS_WINDOWS) && ++refusals <= 6;
        if (!isEarly && (tries >= 100 || !hasCode(error, 'ENOENT', 'EEXIST'))) throw error;
        if (!isEarly) continue;
        // If that user has died, the folder stays closed, so it is removed to be made anew.
        attempt(() => rmdirSync(this.lockFolder));
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, refusals * 2);
      }
    }
  }
}
