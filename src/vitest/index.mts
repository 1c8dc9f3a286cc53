import type { TestAPI } from 'vitest';
import * as vitest from 'vitest';
import type { TempDir, TempScope } from '../index.js';
import { provideTempDir, provideTempScope, type TestTask, watchForLeftovers } from './support.js';

/** The fixtures that {@link test} and {@link tempFixtures} provide. */
export interface TempFixtures {
  /** A folder for this test alone, named after it. If the test fails, the folder is kept for three days. */
  tempDir: TempDir;
  /** A scope that is disposed when the test ends. */
  tempScope: TempScope;
}

type Definitions = {
  [Name in keyof TempFixtures]: (
    context: { task: TestTask },
    use: (value: TempFixtures[Name]) => Promise<void>,
  ) => Promise<void>;
};

/** For a project's own `test.extend<TempFixtures>({ ...tempFixtures })`. */
export const tempFixtures: Definitions = {
  tempDir: ({ task }, use) => provideTempDir(task, use),
  tempScope: ({ task }, use) => provideTempScope(task, use),
};

/** vitest's `test`, with the fixtures `tempDir` and `tempScope`. */
export const test: TestAPI<TempFixtures> = vitest.test.extend<TempFixtures>(tempFixtures);

/** Call in a setup file. A test file that leaves a resource undisposed then fails, and shows the line that made it. */
export function failOnLeftovers(): void {
  const check = watchForLeftovers([vitest.test, vitest.it, test]);
  // vitest 4.1 added `aroundAll`. Before that, the last hook to run is the cleanup that the first `beforeAll` returns.
  if ('aroundAll' in vitest) vitest.aroundAll((runSuite) => runSuite().then(check));
  else (vitest as typeof import('vitest')).beforeAll(() => check);
}
