import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { attempt, TempError } from './errors.js';

/** A path, or a `file:` URL. */
export type PathLike = string | URL;

export function badOption(name: string, expected: string, value: unknown): TempError {
  return new TempError('ERR_TEMP_OPTION', `${name} must be ${expected}, but it is ${describe(value)}.`);
}

function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}...` : value);
  if (Object(value) !== value) return String(value);
  return `of type ${(value as object).constructor?.name ?? 'Object'}`;
}

export function checkOptions(options: unknown, name = 'options'): void {
  if (typeof options !== 'object' || options === null) throw badOption(name, 'an object', options);
}

/** Checks a value that may be left out. */
export function checkType(name: string, value: unknown, type: 'boolean' | 'function' | 'string'): void {
  if (value !== undefined && typeof value !== type) throw badOption(name, `a ${type}`, value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw badOption(name, 'a function', value);
}

export function checkCount(name: string, value: unknown): void {
  if (value === undefined || value === Infinity || (Number.isInteger(value) && (value as number) >= 0)) return;
  throw badOption(name, 'a whole number, 0 or more', value);
}

export function checkMode(mode: unknown): void {
  if (mode === undefined || (typeof mode === 'number' && (mode & 0o7777) === mode)) return;
  throw badOption('mode', 'a number from 0 to 0o7777', mode);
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
