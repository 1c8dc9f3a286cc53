// The checks of what a caller passes. Each kind of value has one check here, so that its error reads the same in every
// call. A value that is left out passes, unless a check says otherwise.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { attempt } from './attempt.js';
import { TempError } from './errors.js';
import { hintFor, hintForOptions, hintForValue } from './option-hints.js';
import { printable, quote } from './text.js';

/** A path, or a `file:` URL. */
export type PathLike = string | URL;

/** The error for a value that is not what `expected` describes, as in "mode must be a number". */
export function badOption(name: string, expected: string, value: unknown, hint = hintForValue(value)): TempError {
  const advice = hint ? ` ${hint}` : '';
  return new TempError('ERR_TEMP_OPTION', `${name} must be ${expected}, but it is ${describe(value)}.${advice}`);
}

function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}...` : value);
  if (Object(value) !== value) return String(value);
  return `of type ${(value as object).constructor?.name ?? 'Object'}`;
}

/** Checks that `options` is an object, but not its keys. `known` are the names of the options that the call takes. */
export function checkOptions(options: unknown, name = 'options', known: readonly string[] = []): void {
  // A Buffer has a property named `parent`, which would be taken for the option.
  const isMisread = Buffer.isBuffer(options) && known.includes('parent');
  if (typeof options === 'object' && options !== null && !isMisread) return;
  throw badOption(name, 'an object', options, hintForOptions(options, known));
}

/** The warnings that have been given, so that a loop does not repeat one. */
const warnedOf = new Set<string>();

function warnOnce(subject: string, message: string, code = 'UNKNOWN_OPTION'): void {
  if (warnedOf.has(subject)) return;
  warnedOf.add(subject);
  process.emitWarning(printable(message), { type: 'TempscopeWarning', code });
}

/** For a value that is allowed, but is almost surely not what the caller meant. */
export function warnOfLikelyMistake(option: string, message: string): void {
  warnOnce(option, message, 'SUSPICIOUS_OPTION');
}

/** The keys that are set but not `known`. Bytes are one mistake and not one for each index, so such data gives `['']`. */
function unknownKeys(options: object, known: readonly string[]): string[] {
  checkOptions(options, 'options', known);
  if (isData(options)) return [''];
  return Object.keys(options).filter((key) => !known.includes(key) && Reflect.get(options, key) !== undefined);
}

/** What is wrong with one of the {@link unknownKeys}, and what to write instead. */
function explainUnknown(key: string, options: object, known: readonly string[]): [problem: string, hint: string] {
  if (isData(options)) {
    return [`takes an object of options, not one ${describe(options)}`, hintForOptions(options, known) ?? ''];
  }
  return [`has no option ${quote(key)}`, hintFor(key, Reflect.get(options, key), known)];
}

/** Bytes, a stream, a URL and the like, whose properties were never meant as options. */
function isData(value: object): boolean {
  if (Object.getPrototypeOf(value) === Object.prototype) return false;
  return (
    Symbol.iterator in value ||
    Symbol.asyncIterator in value ||
    isPathLike(value) ||
    isThenable(value) ||
    'arrayBuffer' in value
  );
}

/** Warns once for each unknown option. It is for calls that have always ignored those, so an error would break programs. */
export function warnOfUnknownOptions(call: string, options: object, known: readonly string[]): void {
  for (const key of unknownKeys(options, known)) {
    if (warnedOf.has(`${call} ${key}`)) continue;
    const [problem, hint] = explainUnknown(key, options, known);
    warnOnce(`${call} ${key}`, `${call} ${problem}, and ignores it. ${hint}`);
  }
}

/** Throws `ERR_TEMP_OPTION` for an unknown option. */
export function refuseUnknownOptions(call: string, options: object, known: readonly string[]): void {
  const [key] = unknownKeys(options, known);
  if (key === undefined) return;
  const [problem, hint] = explainUnknown(key, options, known);
  throw new TempError('ERR_TEMP_OPTION', `${call} ${problem}. ${hint}`);
}

/** Warns of an argument too many, such as the callback or encoding that `node:fs` takes. `form` shows the right call. */
export function warnOfExtraArgument(form: string, extra: unknown): void {
  // A number is the index that an array's `map` passes, and text is written as UTF-8 anyway.
  if (extra === undefined || typeof extra === 'number' || extra === 'utf8' || extra === 'utf-8') return;
  let hint = typeof extra === 'function' ? ' It never calls back: await the promise that it returns.' : '';
  if (Buffer.isEncoding(extra as string)) hint = ` Pass Buffer.from(text, '${extra}') as the content.`;
  warnOnce(form, `${form} takes no further argument, and ignores the one that is ${describe(extra)}.${hint}`);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** The options to hand on to another public call, which would otherwise report the unknown ones a second time. */
export function pickOptions<O extends object>(options: O, known: readonly string[]): O {
  const picked: Record<string, unknown> = {};
  for (const key of known) {
    const value = Reflect.get(options, key);
    if (value !== undefined) picked[key] = value;
  }
  return picked as O;
}

/** `form` shows the call's arguments in their order: `withTempDir(body, options)`. */
export function checkBody(form: string, body: unknown, options?: unknown): void {
  if (typeof body === 'function') return;
  if (typeof options === 'function') {
    throw new TempError('ERR_TEMP_OPTION', `The options come after the body. Write ${form}.`);
  }
  throw new TempError('ERR_TEMP_OPTION', `body must be a function, but it is ${describe(body)}. Write ${form}.`);
}

export function checkType(name: string, value: unknown, type: 'boolean' | 'function' | 'string', hint?: string): void {
  if (value !== undefined && typeof value !== type) throw badOption(name, `a ${type}`, value, hint);
}

/** For a function that cannot be left out. */
export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw badOption(name, 'a function', value);
}

export function checkChoice(name: string, value: unknown, choices: readonly string[]): void {
  if (value === undefined || choices.includes(value as string)) return;
  const quoted = choices.map((choice) => `"${choice}"`);
  throw badOption(name, `${quoted.slice(0, -1).join(', ')} or ${quoted.at(-1)}`, value);
}

export function checkCount(name: string, value: unknown): void {
  if (value === undefined || value === Infinity || (Number.isInteger(value) && (value as number) >= 0)) return;
  throw badOption(name, 'a whole number, 0 or more', value);
}

/** Also warns of 755 where 0o755 was meant. */
export function checkMode(mode: unknown, name = 'mode'): void {
  if (mode === undefined) return;
  if (typeof mode !== 'number' || (mode & 0o7777) !== mode) {
    throw badOption(name, 'a number from 0 to 0o7777, such as 0o644', mode);
  }
  if (mode >= 600 && /^[67][04-7][04-7]$/.test(`${mode}`)) {
    warnOfLikelyMistake('mode', `mode is the decimal number ${mode}. You probably mean 0o${mode}.`);
  }
}

export function isSignal(value: unknown): value is AbortSignal {
  return typeof (value as AbortSignal | undefined)?.throwIfAborted === 'function';
}

/** Also throws the reason of a signal that has already fired. */
export function checkSignal(signal: unknown): void {
  if (signal === undefined) return;
  if (!isSignal(signal)) throw badOption('signal', 'an AbortSignal', signal);
  signal.throwIfAborted();
}

export function isPathLike(value: unknown): value is PathLike {
  return typeof value === 'string' || typeof (value as URL | undefined)?.href === 'string';
}

export function toPath(name: string, value: unknown): string {
  let path = isPathLike(value) ? String(value) : undefined;
  if (path !== undefined && (typeof value !== 'string' || path.startsWith('file://'))) {
    path = attempt(() => fileURLToPath(String(value)));
  }
  if (!path || path.includes('\0')) {
    throw badOption(name, 'a path or a file: URL', isPathLike(value) ? String(value) : value);
  }
  return path;
}

/** Resolves at once, so that a later `chdir` cannot change what the path means. */
export function toAbsolutePath(name: string, value: unknown): string {
  return resolve(toPath(name, value));
}
