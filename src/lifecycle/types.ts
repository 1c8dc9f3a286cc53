import type { ChildEnder } from '../runtime/end-child.js';

/** A resource that this thread still owns. */
export interface Leftover {
  path: string;
  kind: 'file' | 'dir' | 'unzip';
  createdAt: Date;
  /** Where it was made, if `trace` was on then. */
  stack?: string;
  /** The `ERR_TEMP_CLEANUP` of its last failed removal. */
  error?: Error;
}

/** The switches of {@link configure}. */
export interface Settings {
  /** Called at exit for each resource that is still owned, before it is removed. It must be synchronous. */
  onLeftover?: ((leftover: Leftover) => void) | undefined;
  /** Record where each resource is made, and print the leftovers at exit. Off unless `TEMPSCOPE_TRACE=1` is set. */
  trace?: boolean | undefined;
  /** Clean up on SIGINT, SIGTERM and SIGHUP. Default true. */
  signals?: boolean | undefined;
  /** Let the first resource start a background sweep. On unless `TEMPSCOPE_SWEEP=0` is set. */
  sweep?: boolean | undefined;
  /** Start a watcher process that cleans up after SIGKILL or a crash. Off unless `TEMPSCOPE_GUARDIAN=1` is set. */
  guardian?: boolean | undefined;
  /** Remove a resource, with a warning, when its object is garbage-collected. Off by default. */
  collect?: boolean | undefined;
}

/** What the registry needs of a resource. Other copies of the package rely on this shape, so only add to it. */
export interface Owned {
  /** The file or folder that gets removed. */
  readonly root?: string;
  /** It has been persisted, and its old folder stays only for the resources inside. It is no leftover. */
  readonly isVacated?: boolean;
  /** For the child processes that have to end before it is removed. */
  readonly childEnders?: readonly ChildEnder[];
  describe(): Leftover;
  remove(): Promise<void>;
  /** With `waitIfBusy` false, a busy file is not waited for. */
  removeSync(waitIfBusy?: boolean): void;
}
