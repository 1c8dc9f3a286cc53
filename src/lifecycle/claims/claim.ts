import { dirname, sep } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { disposedError, hasCode, messageOf, TempError } from '../../base/errors.js';
import { lstatIfExists } from '../../disk/identity.js';
import { closeFilesInside } from '../../disk/open-file.js';
import { removeTree, tryUnlink } from '../../disk/remove.js';
import { changeToNearest, containsWorkingFolder } from '../../disk/working-folder.js';
import { realNow } from '../../runtime/clock.js';
import { type ChildEnder, endChildren } from '../../runtime/end-child.js';
import { lutimesSync } from '../../runtime/fs.js';
import { nextSlice, sliceIsOver } from '../../runtime/pace.js';
import { runAsync, runSync } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { Journal } from '../recovery/journal.js';
import type { Leftover, Owned } from '../types.js';
import { Activities } from './activities.js';
import { creationStack } from './creation-stack.js';
import { ownedAround, ownedInside } from './nesting.js';
import { registry } from './registry.js';

/** `released` was kept or moved away. A failed removal stays at `disposing`, from where it can be tried again. */
type State = 'live' | 'disposing' | 'gone' | 'released';

interface Subject {
  kind: Leftover['kind'];
  root: string;
  path: string;
  /** Where its crash record goes. */
  tempRoot: string;
}

/** A publisher's workspace is owned too, but is no claim. A claim of an earlier version lacks the newer members. */
const isClaim = (owned: Owned): owned is Claim => 'assertLive' in owned;

/** The claim of the nearest resource that is at the real path `path` or holds it. */
export function claimAround(path: string): Claim | undefined {
  return ownedAround(path).find(isClaim);
}

/** The ownership of one path, and the only place where its state changes. */
export class Claim implements Owned {
  /** What gets removed. */
  readonly root: string;
  /** What the user sees: `root`, or the named file in it. */
  readonly path: string;
  readonly journal: Journal;
  /** Set while `persist` calls are under way, and resolves when they have ended. */
  persisting: Promise<unknown> | undefined;
  childEnders: ChildEnder[] = [];
  readonly #kind: Leftover['kind'];
  readonly #createdAt = Date.now();
  readonly #stack = registry.settings.trace ? creationStack() : undefined;
  /** The working folder at the time when a folder was made. */
  readonly #madeFrom: string | undefined;
  #state: State = 'live';
  #isVacated = false;
  #error: TempError | undefined;
  #removal: Promise<void> | undefined;
  #controller: AbortController | undefined;
  #activities: Activities | undefined;
  #expiryRecord: string | undefined;
  #onSettled: (() => void)[] = [];
  /** Kept resources inside it that its removal must leave. */
  #spared: { root: string; expires: boolean }[] = [];

  /** Owns `root` from just before `create` makes it. If that throws, nothing is left. */
  constructor({ kind, root, path, tempRoot }: Subject, create: () => void) {
    // A folder that is being removed would take the new resource along.
    claimAround(root)?.assertLive();
    this.#kind = kind;
    this.root = root;
    this.path = path;
    this.#madeFrom = this.#isPlainFile ? undefined : attempt(() => process.cwd());
    this.journal = registry.track(this, tempRoot);
    try {
      this.journal.cover(root, '', create);
    } catch (error) {
      const halfMade = !hasCode(error, 'EEXIST') && attempt(() => lstatIfExists(root));
      if (halfMade) attempt(() => this.removeSync());
      else this.#finish('gone');
      throw error;
    }
  }

  get state(): State {
    return this.#state;
  }

  get isSettled(): boolean {
    return this.#state === 'gone' || this.#state === 'released';
  }

  get isVacated(): boolean {
    return this.#isVacated;
  }

  /** The claims of the resources that hold this one, nearest first. */
  get outer(): Claim[] {
    return ownedAround(this.root).filter((each): each is Claim => each !== this && isClaim(each));
  }

  /** The claims of the resources inside this one, at any depth. */
  get inner(): Claim[] {
    return ownedInside(this).filter(isClaim);
  }

  /** The paths inside it that are not its content: inner resources, and their records if those are here too. */
  get innerPaths(): string[] {
    const paths = this.inner.flatMap(({ root, journal }) => [root, journal.folder]);
    return [...new Set([...paths, ...this.#sparedPaths()])].filter((path) => path.startsWith(this.root + sep));
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#state === 'disposing' || this.#state === 'gone') this.#controller.abort(this.#disposedError());
    return this.#controller.signal;
  }

  /** Throws once disposal has begun, so nothing new can start. */
  get activities(): Activities {
    this.assertLive();
    this.#activities ??= new Activities();
    return this.#activities;
  }

  assertLive(): void {
    if (this.#state !== 'live') throw this.#disposedError();
  }

  /** Calls back once it is gone or released, at once if it already is. */
  whenSettled(callback: () => void): void {
    if (this.isSettled) callback();
    else this.#onSettled.push(callback);
  }

  /** Has `end` run before anything is removed, or now if that is too late. `keep` and `persist` call it off. */
  endChildFirst(end: ChildEnder): void {
    if (this.#state === 'live') this.childEnders.push(end);
    else if (this.#state !== 'released' && !this.#isVacated) void runAsync(endChildren([end]));
  }

  describe(): Leftover {
    const row: Leftover = { path: this.path, kind: this.#kind, createdAt: new Date(this.#createdAt) };
    if (this.#stack !== undefined) row.stack = this.#stack;
    if (this.#error) row.error = this.#error;
    return row;
  }

  /** Removes it, and the resources inside it first. */
  remove(): Promise<void> {
    if (!this.#beginDisposal()) return Promise.resolve();
    this.#removal ??= this.#removeWhenQuiet().finally(() => {
      this.#removal = undefined;
    });
    return this.#removal;
  }

  removeSync(waitIfBusy = true): void {
    if (!this.#beginDisposal()) return;
    runSync(endChildren(this.childEnders));
    this.#leaveIfInside();
    for (const inner of ownedInside(this)) attempt(() => inner.removeSync(waitIfBusy));
    // Streams and writes were told to stop, but they close their files only in a later turn.
    if (IS_WINDOWS) closeFilesInside(this.root);
    try {
      if (!(this.#isPlainFile && tryUnlink(this.root))) {
        runSync(removeTree(this.root, waitIfBusy ? undefined : [], this.#sparedPaths()));
      }
    } catch (cause) {
      throw this.#noteFailure(cause);
    }
    this.#finish('gone');
  }

  /**
   * Removes the original once a copy of it has been published. The paths of the resources inside must stay valid, so
   * the folders that lead to them stay until the last one has gone. `leftOut` are those that the copy lacks.
   */
  async vacate(leftOut: Iterable<Claim>): Promise<void> {
    this.childEnders = [];
    this.#beginDisposal();
    this.#isVacated = this.inner.length > 0;
    for (const inner of new Set([...leftOut, ...this.inner])) {
      inner.whenSettled(() => {
        const wasKept = inner.state === 'released' && !this.#sparedPaths().includes(inner.root) && isThere(inner.root);
        if (wasKept) this.spare(inner.root, { expires: false });
        // After a failure it stays on the list, for the exit to try again and report.
        if (this.#isVacated) attempt(() => this.removeSync(false));
      });
    }
    if (!this.#isVacated) return this.remove();
    await this.#activities?.ended();
    try {
      await runAsync(removeTree(this.root, undefined, this.innerPaths));
    } catch (cause) {
      if (!this.isSettled) throw this.#noteFailure(cause);
    }
  }

  /** Gives up ownership. The record goes first: if that throws, a sweep could still remove the path. */
  release(): void {
    this.#cancelExpiry();
    if (this.#state === 'released') return;
    this.assertLive();
    this.journal.amend({ op: 'release', path: this.root });
    this.#finish('released');
  }

  /** Like `release`, for the user to look at it. Only a sweep removes it, three days from now. */
  releaseForNow(): void {
    runSync(endChildren(this.childEnders));
    this.#leaveIfInside();
    for (const outer of this.outer) outer.spare?.(this.root, { expires: true });
    this.release();
    this.#recordExpiry();
  }

  /** Like `release`, but it cannot fail: for a root that has been renamed away, or that holds someone's only copy. */
  abandon(): void {
    attempt(() => this.journal.amend({ op: 'release', path: this.root }));
    this.#finish('released');
  }

  /** Makes its removal leave the kept resource at `root`. A sweep takes all or nothing, so the record changes too. */
  spare(root: string, { expires }: { expires: boolean }): void {
    this.#spared.push({ root, expires });
    attempt(() => this.journal.amend({ op: 'release', path: this.root }));
    attempt(() => this.#cancelExpiry());
    if (this.#spared.every((each) => each.expires)) this.#recordExpiry();
  }

  /** Changes back to the working folder in which it was made, or to the nearest one that is going to stay. */
  restoreWorkingFolder(): void {
    const isUsable = (path: string): boolean =>
      !ownedAround(path).some((each) => each === this || (isClaim(each) && each.state === 'disposing'));
    changeToNearest(this.#madeFrom ?? dirname(this.root), isUsable);
  }

  #leaveIfInside(): void {
    if (this.#isPlainFile) return;
    // If the working folder has been removed since this one was made, it was most likely a subfolder.
    if (containsWorkingFolder(this.root) ?? this.#madeFrom !== undefined) this.restoreWorkingFolder();
  }

  get #isPlainFile(): boolean {
    return this.#kind === 'file' && this.root === this.path;
  }

  #sparedPaths(): string[] {
    return this.#spared.map(({ root }) => root).filter(isThere);
  }

  #recordExpiry(): void {
    // The outermost folder expires as a whole. Removing this part first would make the rest look new.
    if (this.outer.some((outer) => 'spare' in outer)) return;
    attempt(() => {
      // The age is counted from the modification time, which the contents may have set far back.
      const now = realNow() / 1000;
      lutimesSync(this.root, now, now);
      this.#expiryRecord = this.journal.recordExpiry(this.root);
    });
  }

  #cancelExpiry(): void {
    if (this.#expiryRecord) this.journal.cancelExpiry(this.#expiryRecord);
    this.#expiryRecord = undefined;
  }

  /** Stops whatever uses it. Returns whether it is to be removed now. */
  #beginDisposal(): boolean {
    if (this.#state === 'live') {
      this.#state = 'disposing';
      this.#activities?.stop(() => this.#disposedError());
      this.#controller?.abort(this.#disposedError());
    }
    return !this.isSettled && !(this.#isVacated && this.inner.length > 0);
  }

  async #removeWhenQuiet(): Promise<void> {
    if (this.childEnders.length > 0) await runAsync(endChildren(this.childEnders));
    this.#leaveIfInside();
    // What an inner resource fails to remove is tried again, and reported, with the whole folder.
    const removals = ownedInside(this).map((inner) => inner.remove().catch(ignore));
    await Promise.all([...removals, this.#activities?.ended()]);
    // Without a turn now and then, a loop of awaited helpers would never hear Ctrl-C.
    if (sliceIsOver()) await nextSlice();
    try {
      if (!this.isSettled) await runAsync(removeTree(this.root, undefined, this.#sparedPaths()));
    } catch (cause) {
      if (!this.isSettled) throw this.#noteFailure(cause);
    }
    this.#finish('gone');
  }

  /** Only after the removal: if that throws, the exit hook gets another try. */
  #finish(state: 'gone' | 'released'): void {
    if (this.isSettled) return;
    this.#state = state;
    if (this.#expiryRecord && !isThere(this.root)) attempt(() => this.#cancelExpiry());
    this.journal.forget(this.root);
    registry.untrack(this, this.journal);
    for (const callback of this.#onSettled.splice(0)) callback();
  }

  #noteFailure(cause: unknown): TempError {
    const message = `Could not remove ${this.path} (${messageOf(cause)}). Free it and dispose again.`;
    this.#error = new TempError('ERR_TEMP_CLEANUP', message, { path: this.path, cause });
    return this.#error;
  }

  #disposedError(): TempError {
    if (this.#state !== 'released' && !this.#isVacated) return disposedError(this.path, this.path);
    const message = `${this.path} was kept or persisted, so it is no longer temporary. Use node:fs on its path.`;
    return new TempError('ERR_TEMP_DISPOSED', message, { path: this.path });
  }
}

/** If the disk will not say, it counts as there. */
function isThere(path: string): boolean {
  return !attempt(() => lstatIfExists(path) === undefined);
}
