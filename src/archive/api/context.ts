import { TempError, type TempErrorCode } from '../../base/errors.js';
import { formatBytes, printable } from '../../base/text.js';
import { warn } from '../../runtime/host.js';
import type { ArchiveWarning } from '../types.js';
import type { ArchiveCall, CallOptions } from './arguments.js';
import { fileNameOf } from './file-name.js';
import { fitsInHeap, type Limits, memoryFor, withDefaults } from './limits.js';

/** What every stage shares while one archive is read: the options, errors and warnings that name it, and what to close. */
export class ReadContext {
  readonly call: ArchiveCall;
  readonly options: CallOptions;
  readonly limits: Limits;
  readonly signal: AbortSignal | undefined;
  /** True in a synchronous call, where no step may wait for a promise. */
  readonly isSync: boolean;
  /** Set if the source is a path. */
  readonly path: string | undefined;
  readonly warnings: ArchiveWarning[] = [];
  /** The name of the source's file, if it has one. */
  readonly fileName: string | undefined;
  /** What an error about damage tells the user to do. */
  adviceOnDamage = 'Get a fresh copy.';
  /** True for an extraction, where decoding far ahead pays. A caller who streams one entry may stop at any moment. */
  willReadAll = false;
  readonly #emittedCodes = new Set<string>();
  readonly #cleanUps: (() => unknown)[] = [];
  #memoryBesideEntries = 0;

  /** `signal` also fires when the folder that is being filled is disposed of, so it is not always the caller's own. */
  constructor(call: ArchiveCall, signal: AbortSignal | undefined) {
    this.call = call;
    this.options = call.options;
    this.limits = withDefaults(call.options.limits);
    this.signal = signal;
    this.isSync = call.isSync === true;
    this.path = call.kind === 'path' ? call.source : undefined;
    this.fileName = fileNameOf(call.source);
  }

  /** Adds work for `close`. A synchronous call does not await that, so `cleanUp` must free its files before any `await`. */
  defer(cleanUp: () => unknown): void {
    this.#cleanUps.push(cleanUp);
  }

  /** Starts every cleanup at once, the last one first, and waits for them all. */
  async close(): Promise<void> {
    const started = this.#cleanUps
      .splice(0)
      .reverse()
      .map(async (cleanUp) => cleanUp());
    for (const outcome of await Promise.allSettled(started)) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** Throws in a synchronous call. `reason` completes a sentence that starts with the archive's name. */
  requireAsync(reason: string, entry?: string): void {
    if (!this.isSync) return;
    const advice = 'Use extract, TempUnzip.create or withExtractedZip, and await it.';
    throw this.error('ERR_ARCHIVE_UNSUPPORTED', `${reason}, which a synchronous call cannot read. ${advice}`, entry);
  }

  /** For entries that are only counted. For those that are kept, `checkEntryCount` bounds their memory too. */
  checkMaxEntries(count: number): void {
    if (count > this.limits.maxEntries) throw this.overLimit('maxEntries', `has at least ${count} entries`);
  }

  /** Throws if `count` entries are past `maxEntries`, or too many to keep in memory with the `characters` of their names. */
  checkEntryCount(count: number, characters = 0): void {
    this.checkMaxEntries(count);
    if (fitsInHeap(memoryFor(count, characters) + this.#memoryBesideEntries)) return;
    const problem = `has at least ${count} entries, and their names fill the memory that one archive may use`;
    throw this.error('ERR_ARCHIVE_LIMIT', `${problem}. Raise Node's --max-old-space-size to extract it.`);
  }

  /** A warning or an implied folder stays in memory as an entry does, so `checkEntryCount` counts it too. */
  countMemoryOf(text: string): void {
    this.#memoryBesideEntries += memoryFor(1, text.length);
  }

  /** `rest` completes a sentence that starts with the archive's name. */
  error(code: TempErrorCode, rest: string, entry?: string, cause?: unknown): TempError {
    return new TempError(code, `${printable(this.call.label)} ${rest}`, { path: this.path, entry, cause });
  }

  corrupt(problem: string, entry?: string, cause?: unknown): TempError {
    return this.error('ERR_ARCHIVE_CORRUPT', `is damaged: ${problem}. ${this.adviceOnDamage}`, entry, cause);
  }

  unsafe(problem: string, entry: string, advice = 'Do not trust this archive.'): TempError {
    return this.error('ERR_ARCHIVE_UNSAFE', `is unsafe: ${problem}. ${advice}`, entry);
  }

  /** `amount` says how much the archive has, as in "has 12 entries". */
  overLimit(limit: keyof Limits, amount: string, entry?: string): TempError {
    const most =
      limit === 'maxBytes' || limit === 'maxDictionary' ? formatBytes(this.limits[limit]) : this.limits[limit];
    const advice = `Raise limits.${limit} to extract it.`;
    return this.error('ERR_ARCHIVE_LIMIT', `${amount}, over the limit of ${most}. ${advice}`, entry);
  }

  warn(code: ArchiveWarning['code'], entry: string, message: string): void {
    const warning = { code, message, entry };
    this.warnings.push(warning);
    this.countMemoryOf(message);
    if (this.options.onWarning) this.options.onWarning(warning);
    else if (!this.#emittedCodes.has(code)) {
      this.#emittedCodes.add(code);
      warn(`${this.call.label}: ${message}`, code);
    }
  }
}
