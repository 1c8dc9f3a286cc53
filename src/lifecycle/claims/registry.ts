import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { hostGlobal, loadCrypto } from '../../runtime/host.js';
import { ExitHook } from '../exit/exit-hook.js';
import { removeAtExit } from '../exit/remove-at-exit.js';
import { afterQueuedSignals, SignalHook } from '../exit/signal-hook.js';
import { AutomaticSweep } from '../recovery/automatic-sweep.js';
import { Journal } from '../recovery/journal.js';
import type { RecordFile } from '../recovery/record-file.js';
import { nameMark } from '../recovery/record-format.js';
import { Guardian } from '../recovery/sweeper.js';
import type { Owned, Settings } from '../types.js';
import { OwnedSet } from './owned-set.js';

/**
 * A record is deleted as soon as it is empty, but only this many times in a row. After that it stays until the thread
 * is idle, so that a loop of short-lived resources does not create and delete it for each one.
 */
const IMMEDIATE_CLOSES_PER_TURN = 16;

/**
 * Everything that this thread owns, and the exit and signal hooks, which are installed only while it owns something.
 * Copies of the package share one registry, whatever their versions, so public members may be added but never changed.
 */
class Registry {
  readonly owned: Set<Owned> = new OwnedSet();
  readonly settings: Settings = {
    trace: process.env.TEMPSCOPE_TRACE === '1',
    guardian: process.env.TEMPSCOPE_GUARDIAN === '1',
    sweep: process.env.TEMPSCOPE_SWEEP !== '0',
    signals: true,
    collect: false,
  };
  readonly #exitHook = new ExitHook(() => this.#onExit());
  readonly #signalHook = new SignalHook(() => this.#onExit());
  readonly #token = loadCrypto().randomUUID().slice(0, 8);
  /** By user and temp root. */
  readonly #journals = new Map<string, Journal>();
  /** By record folder. */
  readonly #sweeps = new Map<string, AutomaticSweep>();
  /** By user, since a guardian sweeps only for the user that it runs as. */
  readonly #guardians = new Map<number | undefined, Guardian>();
  #idleCheckDue = false;
  #trackCount = 0;
  #immediateCloses = 0;

  configure(changes: Settings): void {
    Object.assign(this.settings, changes);
    if (!this.settings.signals) this.#signalHook.remove();
    else if (this.owned.size > 0) this.#signalHook.install();
    if (changes.guardian) {
      // Start it now, for the resources that exist already, and in case only worker threads make any.
      this.#journalIn(tmpdir());
      for (const journal of this.#journals.values()) this.#guard(journal);
    } else if (changes.guardian === false) {
      for (const guardian of this.#guardians.values()) guardian.stop();
      this.#guardians.clear();
    }
  }

  /** The unique part of a new resource's name. Versions 0.1 and 0.2 expect a pair, but accept an empty second item. */
  newMarks(): [mark: string, unused: string] {
    // The first 8 and the last 12 digits of a UUID are all random.
    return [nameMark(this.#token, loadCrypto().randomUUID().slice(-12)), ''];
  }

  /** Call it before creating the resource, so that the hooks are in place. Returns where to record the resource. */
  track(resource: Owned, tempRoot: string): Journal {
    const journal = this.#journalIn(tempRoot);
    this.owned.add(resource);
    this.#trackCount++;
    this.#exitHook.install();
    if (this.settings.signals) this.#signalHook.install();
    return journal;
  }

  untrack(resource: Owned, journal: Journal): void {
    this.owned.delete(resource);
    if (journal.isEmpty && ++this.#immediateCloses <= IMMEDIATE_CLOSES_PER_TURN) journal.close();
    if (journal.isEmpty) this.#checkIdleSoon();
  }

  /** Each user has a record folder of their own, and a server may change its user after it has started. */
  #journalIn(tempRoot: string): Journal {
    const folder = resolve(tempRoot);
    const key = `${process.geteuid?.()} ${folder}`;
    const journal: Journal =
      this.#journals.get(key) ??
      new Journal(folder, this.#token, (record, parent) => this.#onRecord(journal, record, parent));
    this.#journals.set(key, journal);
    return journal;
  }

  #onRecord(journal: Journal, { folder, foundFolder }: RecordFile, parent?: string): void {
    if (this.settings.guardian || this.#exitHook.cameTooLate) this.#guard(journal);
    if (this.settings.sweep && foundFolder && !this.#sweeps.has(folder)) {
      this.#sweeps.set(folder, new AutomaticSweep(folder, parent));
    }
  }

  #guard(journal: Journal): void {
    const user = process.geteuid?.();
    const guardian = this.#guardians.get(user) ?? new Guardian(this.#token);
    this.#guardians.set(user, guardian);
    for (const folder of journal.foldersToWatch) guardian.watch(folder);
  }

  /**
   * Removes the hooks once nothing is owned. A signal that is still queued when its listener is removed would be lost,
   * so this first lets the event loop deliver signals, and starts again if a resource was made meanwhile.
   */
  #checkIdleSoon(): void {
    if (this.#idleCheckDue) return;
    this.#idleCheckDue = true;
    const trackCount = this.#trackCount;
    afterQueuedSignals(() => {
      this.#idleCheckDue = false;
      if (trackCount !== this.#trackCount) return this.#checkIdleSoon();
      this.#immediateCloses = 0;
      this.#closeEmptyJournals();
      if (this.owned.size > 0) return;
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

/** The first copy of the package that calls this in a thread supplies the registry for all the others. */
export function registry(): Registry {
  if (!(KEY in hostGlobal)) Object.defineProperty(hostGlobal, KEY, { value: new Registry() });
  return Reflect.get(hostGlobal, KEY);
}
