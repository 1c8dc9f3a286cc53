import type { EventEmitter } from 'node:events';
import { constants } from 'node:os';
import { ignore } from '../../base/attempt.js';
import { onNextTurn } from '../../runtime/clock.js';
import { hostProcess, IS_NODE, isMainThread } from '../../runtime/host.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { isBeingEmitted } from './exit-hook.js';
import { restoreStdio } from './restore-stdio.js';

const SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', ...(IS_WINDOWS ? (['SIGBREAK'] as const) : [])];
const NEWEST_CHECKED_NODE = 26;
const events: EventEmitter = hostProcess;

/** Calls back after the current event's listeners. It avoids `queueMicrotask`, which fake timers may replace. */
const afterListeners = (callback: () => void): void => void Promise.resolve().then(callback);

/**
 * Calls back once any signal that has already arrived is delivered, and keeps the process alive until then.
 * Node delivers signals while it polls for I/O, and between two turns of the event loop it always polls once.
 */
export function afterQueuedSignals(callback: () => void): void {
  onNextTurn(() => onNextTurn(callback));
}

/**
 * Calls `beforeDeath` when a signal is about to end the process, and then lets the signal do so.
 *
 * When anyone else listens, our listener removes itself until theirs have run. So an application stays in charge, and
 * a library that acts only when it is the sole listener (signal-exit, for one) does not wait for us.
 */
export class SignalHook {
  readonly #beforeDeath: () => void;
  readonly #listeners = new Map<string | symbol, (...args: unknown[]) => void>();
  /** The signal that has just lost a listener. This shows a `once` listener that ran before ours and is already gone. */
  #justRemoved: string | symbol | undefined;
  /** The signals for which our listener is removed while other listeners run. */
  readonly #standingAside = new Set<NodeJS.Signals>();

  constructor(beforeDeath: () => void) {
    this.#beforeDeath = beforeDeath;
  }

  install(): void {
    // Process 1 of a container is not ended by a signal that it does not handle, so its files must stay.
    if (this.#listeners.size > 0 || hostProcess.pid === 1 || !isMainThread()) return;
    for (const signal of SIGNALS) {
      this.#listeners.set(signal, (...args) => this.#onSignal(signal, args));
      this.#listen(signal);
    }
    events.prependListener('removeListener', this.#onRemoveListener);
    events.once('beforeExit', this.#onBeforeExit);
  }

  remove(): void {
    events.off('removeListener', this.#onRemoveListener).off('beforeExit', this.#onBeforeExit);
    for (const [signal, listener] of this.#listeners) events.off(signal, listener);
    this.#listeners.clear();
  }

  #listen(signal: string | symbol): void {
    const listener = this.#listeners.get(signal);
    if (listener && !events.listeners(signal).includes(listener)) events.prependListener(signal, listener);
  }

  #onSignal(signal: NodeJS.Signals, args: unknown[]): void {
    if (events.listenerCount(signal) > 1) {
      this.#standAside(signal);
      return;
    }
    const isHandledByOthers = this.#justRemoved === signal || this.#standingAside.size > 0;
    if (!isHandledByOthers && isFromSystem(signal, args)) this.#die(signal);
  }

  /** Removes our listener until the other listeners of this delivery have run. */
  #standAside(signal: NodeJS.Signals): void {
    events.off(signal, this.#listeners.get(signal) ?? ignore);
    const isFirst = this.#standingAside.size === 0;
    this.#standingAside.add(signal);
    if (!isFirst) return;
    const stopWatching = this.#watchKill();
    afterListeners(() => {
      stopWatching();
      const signals = [...this.#standingAside];
      this.#standingAside.clear();
      for (const each of signals) this.#listen(each);
    });
  }

  /**
   * Wraps `process.kill` while the other listeners run. One of them may remove itself and raise the signal again, as
   * signal-exit does. With our listener gone too, that would end the process before any cleanup.
   */
  #watchKill(): () => void {
    const { kill } = hostProcess;
    const watchedKill: typeof kill = (pid, raised = 'SIGTERM') => {
      const signal = [...this.#standingAside].find((name) => name === raised || constants.signals[name] === raised);
      const reachesUs = pid === 0 || Math.abs(pid) === hostProcess.pid;
      if (signal && reachesUs && events.listenerCount(signal) === 0) this.#prepareToDie();
      return kill.call(hostProcess, pid, raised);
    };
    hostProcess.kill = watchedKill;
    return () => {
      if (hostProcess.kill === watchedKill) hostProcess.kill = kill;
    };
  }

  /** Puts our listener back after `removeAllListeners`, which applications often call just before raising the signal. */
  readonly #onRemoveListener = (signal: string | symbol, listener: unknown): void => {
    const ours = this.#listeners.get(signal);
    if (!ours || listener === ours || this.#standingAside.size > 0) return;
    this.#listen(signal);
    this.#justRemoved = signal;
    afterListeners(() => {
      this.#justRemoved = undefined;
    });
    // Keep the process alive until a signal that is raised now has arrived. A listener alone does not.
    afterQueuedSignals(ignore);
  };

  /**
   * Gives the event loop one more turn, to deliver a Ctrl-C that came in the program's last moments. It does so only
   * if nobody else listens for `beforeExit`, because the extra turn would call their listeners a second time.
   */
  readonly #onBeforeExit = (): void => {
    if (events.listenerCount('beforeExit') === 0) afterQueuedSignals(ignore);
  };

  #prepareToDie(): void {
    try {
      this.#beforeDeath();
    } finally {
      restoreStdio();
    }
  }

  #die(signal: NodeJS.Signals): void {
    try {
      this.#prepareToDie();
    } finally {
      this.remove();
      // Windows can only raise SIGINT and SIGTERM, and both simply terminate.
      hostProcess.kill(hostProcess.pid, IS_WINDOWS && signal !== 'SIGTERM' ? 'SIGINT' : signal);
    }
  }
}

/** Tells a signal from a program's `process.emit('SIGHUP')`, which is only an event and ends nothing. */
function isFromSystem(signal: NodeJS.Signals, [name, number]: unknown[]): boolean {
  if (!IS_NODE) return !isBeingEmitted(signal);
  // Node delivers a signal through `process.emit` too, with its name and number, from a callback of its signal handle.
  if (name !== signal || typeof number !== 'number') return false;
  // The callback's name is private. On a newer Node, go by the arguments alone, so that a real signal is never ignored.
  if (Number.parseInt(hostProcess.versions.node, 10) > NEWEST_CHECKED_NODE) return true;
  return 'onsignal' in hostProcess.getBuiltinModule('node:async_hooks').executionAsyncResource();
}
