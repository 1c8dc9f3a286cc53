import { dirname, sep } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { disposedError, hasCode, messageOf, setMessage, TempError } from '../../base/errors.js';
import { belongsToUser, isGone, lstatIfExists } from '../../disk/identity.js';
import { closeFilesInside } from '../../disk/open-file.js';
import { removeTree, tryUnlink } from '../../disk/remove.js';
import { changeToNearest, containsWorkingFolder } from '../../disk/working-folder.js';
import { realNow } from '../../runtime/clock.js';
import { type ChildEnder, endChildren } from '../../runtime/end-child.js';
import { lutimesSync } from '../../runtime/fs.js';
import { nextSlice, sliceIsOver } from '../../runtime/pace.js';
import { runAsync, runSync, type Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { Journal } from '../recovery/journal.js';
import type { Leftover, Owned } from '../types.js';
import { Activities } from './activities.js';
import { creationStack } from './creation-stack.js';
import { ownedAround, ownedInside } from './nesting.js';
import { registry } from './registry.js';

/** `released`: it was kept or moved away. After a failed removal it stays `disposing`, and can be removed again. */
type State = 'live' | 'disposing' | 'gone' | 'released';

interface Subject {
  kind: Leftover['kind'];
  root: string;
  path: string;
  /** The temp root in which it is recorded, so that a sweep can find it after a crash. */
  tempRoot: string;
}

/**
 * The registry also lists the workspaces of publishing calls, which are not claims. A claim may come from an earlier
 * version of the package, and then lacks the members that were added since.
 */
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
  /** The `mode` option, which `persist` keeps. */
  chosenMode: number | undefined;
  childEnders: ChildEnder[] = [];
  readonly #kind: Leftover['kind'];
  readonly #createdAt = Date.now();
  readonly #madeBy = process.geteuid?.();
  readonly #stack = registry().settings.trace ? creationStack() : undefined;
  /** The working folder when the resource was made, to change back to before its removal. Not set for a plain file. */
  readonly #madeFrom: string | undefined;
  #state: State = 'live';
  /** It has been persisted, and its old folder stays only for the resources inside. See {@link vacate}. */
  #isVacated = false;
  #error: TempError | undefined;
  #removal: Promise<void> | undefined;
  #controller: AbortController | undefined;
  #activities: Activities | undefined;
  /** The path of the record that lets a sweep remove it after three days. */
  #expiryRecord: string | undefined;
  #onSettled: (() => void)[] = [];
  /** Kept resources inside it that its removal must leave. */
  #spared: { root: string; expires: boolean }[] = [];

  /** Owns `root` from just before `create` makes it. If that throws, nothing is left. */
  constructor({ kind, root, path, tempRoot }: Subject, create: () => void) {
    // Refuse to create inside a resource that is being removed, since the new one would be removed with it.
    claimAround(root)?.assertLive();
    this.#kind = kind;
    this.root = root;
    this.path = path;
    this.#madeFrom = this.#isPlainFile ? undefined : attempt(() => process.cwd());
    this.journal = registry().track(this, tempRoot);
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

  /** The paths inside it that are not its content: inner resources, their record folders, and kept resources. */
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

  /**
   * Registers a child process to end before the removal, or ends it now if the removal has begun. After `keep` or
   * `persist` the child is left running.
   */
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
    // Windows cannot remove an open file, and the streams that were just stopped close theirs only in a later turn.
    if (IS_WINDOWS) closeFilesInside(this.root);
    const isUnlinked = this.#isPlainFile && tryUnlink(this.root);
    if (!isUnlinked) runSync(this.#removeAllBut(this.#sparedPaths(), waitIfBusy));
    this.#finish('gone');
  }

  /**
   * Removes the original once a copy of it has been published. The resources inside must keep their paths, so the
   * folders that lead to them stay until the last one has gone. `leftOut` are the resources that were not copied.
   */
  async vacate(leftOut: Iterable<Claim>): Promise<void> {
    this.childEnders = [];
    this.#beginDisposal();
    this.#isVacated = this.inner.length > 0;
    for (const inner of new Set([...leftOut, ...this.inner])) {
      inner.whenSettled(() => {
        const wasKept = inner.state === 'released' && !this.#sparedPaths().includes(inner.root) && !isGone(inner.root);
        if (wasKept) this.spare(inner.root, { expires: false });
        // If this fails, the claim stays in the registry, and the exit hook tries again and reports it.
        if (this.#isVacated) attempt(() => this.removeSync(false));
      });
    }
    if (!this.#isVacated) return this.remove();
    await this.#activities?.ended();
    await runAsync(this.#removeAllBut(this.innerPaths));
  }

  /** Gives up ownership. If the record cannot be changed, it throws and stays owned, since a sweep could remove it. */
  release(): void {
    this.#cancelExpiry();
    if (this.#state === 'released') return;
    this.assertLive();
    try {
      this.journal.amend({ op: 'release', path: this.root });
    } catch (error) {
      const problem = `Cannot keep ${this.path}, because its crash record cannot be changed (${messageOf(error)}).`;
      setMessage(error as Error, `${problem} It is still temporary. Copy it elsewhere to save it.`);
      if (!this.#wasGivenToNewUser()) throw error;
    }
    this.#finish('released');
  }

  /** For `keepOnError`: like `release`, but a sweep may remove it after three days. */
  releaseForNow(): void {
    runSync(endChildren(this.childEnders));
    this.#leaveIfInside();
    for (const outer of this.outer) outer.spare?.(this.root, { expires: true });
    this.release();
    this.#recordExpiry();
  }

  /** Like `release`, but never throws: for a root that was renamed away, or that has the only copy of some data. */
  abandon(): void {
    if (!isGone(this.root)) attempt(() => this.journal.amend({ op: 'release', path: this.root }));
    this.#finish('released');
  }

  /**
   * Makes the removal of this folder leave the kept resource at `root`. A sweep cannot leave out a part, so the folder
   * is taken off the record. If all that was kept in it expires, the folder is recorded to expire instead.
   */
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

  /** A server that has dropped root cannot change root's record. But root's sweep spares what another user owns. */
  #wasGivenToNewUser(): boolean {
    const stats = attempt(() => lstatIfExists(this.root));
    return process.geteuid?.() !== this.#madeBy && stats !== undefined && belongsToUser(stats);
  }

  #leaveIfInside(): void {
    if (this.#isPlainFile) return;
    // A working folder that was there at creation and is gone now was most likely inside this one, so leave it as well.
    if (containsWorkingFolder(this.root) ?? this.#madeFrom !== undefined) this.restoreWorkingFolder();
  }

  get #isPlainFile(): boolean {
    return this.#kind === 'file' && this.root === this.path;
  }

  #sparedPaths(): string[] {
    return this.#spared.map(({ root }) => root).filter((root) => !isGone(root));
  }

  #recordExpiry(): void {
    // Only the outermost folder expires. Removing a part would update its time, and so put off its own expiry.
    if (this.outer.some((outer) => 'spare' in outer)) return;
    attempt(() => {
      // A sweep counts the age from the modification time, which a copy or an extraction may have set far back.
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
    // Lets the event loop run now and then. Otherwise a loop of `await withTempFile(...)` would never handle Ctrl-C.
    if (sliceIsOver()) await nextSlice();
    await runAsync(this.#removeAllBut(this.#sparedPaths()));
    this.#finish('gone');
  }

  /** `removeSync` may finish the job while an asynchronous removal waits, and then no error of the latter counts. */
  *#removeAllBut(spared: string[], waitIfBusy = true): Steps {
    try {
      if (!this.isSettled) yield* removeTree(this.root, waitIfBusy ? undefined : [], spared);
    } catch (cause) {
      if (!this.isSettled) throw this.#noteFailure(cause);
    }
  }

  /** Takes it off the record and out of the registry. After a failed removal it stays, for the exit hook to retry. */
  #finish(state: 'gone' | 'released'): void {
    if (this.isSettled) return;
    this.#state = state;
    if (this.#expiryRecord && isGone(this.root)) attempt(() => this.#cancelExpiry());
    this.journal.forget(this.root);
    registry().untrack(this, this.journal);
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
