import { throwCleanupFailures } from '../errors.js';
import { badOption, checkOptions, checkType } from '../options.js';
import { registry } from './registry.js';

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
  onLeftover?: (leftover: Leftover) => void;
  /** Record where each resource is made, and print the leftovers at exit. Default false; `TEMPSCOPE_TRACE=1`. */
  trace?: boolean;
  /** Clean up on SIGINT, SIGTERM and SIGHUP. Default true. */
  signals?: boolean;
  /** Let the first resource start a background sweep. Default true; `TEMPSCOPE_SWEEP=0`. */
  sweep?: boolean;
  /** Start a watcher process that cleans up after SIGKILL or a crash. Default false; `TEMPSCOPE_GUARDIAN=1`. */
  guardian?: boolean;
  /** Remove, with a warning, resources made from now on that become unreachable. Default false. */
  collect?: boolean;
}

const SWITCHES: string[] = ['trace', 'signals', 'sweep', 'guardian', 'collect'];

/** Changes the given settings for this thread and leaves the others as they are. */
export function configure(settings: Settings): void {
  checkOptions(settings, 'settings');
  for (const [name, value] of Object.entries(settings)) {
    if (name !== 'onLeftover' && !SWITCHES.includes(name)) {
      throw badOption('A setting', `one of onLeftover, ${SWITCHES.join(', ')}`, name);
    }
    checkType(name, value, name === 'onLeftover' ? 'function' : 'boolean');
  }
  const given = Object.entries(settings).filter(([name, value]) => value !== undefined || name === 'onLeftover');
  registry.configure(Object.fromEntries(given));
}

/** What this thread still owns, oldest first. */
export function leftovers(): Leftover[] {
  return Array.from(registry.owned, (resource) => resource.describe());
}

/** Removes everything that this thread owns, leased or not. It goes on past a failure, then throws `ERR_TEMP_CLEANUP`. */
export async function disposeAll(): Promise<void> {
  const failures: unknown[] = [];
  for (const resource of [...registry.owned].reverse()) await resource.remove().catch((error) => failures.push(error));
  throwCleanupFailures(failures);
}

/** The synchronous form of {@link disposeAll}. */
export function disposeAllSync(): void {
  const failures: unknown[] = [];
  for (const resource of [...registry.owned].reverse()) {
    try {
      resource.removeSync();
    } catch (error) {
      failures.push(error);
    }
  }
  throwCleanupFailures(failures);
}
