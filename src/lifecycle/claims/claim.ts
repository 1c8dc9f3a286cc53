import { attempt } from '../../base/attempt.js';
import { disposedError, hasCode, messageOf, TempError } from '../../base/errors.js';
import { lstatIfExists } from '../../disk/identity.js';
import { closeFilesInside } from '../../disk/open-file.js';
import { removeTree, tryUnlink } from '../../disk/remove.js';
import { realNow } from '../../runtime/clock.js';
import { lutimesSync } from '../../runtime/fs.js';
import { nextSlice, sliceIsOver } from '../../runtime/pace.js';
import { runAsync, runSync } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { Journal } from '../recovery/journal.js';
import type { Leftover, Owned } from '../types.js';
import { Activities } from './activities.js';
import { creationStack } from './creation-stack.js';
import { registry } from './registry.js';

/** A failed removal stays at `disposing`, from where it can be tried again. */
type State = 'live' | 'disposing' | 'gone' | 'released';

interface Subject {
  kind: Leftover['kind'];
  root: string;
  path: string;
  /** Where its crash record goes. */
  tempRoot: string;
  /** The root of the next resource, if that is made like this one. */
  likelyNext: string;
}

/** The ownership of one path, and the only place where its state changes. */
export class Claim implements Owned {
  /** What gets removed. */
  readonly root: string;
  /** What the user sees: `root`, or the named file in it. */
  readonly path: string;
  readonly journal: Journal;
  readonly #kind: Leftover['kind'];
  readonly #createdAt = Date.now();
  readonly #stack = registry.settings.trace ? creationStack() : undefined;
  #state: State = 'live';
  #error: TempError | undefined;
  #removal: Promise<void> | undefined;
  #controller: AbortController | undefined;
  #activities: Activities | undefined;
  #expiryRecord: string | undefined;
  #onSettled: (() => void)[] | undefined;

  /** Owns `root` from just before `create` makes it. If that throws, nothing is left. */
  constructor({ kind, root, path, tempRoot, likelyNext }: Subject, create: () => void) {
    this.#kind = kind;
    this.root = root;
    this.path = path;
    this.journal = registry.track(this, tempRoot);
    try {
      this.journal.cover(root, likelyNext, create);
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
    else this.#onSettled = [...(this.#onSettled ?? []), callback];
  }

  describe(): Leftover {
    const row: Leftover = { path: this.path, kind: this.#kind, createdAt: new Date(this.#createdAt) };
    if (this.#stack !== undefined) row.stack = this.#stack;
    if (this.#error) row.error = this.#error;
    return row;
  }

  remove(): Promise<void> {
    this.#beginDisposal();
    if (this.isSettled) return Promise.resolve();
    this.#removal ??= this.#removeWhenQuiet().finally(() => {
      this.#removal = undefined;
    });
    return this.#removal;
  }

  removeSync(patient = true): void {
    this.#beginDisposal();
    if (this.isSettled) return;
    // Streams and writes were told to stop, but they close their files only in a later turn.
    if (IS_WINDOWS) closeFilesInside(this.root);
    try {
      const isPlainFile = this.#kind === 'file' && this.root === this.path;
      if (!(isPlainFile && tryUnlink(this.root))) runSync(removeTree(this.root, patient ? undefined : []));
    } catch (cause) {
      throw this.#noteFailure(cause);
    }
    this.#finish('gone');
  }

  /** Gives up ownership. The record goes first: if that throws, a sweep could still remove the path. */
  release(): void {
    if (this.#expiryRecord) this.journal.cancelExpiry(this.#expiryRecord);
    this.#expiryRecord = undefined;
    if (this.#state === 'released') return;
    this.assertLive();
    this.journal.amend({ op: 'release', path: this.root });
    this.#finish('released');
  }

  /** Like `release`, but a sweep may remove it three days from now. */
  releaseForNow(): void {
    this.release();
    attempt(() => {
      // The age is counted from the modification time, which the contents may have set far back.
      const now = realNow() / 1000;
      lutimesSync(this.root, now, now);
      this.#expiryRecord = this.journal.recordExpiry(this.root);
    });
  }

  /** Like `release`, but it cannot fail: for a root that has been renamed away, or that holds someone's only copy. */
  abandon(): void {
    attempt(() => this.journal.amend({ op: 'release', path: this.root }));
    this.#finish('released');
  }

  #beginDisposal(): void {
    if (this.#state !== 'live') return;
    this.#state = 'disposing';
    this.#activities?.stop(() => this.#disposedError());
    this.#controller?.abort(this.#disposedError());
  }

  async #removeWhenQuiet(): Promise<void> {
    if (this.#activities) await this.#activities.ended();
    // Without a turn now and then, a loop of awaited helpers would never hear Ctrl-C.
    if (sliceIsOver()) await nextSlice();
    try {
      if (!this.isSettled) await runAsync(removeTree(this.root));
    } catch (cause) {
      if (!this.isSettled) throw this.#noteFailure(cause);
    }
    this.#finish('gone');
  }

  /** Only after the removal: if that throws, the exit hook gets another try. */
  #finish(state: 'gone' | 'released'): void {
    if (this.isSettled) return;
    this.#state = state;
    this.journal.forget(this.root);
    registry.untrack(this, this.journal);
    if (this.#onSettled) for (const callback of this.#onSettled) callback();
  }

  #noteFailure(cause: unknown): TempError {
    const message = `Could not remove ${this.path} (${messageOf(cause)}). Free it and dispose again.`;
    this.#error = new TempError('ERR_TEMP_CLEANUP', message, { path: this.path, cause });
    return this.#error;
  }

  #disposedError(): TempError {
    if (this.#state !== 'released') return disposedError(this.path, this.path);
    const message = `${this.path} was kept or persisted, so it is no longer temporary. Use node:fs on its path.`;
    return new TempError('ERR_TEMP_DISPOSED', message, { path: this.path });
  }
}
