import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { disposedError, messageOf, TempError } from '../base/errors.js';
import { flushTrees } from '../disk/flush.js';
import { hasIdentity, hasInodeNumber, identityIn, lstatIfExists } from '../disk/identity.js';
import { removeTree, tryUnlink } from '../disk/remove.js';
import { Claim } from '../lifecycle/claims/claim.js';
import { registry } from '../lifecycle/claims/registry.js';
import type { Journal } from '../lifecycle/recovery/journal.js';
import { nameMark } from '../lifecycle/recovery/record-format.js';
import type { Leftover, Owned } from '../lifecycle/types.js';
import { realNow } from '../runtime/clock.js';
import { lstatSync, renameSync } from '../runtime/fs.js';
import { tell, warn } from '../runtime/host.js';
import { runSync, type Steps } from '../runtime/steps.js';
import { applyChanges } from './apply.js';
import { type Change, foldersChangedBy, isPut } from './changes.js';
import { holdKey, holdMarker } from './lock/holds.js';
import { LockEntry } from './lock/lock-entry.js';
import { lockFolderIn } from './lock/lock-folder.js';
import { findHolder, threadToken, waitUntilClear } from './lock/wait.js';
import { NOTE_FILE, writeNote } from './swap-note.js';
import { isStillOurs, type UndoRules, undoChanges } from './undo.js';

interface Run extends Partial<Pick<UndoRules, 'cameWithFolder'>> {
  /** Flush what is staged before any of it appears. */
  flush?: boolean | undefined;
  /** Where to write a note for recovery. One is needed if a name is vacant or reserved between two of the changes. */
  noteIn?: Workspace | undefined;
  /** Whether a read-only folder that this user owns may be made writable for the moment of a change. */
  mayOpen?(folder: string): boolean;
}

/** One call's private folder, in the lock folder of `base`. At exit its changes are undone and it is removed. */
export class Workspace implements Owned {
  readonly base: string;
  readonly root: string;
  /** The folders in which `run` has added or removed a name. */
  changedFolders: string[] = [];
  readonly #lockEntry: LockEntry;
  readonly #controller: AbortController;
  readonly #journal: Journal;
  readonly #createdAt = new Date();
  readonly #annexes = new Map<string, Workspace>();
  readonly #closed: Promise<void>;
  #onClosed: (() => void) | undefined;
  #stats: BigIntStats | undefined;
  #hold: string | undefined;
  #unfinished: { undoLog: Change[]; last: Change | undefined; rules: UndoRules } | undefined;
  #error: TempError | undefined;
  #lastName = 0;

  /** Call `make` next, and `close` in any case. An exit or `disposeAll` stops the call by aborting `controller`. */
  constructor(base: string, controller: AbortController) {
    this.base = base;
    this.#controller = controller;
    this.#lockEntry = LockEntry.in(lockFolderIn(base), threadToken());
    this.root = join(this.#lockEntry.stem, String(this.#lockEntry.nextNumber()));
    this.#closed = new Promise((resolve) => {
      this.#onClosed = resolve;
    });
    this.#journal = registry().track(this, tmpdir());
  }

  make(): void {
    // The record in the temp root only tells a sweep where to look. The next publisher recovers without it.
    this.#journal.cover(this.root, '', () => {
      this.#lockEntry.join(this);
      this.#lockEntry.makeWorkspace(this.root);
    });
    this.#stats = lstatSync(this.root, { bigint: true });
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** False on a disk such as exFAT, which stores no modes, and where a file's inode number can change. */
  get isUnixDisk(): boolean {
    return (Number(this.#stats?.mode) & 0o777) === 0o700;
  }

  /** False once a folder above it has been replaced or removed. */
  get isIntact(): boolean {
    const found = lstatIfExists(this.root);
    if (!found || !this.#stats) return false;
    return !this.#trustsInodes || hasIdentity(this.root, found, identityIn(this.#stats));
  }

  get #trustsInodes(): boolean {
    return this.isUnixDisk && hasInodeNumber(this.#stats ?? { ino: 0 });
  }

  /** An unused path inside the workspace. */
  newPath(): string {
    return this.root + sep + ++this.#lastName;
  }

  /** A second workspace in `base`, such as a mount inside the destination. It is closed with this one. */
  annexIn(base: string): Workspace {
    let annex = this.#annexes.get(base);
    if (annex) return annex;
    annex = new Workspace(base, this.#controller);
    // Exit must not close the annex by itself, since the undo of this workspace needs the backups in it.
    registry().owned.delete(annex);
    this.#annexes.set(base, annex);
    annex.make();
    return annex;
  }

  /** A publisher creates its hold before it looks for others, so of two that overlap, at least one sees the other. */
  *lock(target: string): Steps {
    const lockEntry = this.#lockEntry;
    const hold = holdMarker(basename(this.root), holdKey(lockEntry.lockFolder, target));
    const self = this;
    let tries = 0;
    yield* waitUntilClear(target, function* (thorough) {
      // A call that is waiting looks first, so that its hold does not keep making others step back.
      const earlier = tries++ > 0 && (yield* findHolder(target, { thorough }));
      if (earlier) return earlier;
      self.signal.throwIfAborted();
      self.#hold = hold;
      lockEntry.mark(hold);
      const rival = yield* findHolder(target, { thorough, ownHold: `${lockEntry.stem}.${hold}` });
      if (rival) self.unlock();
      return rival;
    });
    const message = `The work that was staged for ${target} has been removed.`;
    if (!this.isIntact) throw new TempError('ERR_TEMP_CHANGED', message, { path: target });
  }

  unlock(): void {
    if (this.#hold) this.#lockEntry.unmark(this.#hold);
    this.#hold = undefined;
  }

  /** Makes all the changes or none. */
  *run(changes: Change[], { flush, noteIn, mayOpen = () => false, cameWithFolder = () => false }: Run): Steps {
    if (flush) yield* flushTrees(changes.filter(isPut).map(({ from }) => from));
    const undoLog: Change[] = [];
    const rules = { trustsInodes: this.#trustsInodes, startedAt: realNow(), cameWithFolder };
    this.#unfinished = { undoLog, last: changes.at(-1), rules };
    try {
      if (noteIn) writeNote(noteIn.root, { base: noteIn.base, isUnixDisk: this.isUnixDisk, steps: changes });
      yield* applyChanges(changes, undoLog, mayOpen);
      this.#unfinished = undefined;
      this.changedFolders = foldersChangedBy(changes);
    } finally {
      attempt(() => this.#undo(warnOfDamage));
      if (noteIn && !this.#unfinished) tryUnlink(join(noteIn.root, NOTE_FILE));
    }
  }

  #undo(report: (message: string) => void): void {
    if (!this.#unfinished) return;
    const { undoLog, last, rules } = this.#unfinished;
    // The last `put` makes no backup, so once it has happened the changes have to stay.
    const isDone = last?.op === 'put' && undoLog.at(-1) === last && isStillOurs(last, rules);
    // If the folder was swapped away, the paths of the changes now lead into someone else's tree.
    if (!isDone && this.isIntact) undoChanges(undoLog, rules, report);
    this.#unfinished = undefined;
  }

  /** Undoes unfinished changes, unlocks, and removes the workspace. After `ERR_TEMP_CLEANUP` it can be called again. */
  *close(report: (message: string) => void = warnOfDamage, waits?: number[]): Steps {
    try {
      this.#undo(report);
      this.unlock();
      for (const annex of this.#annexes.values()) yield* annex.close(report, waits);
      const stuck = yield* this.#removeRoot(waits);
      this.#lockEntry.leave(this);
      this.#journal.forget(this.root);
      registry().untrack(this, this.#journal);
      stuck?.removeSync(false);
    } catch (cause) {
      const message = `Could not remove ${this.root} (${messageOf(cause)}).`;
      this.#error =
        cause instanceof TempError ? cause : new TempError('ERR_TEMP_CLEANUP', message, { path: this.root, cause });
      throw this.#error;
    } finally {
      this.#onClosed?.();
    }
  }

  /** If the root cannot be removed, it moves out of the lock folder, where it would hold others up, and is claimed. */
  *#removeRoot(waits?: number[]): Steps<Claim | undefined> {
    try {
      yield* removeTree(this.root, waits);
      return undefined;
    } catch (error) {
      if (!this.#stats) return undefined;
      const root = join(this.base, `.tempscope-${nameMark(threadToken(), randomBytes(6).toString('hex'))}`);
      const subject = { kind: 'dir', root, path: root, tempRoot: tmpdir() } as const;
      const claim = attempt(() => new Claim(subject, () => renameSync(this.root, root)));
      if (!claim) throw error;
      return claim;
    }
  }

  describe(): Leftover {
    return { path: this.root, kind: 'dir', createdAt: this.#createdAt, ...(this.#error && { error: this.#error }) };
  }

  /** For `disposeAll`. It aborts the call that uses the workspace, and waits for that call to close it. */
  async remove(): Promise<void> {
    this.#controller.abort(disposedError(this.root, this.root));
    await this.#closed;
    if (registry().owned.has(this)) runSync(this.close());
  }

  removeSync(patient = true): void {
    this.#controller.abort(disposedError(this.root, this.root));
    // During the exit, process warnings are no longer printed, so damage is reported with `tell`.
    runSync(this.close(tell, patient ? undefined : []));
  }
}

function warnOfDamage(message: string): void {
  warn(message, 'ERR_TEMP_CLEANUP');
}
