import { ignore } from '../base/attempt.js';
import { disposedError, TempError, throwCleanupFailures } from '../base/errors.js';
import {
  badOption,
  checkBody,
  checkFunction,
  checkSignal,
  isThenable,
  pickOptions,
  warnOfExtraArgument,
  warnOfUnknownOptions,
} from '../base/options.js';
import { consuming } from '../bytes/capture.js';
import { Activities } from '../lifecycle/claims/activities.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { runBody } from './body.js';
import { DIR_OPTIONS, TempDir, type TempDirOptions } from './temp-dir.js';
import { FILE_OPTIONS, TempFile, type TempFileOptions } from './temp-file.js';
import { contentsOf } from './tree.js';

type Member = Partial<Disposable & AsyncDisposable>;

/** Owns any number of resources and disposes of them together, newest first. */
export class TempScope implements Disposable, AsyncDisposable {
  readonly #creations = new Activities();
  #members: Member[] = [];
  #closing = false;
  #disposal: Promise<void> | undefined;

  constructor();
  constructor(extra?: unknown) {
    warnOfExtraArgument('new TempScope()', extra);
  }

  /** True once everything in it is disposed. */
  get disposed(): boolean {
    return this.#closing && this.#members.length === 0 && this.#disposal === undefined;
  }

  /** Creates a {@link TempFile} that is removed when the scope is disposed. */
  file(options: TempFileOptions = {}): Promise<TempFile> {
    return consuming([options?.content], () => this.#create('scope.file', options, FILE_OPTIONS, TempFile.create));
  }

  /** Creates a {@link TempDir} that is removed when the scope is disposed. */
  dir(options: TempDirOptions = {}): Promise<TempDir> {
    return consuming(contentsOf(options?.files), () => this.#create('scope.dir', options, DIR_OPTIONS, TempDir.create));
  }

  /** Adds anything that `using` or `await using` accepts, and returns it. */
  use<T extends Disposable | AsyncDisposable | null | undefined>(disposable: T): T {
    this.#assertLive();
    const member: Member | null | undefined = disposable;
    if (member === null || member === undefined) return disposable;
    if (typeof (member[Symbol.asyncDispose] ?? member[Symbol.dispose]) !== 'function') {
      const hint = typeof member === 'function' ? 'For a callback, call defer(callback).' : undefined;
      throw badOption('disposable', 'an object with Symbol.dispose or Symbol.asyncDispose', disposable, hint);
    }
    this.#members.push(member);
    return disposable;
  }

  /** Adds a callback to run at disposal. `dispose()` awaits what it returns. */
  defer(callback: () => unknown): void {
    checkFunction('callback', callback);
    this.use({
      [Symbol.asyncDispose]: async () => void (await callback()),
      [Symbol.dispose]: () => {
        const result = callback();
        if (!isThenable(result)) return;
        result.then(ignore, ignore);
        throw needsAwait();
      },
    });
  }

  /** Disposes of everything, even if some of it fails. It then throws one `ERR_TEMP_CLEANUP`, whose `errors` lists them. */
  dispose(): Promise<void> {
    this.#close();
    this.#disposal ??= this.#disposeMembers().finally(() => {
      this.#disposal = undefined;
    });
    return this.#disposal;
  }

  /** The synchronous form of {@link dispose}. It fails if the scope holds something that needs to be awaited. */
  disposeSync(): void {
    this.#close();
    const failures: unknown[] = [];
    for (const member of this.#members.splice(0).reverse()) {
      const dispose = member[Symbol.dispose];
      try {
        if (!dispose) throw needsAwait();
        dispose.call(member);
      } catch (error) {
        failures.push(error);
        if (!dispose || CLAIM in member) this.#members.unshift(member);
      }
    }
    throwCleanupFailures(failures);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose();
  }

  [Symbol.dispose](): void {
    this.disposeSync();
  }

  async #disposeMembers(): Promise<void> {
    await this.#creations.ended();
    const failures: unknown[] = [];
    for (const member of this.#members.splice(0).reverse()) {
      try {
        await (member[Symbol.asyncDispose] ?? member[Symbol.dispose])?.call(member);
      } catch (error) {
        failures.push(error);
        // Keep it for the next `dispose`. Other disposables are dropped, since calling them twice may not be safe.
        if (CLAIM in member) this.#members.unshift(member);
      }
    }
    throwCleanupFailures(failures);
  }

  async #create<O extends { signal?: AbortSignal | undefined }, R extends TempFile | TempDir>(
    call: string,
    options: O,
    known: readonly string[],
    create: (options: O) => Promise<R>,
  ): Promise<R> {
    warnOfUnknownOptions(call, options, known);
    checkSignal(options.signal);
    this.#assertLive();
    return this.#creations.run(async (signal) => {
      const resource = await create({ ...pickOptions(options, known), signal });
      if (this.#closing) await resource.dispose();
      return this.use(resource);
    }, options.signal);
  }

  #close(): void {
    this.#closing = true;
    this.#creations.stop(() => disposedError('The scope'));
  }

  #assertLive(): void {
    if (this.#closing) throw disposedError('The scope');
  }
}

/** Runs `body` with a {@link TempScope}, disposes of it, and returns what `body` returned or throws what it threw. */
export function withTempScope<T>(body: (scope: TempScope) => T | PromiseLike<T>): Promise<T>;
export async function withTempScope<T>(body: (scope: TempScope) => T | PromiseLike<T>, extra?: unknown): Promise<T> {
  checkBody('withTempScope(body)', body);
  warnOfExtraArgument('withTempScope(body)', extra);
  // If the body and a deferred callback both fail, `leftovers()` does not show the callback's error, so warn of it.
  return runBody(new TempScope(), body, {}, warnOfFailedCleanup);
}

function needsAwait(): TempError {
  return new TempError('ERR_TEMP_OPTION', 'The scope holds an asynchronous cleanup. Use `await using` or dispose().');
}
