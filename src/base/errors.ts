import { printable } from './text.js';

/** The stable codes of {@link TempError}. */
export type TempErrorCode =
  | 'ERR_TEMP_OPTION'
  | 'ERR_TEMP_PATH'
  | 'ERR_TEMP_DISPOSED'
  | 'ERR_TEMP_CLEANUP'
  | 'ERR_TEMP_EXISTS'
  | 'ERR_TEMP_LIMIT'
  | 'ERR_TEMP_CHANGED'
  | 'ERR_TEMP_JSON'
  | 'ERR_TEMP_INTEGRITY'
  | 'ERR_TEMP_DOWNLOAD'
  | 'ERR_ARCHIVE_FORMAT'
  | 'ERR_ARCHIVE_CORRUPT'
  | 'ERR_ARCHIVE_UNSAFE'
  | 'ERR_ARCHIVE_LIMIT'
  | 'ERR_ARCHIVE_UNSUPPORTED'
  | 'ERR_ARCHIVE_PASSWORD'
  | 'ERR_ARCHIVE_NO_ENTRY';

interface ErrorDetails {
  path?: string;
  entry?: string;
  cause?: unknown;
  errors?: readonly unknown[];
  expected?: string;
  actual?: string;
  status?: number;
}

const BRAND: symbol = Symbol.for('tempscope.TempError');

/**
 * An error that tempscope itself raises. A system error such as `ENOENT` or `ENOSPC` is passed on with its own code.
 * In the messages of both, control characters are escaped. `path` and `entry` are exact.
 */
export class TempError extends Error {
  /** What went wrong. Match on this, not on the message. */
  readonly code: TempErrorCode;
  /** The file or folder concerned. */
  declare readonly path?: string;
  /** The archive entry concerned. */
  declare readonly entry?: string;
  /** The separate failures, when a scope or `disposeAll` could not remove everything. */
  declare readonly errors?: readonly unknown[];
  /** For `ERR_TEMP_INTEGRITY`: the digest that was asked for. */
  declare readonly expected?: string;
  /** For `ERR_TEMP_INTEGRITY`: the digest of the bytes that were read, written the same way as `expected`. */
  declare readonly actual?: string;
  /** For `ERR_TEMP_DOWNLOAD`: the HTTP status, if the server refused the request. */
  declare readonly status?: number;

  constructor(code: TempErrorCode, message: string, details: ErrorDetails = {}) {
    super(printable(message), details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    if (details.path !== undefined) this.path = details.path;
    if (details.entry !== undefined) this.entry = details.entry;
    if (details.errors !== undefined) this.errors = details.errors;
    if (details.expected !== undefined) this.expected = details.expected;
    if (details.actual !== undefined) this.actual = details.actual;
    if (details.status !== undefined) this.status = details.status;
  }

  static {
    Object.defineProperties(TempError.prototype, {
      name: { value: 'TempError', writable: true, configurable: true },
      [BRAND]: { value: true },
    });
    // The registry is shared, so an error can come from another copy of the package.
    Object.defineProperty(TempError, Symbol.hasInstance, {
      value(this: object, value: object): boolean {
        if (this === TempError) return BRAND in Object(value);
        return Function.prototype[Symbol.hasInstance].call(this, value);
      },
    });
  }
}

/** @internal */
export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** @internal */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error) ?? '');
}

/** @internal */
export function messageOf(error: unknown): string {
  const message = (error as Error | undefined)?.message;
  if (typeof message === 'string') return message;
  return Object(error) === error ? 'an object was thrown' : String(error);
}

/** @internal An error with a system code such as `EEXIST`, for a case that we detect ourselves and can explain better. */
export function systemError(code: string, message: string, path: string): NodeJS.ErrnoException {
  return Object.assign(new Error(`${code}: ${printable(message)}`), { code, path });
}

/**
 * @internal Gives a system error of ours a new message, with control characters escaped, in its stack too.
 * Never call it on an error that may be the caller's own.
 */
export function setMessage(error: Error, text: string): void {
  const message = printable(text);
  if (message === error.message) return;
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}

/** @internal */
export function disposedError(what: string, path?: string): TempError {
  const message = `${what} is already disposed. Check for a missing await inside its scope.`;
  return new TempError('ERR_TEMP_DISPOSED', message, { path });
}

/** @internal Throws one `ERR_TEMP_CLEANUP` for all the failures, if there are any. */
export function throwCleanupFailures(errors: unknown[]): void {
  if (errors.length === 0) return;
  const [first] = errors;
  const ours = first instanceof TempError && first.code === 'ERR_TEMP_CLEANUP' ? first : undefined;
  const cause = errors.length > 1 ? new AggregateError(errors) : (ours?.cause ?? first);
  const count = errors.length === 1 ? 'A cleanup' : `${errors.length} cleanups`;
  const message = `${count} failed: ${errors.slice(0, 10).map(messageOf).join('; ')}`;
  throw new TempError('ERR_TEMP_CLEANUP', message, { path: ours?.path, cause, errors });
}
