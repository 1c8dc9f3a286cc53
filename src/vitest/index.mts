import { afterAll, test as base, type TestAPI } from 'vitest';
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
  // vitest reads a fixture's needs from its first parameter, which has to be a destructuring.
  tempScope: ({ task: _task }, use) => provideTempScope(use),
};

/** vitest's `test`, with the fixtures `tempDir` and `tempScope`. */
export const test: TestAPI<TempFixtures> = base.extend<TempFixtures>(tempFixtures);

/** Call in a setup file. A test file that leaves a resource undisposed then fails, and shows the line that made it. */
export function failOnLeftovers(): void {
  afterAll(watchForLeftovers());
}
