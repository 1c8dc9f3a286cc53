import { attempt, ignore } from '../../base/attempt.js';
import { onNextTurn } from '../../runtime/clock.js';
import { runAsync, type Steps, takeStep } from '../../runtime/steps.js';
import { IS_LINUX } from '../../runtime/system.js';
import { isOutsideContainers, thisProcess } from './owner.js';
import { type SweepRules, sweepRecords } from './sweep-records.js';
import { startSweeper } from './sweeper.js';

/** How long an exit may spend on what dead processes left. A few files cost less than starting a sweeper process. */
const EXIT_BUDGET_SECONDS = 0.008;
/** How long the last process of a container waits for its sweeper, which could not outlive it. */
const CONTAINER_WAIT_MS = 5000;

/**
 * Sweeps a record folder that already existed when this thread first needed it, and so may have dead owners' records.
 * It runs in the background without keeping the process alive. If the process ends first, a sweeper process takes over.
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
    // The deferred work is to recover a publishing call. The core does not load that code, but a sweeper has it.
    const onDeferred = (): void => {
      if (!this.#startedSweeper) startSweeper(this.#folder, this.#within);
      this.#startedSweeper = true;
      onWork();
    };
    await runAsync(this.#steps({ onWork, onDeferred }), { background: true }).catch(ignore);
    // A sweeper that may be killed with the container has to be run again at exit, and waited for.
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
    for (let next = steps.next(); !next.done; next = takeStep(steps, next.value)) {
      // A step that is a number above 0 asks to wait for a busy file, which an exit has no time for.
      if (process.uptime() > deadline || Number(next.value) > 0) return 'unfinished';
    }
    return isUnfinished ? 'unfinished' : 'finished';
  }

  #steps(rules: SweepRules): Steps {
    return sweepRecords(this.#folder, { ...rules, within: this.#within }, { removed: [], failed: [] });
  }
}

/**
 * When process 1 of a container ends, all the others are killed. That process may be this one, or a shell or init that
 * started this one and ends with it.
 */
function containerEndsWithUs(): boolean {
  return IS_LINUX && (process.pid === 1 || (process.ppid === 1 && !isOutsideContainers(thisProcess())));
}
