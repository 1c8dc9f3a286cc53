import { TempError, type TempErrorCode } from '../../base/errors.js';
import { formatBytes, printable } from '../../base/text.js';
import { warn } from '../../runtime/host.js';
import type { ArchiveWarning } from '../types.js';
import type { ArchiveCall, CallOptions } from './arguments.js';
import { fileNameOf } from './file-name.js';
import { fitsInHeap, type Limits, memoryFor, withDefaults } from './limits.js';

/** What every stage shares while one archive is read: the options, errors and warnings that name it, and what to close. */
export class ReadContext {
  readonly options: CallOptions;
  readonly asFile: ArchiveCall['asFile'];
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
  /** True for an extraction. The stream of one entry may be dropped at any moment, so decoding far ahead would be waste. */
  willReadAll = false;
  readonly #label: string;
  readonly #emitted = new Set<string>();
  readonly #cleanUps: (() => unknown)[] = [];
  #memoryBesideEntries = 0;

  constructor({ kind, source, label, options, asFile }: ArchiveCall, signal: AbortSignal | undefined, isSync = false) {
    this.isSync = isSync;
    this.options = options;
    this.asFile = asFile;
    this.limits = withDefaults(options.limits);
    this.signal = signal;
    this.#label = printable(label);
    this.fileName = fileNameOf(source);
    this.path = kind === 'path' ? source : undefined;
  }

  /** Has `cleanUp` run when the reading ends. A synchronous call cannot wait for it, so it frees all it can at once. */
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

  /** Throws if `count` entries are past `maxEntries`, or too many to keep in memory with the `characters` of their names. */
  checkEntryCount(count: number, characters = 0): void {
    if (count > this.limits.maxEntries) throw this.overLimit('maxEntries', `has at least ${count} entries`);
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
    return new TempError(code, `${this.#label} ${rest}`, { path: this.path, entry, cause });
  }

  corrupt(problem: string, entry?: string, cause?: unknown): TempError {
    return this.error('ERR_ARCHIVE_CORRUPT', `is damaged: ${problem}. ${this.adviceOnDamage}`, entry, cause);
  }

  unsafe(problem: string, entry: string, advice = 'Do not trust this archive.'): TempError {
    return this.error('ERR_ARCHIVE_UNSAFE', `is unsafe: ${problem}. ${advice}`, entry);
  }

  overLimit(limit: keyof Limits, amount: string, entry?: string): TempError {
    const most =
      limit === 'maxBytes' || limit === 'maxDictionary' ? formatBytes(this.limits[limit]) : this.limits[limit];
    return this.error(
      'ERR_ARCHIVE_LIMIT',
      `${amount}, over the limit of ${most}. Raise limits.${limit} to extract it.`,
      entry,
    );
  }

  warn(code: ArchiveWarning['code'], entry: string, message: string): void {
    const warning = { code, message, entry };
    this.warnings.push(warning);
    this.countMemoryOf(message);
    if (this.options.onWarning) this.options.onWarning(warning);
    else if (!this.#emitted.has(code)) {
      this.#emitted.add(code);
      warn(`${this.#label}: ${message}`, code);
    }
  }
}
