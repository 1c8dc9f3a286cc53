import { throwCleanupFailures } from '../../base/errors.js';
import { badOption, checkOptions, checkType } from '../../base/options.js';
import type { Leftover, Settings } from '../types.js';
import { registry } from './registry.js';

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
  registry().configure(Object.fromEntries(given));
}

/** What this thread still owns, oldest first. */
export function leftovers(): Leftover[] {
  return [...registry().owned].filter((resource) => !resource.isVacated).map((resource) => resource.describe());
}

/** Removes everything that this thread owns, leased or not. It goes on past a failure, then throws `ERR_TEMP_CLEANUP`. */
export async function disposeAll(): Promise<void> {
  const failures: unknown[] = [];
  for (const resource of [...registry().owned].reverse())
    await resource.remove().catch((error) => failures.push(error));
  throwCleanupFailures(failures);
}

/** The synchronous form of {@link disposeAll}. */
export function disposeAllSync(): void {
  const failures: unknown[] = [];
  for (const resource of [...registry().owned].reverse()) {
    try {
      resource.removeSync();
    } catch (error) {
      failures.push(error);
    }
  }
  throwCleanupFailures(failures);
}
