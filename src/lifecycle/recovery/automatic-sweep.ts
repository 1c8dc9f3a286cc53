import { attempt, ignore } from '../../base/attempt.js';
import { onNextTurn } from '../../runtime/clock.js';
import { runAsync, runSync, type Steps } from '../../runtime/steps.js';
import { IS_LINUX } from '../../runtime/system.js';
import { isOutsideContainers, thisProcess } from './owner.js';
import { type SweepRules, sweepRecords } from './sweep-records.js';
import { startSweeper } from './sweeper.js';

/** How long an exit may spend on what dead processes left. A little is quicker to remove than a process is to start. */
const EXIT_BUDGET_SECONDS = 0.008;
/** How long the last process of a container waits for its sweeper, which could not outlive it. */
const CONTAINER_WAIT_MS = 5000;

/**
 * The sweep of a record folder that a thread has found there when it made a resource. It runs in the background without
 * keeping the process alive. If the process ends first, another one finishes the work.
 */
export class AutomaticSweep {
  readonly #folder: string;
  readonly #within: string | undefined;
  #isPending = true;
  #foundWork = false;
  #startedSweeper = false;

  /** With `within`, nothing outside that folder is removed. */
  constructor(folder: string, within?: string) {
    this.#folder = folder;
    this.#within = within;
    onNextTurn(() => {
      if (this.#isPending) this.#runInBackground();
    });
  }

  /** Call when the thread is about to end. */
  finishAtExit(): void {
    if (!this.#isPending) return;
    this.#isPending = false;
    if (this.#foundWork || attempt(() => this.#runBriefly()) === 'unfinished') {
      if (containerEndsWithUs()) startSweeper(this.#folder, this.#within, CONTAINER_WAIT_MS);
      else if (!this.#startedSweeper) startSweeper(this.#folder, this.#within);
    }
  }

  async #runInBackground(): Promise<void> {
    const onWork = (): void => {
      this.#foundWork = true;
    };
    // Recovering what a publisher left takes code that the core does not load.
    const onDeferred = (): void => {
      if (!this.#startedSweeper) startSweeper(this.#folder, this.#within);
      this.#startedSweeper = true;
      onWork();
    };
    await runAsync(this.#steps({ onWork, onDeferred }), { background: true }).catch(ignore);
    this.#isPending &&= this.#startedSweeper && containerEndsWithUs();
  }

  #runBriefly(): 'finished' | 'unfinished' {
    let deadline = Infinity;
    let isUnfinished = false;
    const steps = this.#steps({
      atOnce: true,
      onWork: () => {
        deadline = Math.min(deadline, process.uptime() + EXIT_BUDGET_SECONDS);
      },
      onDeferred: () => {
        isUnfinished = true;
      },
    });
    // A number above 0 is a wait for a busy file.
    const isOutOfTime = (step: unknown): boolean => process.uptime() > deadline || Number(step) > 0;
    return runSync(stopWhen(steps, isOutOfTime)) && !isUnfinished ? 'finished' : 'unfinished';
  }

  #steps(rules: SweepRules): Steps {
    return sweepRecords(this.#folder, { ...rules, within: this.#within }, { removed: [], failed: [] });
  }
}

/** Returns whether `steps` ran to their end. */
function* stopWhen(steps: Steps, mustStop: (step: unknown) => boolean): Steps<boolean> {
  for (let next = steps.next(); !next.done; ) {
    if (mustStop(next.value)) return false;
    let result: unknown;
    try {
      result = yield next.value;
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(result);
  }
  return true;
}

/** When process 1 of a container ends, all the others are killed. It is often a shell or an init that waits only for us. */
function containerEndsWithUs(): boolean {
  return IS_LINUX && (process.pid === 1 || (process.ppid === 1 && !isOutsideContainers(thisProcess())));
}
