import type { ChildProcess } from 'node:child_process';
import { randomFillSync } from 'node:crypto';
import { tmpdir } from 'node:os';
import { isAbsolute, resolve } from 'node:path';
import { hostGlobal } from '../../runtime/host.js';
import { ExitHook } from '../exit/exit-hook.js';
import { removeAtExit } from '../exit/remove-at-exit.js';
import { afterQueuedSignals, SignalHook } from '../exit/signal-hook.js';
import { AutomaticSweep } from '../recovery/automatic-sweep.js';
import { Journal } from '../recovery/journal.js';
import { nameMark } from '../recovery/record-format.js';
import { startGuardian } from '../recovery/sweeper.js';
import type { Owned, Settings } from '../types.js';

/** A loop that makes one resource after another keeps its record file, instead of paying for it each time round. */
const PROMPT_CLOSES_PER_TURN = 16;

/** Everything that this thread owns, and the hooks that exist while there is any. */
export class Registry {
  readonly owned = new Set<Owned>();
  readonly settings: Settings = {
    trace: process.env.TEMPSCOPE_TRACE === '1',
    guardian: process.env.TEMPSCOPE_GUARDIAN === '1',
    sweep: process.env.TEMPSCOPE_SWEEP !== '0',
    signals: true,
    collect: false,
  };
  readonly #exitHook = new ExitHook(() => this.#onExit());
  readonly #signalHook = new SignalHook(() => this.#onExit());
  readonly #journals = new Map<string, Journal>();
  readonly #sweeps = new Map<Journal, AutomaticSweep>();
  readonly #guardians = new Map<Journal, ChildProcess | undefined>();
  #token: string | undefined;
  #nextMark: string | undefined;
  #randomDigits = '';
  #hooked = false;
  #idleCheckDue = false;
  #activity = 0;
  #promptCloses = 0;

  configure(changes: Settings): void {
    Object.assign(this.settings, changes);
    if (!this.settings.signals) this.#signalHook.remove();
    else if (this.#hooked) this.#signalHook.install();
    if (changes.guardian) {
      // At once, to cover what exists already and what only workers will make.
      this.#journalIn(tmpdir());
      for (const journal of this.#journals.values()) this.#guard(journal);
    } else if (changes.guardian === false) {
      for (const guardian of this.#guardians.values()) guardian?.kill();
      this.#guardians.clear();
    }
  }

  /** The unique part of a new resource's name, and the one that the next call will return. */
  newMarks(): [mark: string, next: string] {
    const draw = (): string => nameMark(this.#threadToken(), this.#randomHex(12));
    const mark = this.#nextMark ?? draw();
    this.#nextMark = draw();
    return [mark, this.#nextMark];
  }

  /** Call before the resource exists, so that no signal can fall between the two. Returns where to record it. */
  track(resource: Owned, tempRoot: string): Journal {
    const journal = this.#journalIn(tempRoot);
    this.owned.add(resource);
    this.#activity++;
    this.#exitHook.install();
    if (!this.#hooked) {
      this.#hooked = true;
      if (this.settings.signals) this.#signalHook.install();
    }
    if (this.settings.guardian || this.#exitHook.cameTooLate) this.#guard(journal);
    if (this.settings.sweep && !this.#sweeps.has(journal)) this.#sweeps.set(journal, new AutomaticSweep(journal));
    return journal;
  }

  untrack(resource: Owned, journal: Journal): void {
    this.owned.delete(resource);
    if (journal.isEmpty && ++this.#promptCloses <= PROMPT_CLOSES_PER_TURN) journal.close();
    if (journal.isEmpty) this.#checkIdleSoon();
  }

  #threadToken(): string {
    this.#token ??= this.#randomHex(8);
    return this.#token;
  }

  #randomHex(length: number): string {
    if (this.#randomDigits.length < length) this.#randomDigits = randomFillSync(Buffer.alloc(768)).toString('hex');
    const digits = this.#randomDigits.slice(0, length);
    this.#randomDigits = this.#randomDigits.slice(length);
    return digits;
  }

  #journalIn(tempRoot: string): Journal {
    const folder = isAbsolute(tempRoot) ? tempRoot : resolve(tempRoot);
    let journal = this.#journals.get(folder);
    if (!journal) {
      journal = new Journal(folder, this.#threadToken());
      this.#journals.set(folder, journal);
    }
    return journal;
  }

  #guard(journal: Journal): void {
    if (!this.#guardians.has(journal)) this.#guardians.set(journal, startGuardian(journal));
  }

  /** A signal that is still queued when its listener goes is lost, so unhook only after a poll with nothing owned. */
  #checkIdleSoon(): void {
    if (this.#idleCheckDue) return;
    this.#idleCheckDue = true;
    const activity = this.#activity;
    afterQueuedSignals(() => {
      this.#idleCheckDue = false;
      if (activity !== this.#activity) {
        this.#checkIdleSoon();
        return;
      }
      this.#promptCloses = 0;
      this.#closeEmptyJournals();
      if (this.owned.size > 0) return;
      this.#hooked = false;
      this.#exitHook.remove();
      this.#signalHook.remove();
    });
  }

  #closeEmptyJournals(): void {
    for (const journal of this.#journals.values()) if (journal.isEmpty) journal.close();
  }

  #onExit(): void {
    removeAtExit(this.owned, this.settings);
    this.#closeEmptyJournals();
    for (const sweep of this.#sweeps.values()) sweep.finishAtExit();
  }
}

const KEY: symbol = Symbol.for('tempscope.registry.v1');
const shared = hostGlobal as unknown as Record<symbol, Registry | undefined>;
if (!shared[KEY]) Object.defineProperty(shared, KEY, { value: new Registry() });

/** The first copy of the package to load in a thread supplies it for all the others. */
export const registry = shared[KEY] as Registry;
