import type { ReadStream } from 'node:fs';
import { basename } from 'node:path';
import { TempError } from '../base/errors.js';
import { checkType, type PathLike, warnOfUnknownOptions } from '../base/options.js';
import { describeStream } from '../bytes/content-stream.js';
import { readStreamOf } from '../disk/file-streams.js';
import { type Claim, claimAround } from '../lifecycle/claims/claim.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { registry } from '../lifecycle/claims/registry.js';
import { inTurn } from '../publish/turn.js';
import { unlessAborted } from '../runtime/abort.js';
import { prepareToEnd } from '../runtime/end-child.js';
import { statSync } from '../runtime/fs.js';
import { warn } from '../runtime/host.js';
import { childToKill, type DisposeTarget, type DisposeWithOptions, whenEnded } from './dispose-with.js';
import { type PersistOptions, toPersistRequest } from './persist-options.js';

/** Options of the `createReadStream` methods. */
export interface ReadStreamOptions {
  /** Dispose of the resource when the stream closes. */
  disposeOnClose?: boolean | undefined;
  /** The first byte to read. */
  start?: number | undefined;
  /** The last byte to read. */
  end?: number | undefined;
}

/** A share in a resource. The resource is not removed until every lease on it has been disposed. */
export interface Lease extends Disposable, AsyncDisposable {
  readonly path: string;
  /** True once this lease has been disposed, or the resource is gone. */
  readonly disposed: boolean;
  dispose(): Promise<void>;
  disposeSync(): void;
}

const collector = new FinalizationRegistry<Claim>(removeCollected);

function removeCollected(claim: Claim): void {
  if (claim.state !== 'live') return;
  // Removal would take the resources inside with it, and they may still be in use. So wait until they have gone.
  const [inner] = claim.inner;
  if (inner) {
    inner.whenSettled(() => removeCollected(claim));
    return;
  }
  warn(`${claim.path} was garbage-collected without being disposed.`, 'TEMPSCOPE_COLLECTED', claim.describe().stack);
  claim.remove().catch(warnOfFailedCleanup);
}

/** @internal */
export function checkReadStreamOptions(options: ReadStreamOptions): void {
  warnOfUnknownOptions('createReadStream', options, ['disposeOnClose', 'start', 'end']);
  checkType('disposeOnClose', options.disposeOnClose, 'boolean');
}

/** @internal */
export function notMadeWithNew(name: string): TempError {
  return new TempError('ERR_TEMP_OPTION', `A ${name} is not made with new. Write await ${name}.create(...).`);
}

/** Other libraries return a plain cleanup function, so people pass `temp.dispose` as a callback, which loses `this`. */
function checkReceiver(receiver: unknown, method: string): void {
  if (CLAIM in Object(receiver)) return;
  throw new TempError('ERR_TEMP_OPTION', `${method} was called without its object. Write () => temp.${method}().`);
}

/** What `TempFile`, `TempDir` and `TempUnzip` have in common. */
export abstract class TempResource implements Disposable, AsyncDisposable {
  /** The absolute path, with links resolved. The property keeps its value after disposal. */
  readonly path: string;
  readonly #claim: Claim;
  /** Who has yet to dispose: the open leases, and the resource itself. Undefined until the first `share`. */
  #sharers: Set<object> | undefined;

  protected constructor(claim: Claim) {
    if (typeof claim?.assertLive !== 'function') throw notMadeWithNew(new.target.name);
    this.#claim = claim;
    this.path = claim.path;
    if (registry().settings.collect) collector.register(this, claim);
  }

  /** @internal */
  get [CLAIM](): Claim {
    return this.#claim;
  }

  /** True once it is removed, kept or persisted. */
  get disposed(): boolean {
    return this.#claim.isSettled || this.#claim.isVacated;
  }

  /** Fires when removal begins. Hand it to work that must stop before then. */
  get signal(): AbortSignal {
    return this.#claim.signal;
  }

  /**
   * Removes it. While leases are open, the last of them removes it instead. Calling this again does no harm.
   * If the removal fails, it rejects with `ERR_TEMP_CLEANUP`.
   */
  dispose(): Promise<void> {
    checkReceiver(this, 'dispose');
    return this.#letGo(this);
  }

  /** The synchronous form of {@link dispose}. */
  disposeSync(): void {
    checkReceiver(this, 'disposeSync');
    this.#letGoSync(this);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose();
  }

  [Symbol.dispose](): void {
    this.disposeSync();
  }

  /** Leaves it on disk for good, and returns `path`. tempscope never removes it afterwards. */
  keep(): string {
    this.#claim.release();
    return this.path;
  }

  /** Moves it to `destination`, where it stays for good. If that fails, it is unchanged and still temporary. */
  async persist(destination: PathLike, options: PersistOptions = {}): Promise<string> {
    const claim = this.#claim;
    const request = toPersistRequest(destination, options);
    // Wait only for what was started before this call. Later work may be waiting for this call, which would deadlock.
    const earlier = { persists: claim.persisting, writes: claim.activities.writesEnded() };
    const into = claimAround(request.destination);
    const call = { destination: request.destination, signal: request.signal, source: this.path };
    const moving = inTurn({ ...call, effect: 'replaces' }, async () => {
      if (earlier.persists) await unlessAborted(earlier.persists, request.signal);
      return (await import('./persist.js')).persist(claim, request, earlier.writes, into);
    });
    const ended = Promise.allSettled([earlier.persists, moving]).then(() => {
      if (claim.persisting === ended) claim.persisting = undefined;
    });
    claim.persisting = ended;
    return moving;
  }

  /** Returns a lease. Removal waits until the owner and every lease are disposed, or the process exits. */
  share(): Lease {
    const claim = this.#claim;
    claim.assertLive();
    this.#sharers ??= new Set([this]);
    const sharers = this.#sharers;
    const lease: Lease = {
      path: this.path,
      get disposed(): boolean {
        return claim.isSettled || claim.isVacated || (!sharers.has(lease) && claim.state === 'live');
      },
      dispose: () => this.#letGo(lease),
      disposeSync: () => this.#letGoSync(lease),
      [Symbol.asyncDispose]: () => this.#letGo(lease),
      [Symbol.dispose]: () => this.#letGoSync(lease),
    };
    sharers.add(lease);
    return lease;
  }

  /** Disposes of it when `target` closes or fires, or at once if that has already happened. */
  disposeWith(target: DisposeTarget, options: DisposeWithOptions = {}): this {
    const child = childToKill(target, options);
    if (child) this.#claim.endChildFirst(prepareToEnd(child));
    const stopWatching = whenEnded(target, () => void this.dispose().catch(warnOfFailedCleanup));
    // A long-lived signal would otherwise gather a listener for every resource.
    this.#claim.whenSettled(stopWatching);
    return this;
  }

  /** Returns `path`, so that the resource can stand in a template string. */
  toString(): string {
    return this.path;
  }

  /** @internal */
  protected streamPath(path: string, options: ReadStreamOptions): ReadStream {
    checkReadStreamOptions(options);
    const { disposeOnClose, start, end } = options;
    const stream = this.#claim.activities.adopt(readStreamOf(path, { start, end }));
    describeStream(stream, {
      name: path === this.#claim.root ? undefined : basename(path),
      get size(): number | undefined {
        return start === undefined && end === undefined && !stream.readableDidRead ? statSync(path).size : undefined;
      },
    });
    // The listener also keeps the resource from being collected under its own stream.
    return stream.once('close', () => {
      if (disposeOnClose) this.dispose().catch(warnOfFailedCleanup);
    });
  }

  async #letGo(sharer: object): Promise<void> {
    const claim = this.#claim;
    // A `persist` that is under way, of this resource or of one inside it, finishes before the removal.
    const persists = [claim, ...(claim.isVacated ? [] : claim.inner)].map((each) => each.persisting).filter(Boolean);
    if (persists.length > 0) await Promise.all(persists);
    if (this.#wasLastSharer(sharer)) await claim.remove();
  }

  #letGoSync(sharer: object): void {
    if (this.#wasLastSharer(sharer)) this.#claim.removeSync();
  }

  #wasLastSharer(sharer: object): boolean {
    this.#sharers?.delete(sharer);
    return !this.#sharers?.size;
  }
}
