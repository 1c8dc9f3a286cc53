// Everything that depends on vitest's private parts. Each function checks that they are as expected, or does nothing.
import { attempt, ignore } from '../base/attempt.js';

type Hook = () => Promise<void>;

interface Task {
  context?: { onTestFinished(hook: () => void): void };
  result?: { repeatCount?: number | undefined } | undefined;
  /** Private: the callbacks of `onTestFinished`. vitest runs them backwards, and then sets this to undefined. */
  onFinished?: Hook[] | undefined;
}

/** For each test, whether its first fixture of ours was set up for an `aroundEach` hook. */
const isUsedAround = new WeakMap<Task, boolean>();

/**
 * Like `onTestFinished`, except that `hook` runs after all others, and again in each later try. vitest has no public
 * hook that follows a test's last chance to fail. Returns false if `hook` will not run, or would run too early.
 */
export function afterEveryTry(task: Task, hook: Hook): boolean {
  // A fixture that `aroundEach` uses is still needed after the `onTestFinished` hooks. It is recognised by being set up
  // before vitest sets `repeatCount`.
  if (!isUsedAround.has(task)) isUsedAround.set(task, task.result?.repeatCount === undefined);
  if (isUsedAround.get(task) || !hasListOfHooks(task)) return false;

  // Another fixture of ours may have wrapped the list already.
  const earlier = Object.getOwnPropertyDescriptor(task, 'onFinished');
  let hooks = [hook, ...(task.onFinished ?? [])];
  return Reflect.defineProperty(task, 'onFinished', {
    configurable: true,
    enumerable: false,
    get: () => hooks,
    set(value: Hook[] | undefined): void {
      earlier?.set?.(value);
      hooks = value ?? [hook, ...(earlier?.get?.() ?? [])];
    },
  });
}

function hasListOfHooks(task: Task): boolean {
  const before = task.onFinished?.length ?? 0;
  attempt(() => task.context?.onTestFinished(ignore));
  return Array.isArray(task.onFinished) && task.onFinished.length === before + 1;
}

type SharedScope = 'file' | 'worker';

/** Called as a shared fixture begins its set-up. */
export type FixtureWatcher = (scope: SharedScope) => {
  /** The set-up has ended with this value. */
  provided(value: unknown): void;
  /** The teardown has ended, or the set-up has failed. */
  ended(): Promise<void>;
};

type Call = (...args: unknown[]) => unknown;
type Use = (value: unknown) => Promise<void>;
type OnCleanup = (cleanUp: () => unknown) => void;

const WATCHED: symbol = Symbol.for('tempscope.watchedExtend');

/**
 * Tells `watcher` of the fixtures of file or worker scope that are defined from now on through `test`, or a `test` made
 * from it. vitest tears them down after every hook that a setup file can add, and does not say which ones exist, so this
 * wraps `test.extend`. If that cannot be replaced, `watcher` hears nothing.
 */
export function watchSharedFixtures(test: object, watcher: FixtureWatcher): void {
  const extend: Call | undefined = Reflect.get(test, 'extend');
  if (typeof extend !== 'function' || WATCHED in extend) return;
  function watchedExtend(this: unknown, ...definition: unknown[]): unknown {
    const extended = extend?.apply(this, watchDefinition(definition, watcher));
    watchSharedFixtures(extended as object, watcher);
    return extended;
  }
  Reflect.set(test, 'extend', Object.assign(watchedExtend, { [WATCHED]: true }));
}

/** `extend` takes `({ name: [setUp, options] })`, and since vitest 4.1 also `(name, options, build)`. */
function watchDefinition(definition: unknown[], watcher: FixtureWatcher): unknown[] {
  const [fixtures, options, build] = definition;
  if (typeof fixtures === 'string') {
    const scope = sharedScopeOf(build, options);
    return scope ? [fixtures, options, watchBuild(build as Call, () => watcher(scope))] : definition;
  }
  const watched = Object.entries(fixtures ?? {}).map(([name, fixture]) => {
    const scope = Array.isArray(fixture) && sharedScopeOf(fixture[0], fixture[1]);
    return [name, scope ? [watchSetUp(fixture[0], () => watcher(scope)), fixture[1]] : fixture];
  });
  return [Object.fromEntries(watched), ...definition.slice(1)];
}

function sharedScopeOf(setUp: unknown, options: unknown): SharedScope | undefined {
  const { scope } = Object(options);
  return typeof setUp === 'function' && (scope === 'file' || scope === 'worker') ? scope : undefined;
}

function watchSetUp(setUp: Call, begin: () => ReturnType<FixtureWatcher>): unknown {
  return withSourceOf(setUp, async (context: unknown, use: Use) => {
    const { provided, ended } = begin();
    try {
      await setUp(context, (value: unknown) => {
        provided(value);
        return use(value);
      });
    } finally {
      await ended();
    }
  });
}

function watchBuild(build: Call, begin: () => ReturnType<FixtureWatcher>): unknown {
  return withSourceOf(build, async (context: unknown, helpers: { onCleanup: OnCleanup }) => {
    const { provided, ended } = begin();
    let hasCleanup = false;
    const onCleanup: OnCleanup = (cleanUp) => {
      hasCleanup = true;
      helpers.onCleanup(() => Promise.resolve().then(cleanUp).finally(ended));
    };
    try {
      const value = await build(context, { ...helpers, onCleanup });
      if (!hasCleanup) helpers.onCleanup(ended);
      provided(value);
      return value;
    } catch (error) {
      await ended();
      throw error;
    }
  });
}

/** vitest reads what a fixture depends on from its source text. */
function withSourceOf(original: Call, wrapper: object): unknown {
  return Object.assign(wrapper, { toString: () => original.toString() });
}
