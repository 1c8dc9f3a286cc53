// The check behind `failOnLeftovers`.

import { ignore } from '../base/attempt.js';
import { printable } from '../base/text.js';
import { configure } from '../lifecycle/claims/process-api.js';
import { registry } from '../lifecycle/claims/registry.js';
import type { Owned } from '../lifecycle/types.js';
import { delay } from '../runtime/clock.js';
import { type FixtureWatcher, watchSharedFixtures } from './internals.js';

/** The shared fixtures that are set up, and which resources each of them may still dispose of. */
const liveFixtures = new Set<{ mayOwn(resource: Owned): boolean }>();
/** What was still owned at the end of its test file. It is a leak unless a fixture that is still set up may own it. */
const suspects = new Set<Owned>();

/** Returns the check for a file's end. It removes, and throws for, what has been made since this call and not disposed. */
export function watchForLeftovers(tests: object[]): () => Promise<void> {
  configure({ trace: true });
  for (const test of tests) watchSharedFixtures(test, watchFixture);
  const earlier = new Set<Owned>(registry().owned);
  return () => {
    for (const resource of registry().owned) if (!earlier.has(resource)) suspects.add(resource);
    return failOnLeaks();
  };
}

const watchFixture: FixtureWatcher = (scope) => {
  const earlier = new Set<Owned>(registry().owned);
  // A fixture of file scope may own anything. It ends with its test file, so the whole check is put off until then.
  const fixture = { mayOwn: (_resource: Owned): boolean => true };
  liveFixtures.add(fixture);
  return {
    provided(value): void {
      if (scope === 'file' || makesResources(value)) return;
      const own = new Set([...registry().owned].filter((resource) => !earlier.has(resource)));
      fixture.mayOwn = (resource) => own.has(resource);
    },
    async ended(): Promise<void> {
      liveFixtures.delete(fixture);
      await (scope === 'file' ? failOnLeaks() : failOnLeaks().catch(failTheRun));
    },
  };
};

/** Whether a fixture's value is or holds a function or a `TempScope`, with which tests can make more resources for it. */
function makesResources(value: unknown): boolean {
  const isMaker = (each: unknown): boolean => typeof each === 'function' || typeof Object(each).defer === 'function';
  const isPlain = Object(value).constructor === Object;
  return isMaker(value) || (isPlain && Object.values(value as object).some(isMaker));
}

/**
 * Fails the run with an unhandled rejection, and gives vitest time to see it. Every test file has been reported by now,
 * and vitest 4 ignores an error that is thrown in the teardown of a worker's fixture.
 */
async function failTheRun(error: unknown): Promise<void> {
  void Promise.reject(error);
  await delay(100);
}

async function failOnLeaks(): Promise<void> {
  const due = [...suspects].filter((resource) => ![...liveFixtures].some((fixture) => fixture.mayOwn(resource)));
  for (const resource of due) suspects.delete(resource);
  const leaked = due.filter((resource) => registry().owned.has(resource) && !resource.isVacated);
  if (leaked.length === 0) return;
  const rows = leaked.map((resource) => resource.describe());
  for (const resource of leaked) await resource.remove().catch(ignore);
  const details = rows.map(
    ({ path, stack }) => `${printable(path)}\n  made ${stack?.split('\n')[0]?.trim() ?? 'with trace off'}`,
  );
  const count = `${rows.length} temp ${rows.length > 1 ? 'resources were' : 'resource was'}`;
  const error = new Error(`${count} never disposed:\n${details.join('\n')}`);
  // The reporter then shows the source line that made the first one.
  error.stack = `Error: ${error.message}\n${rows[0]?.stack ?? ''}`;
  throw error;
}
