// How code below the public classes recognises a resource, also one from another copy of the package.
import { type PathLike, toAbsolutePath } from '../../base/options.js';

/** A path, a `file:` URL, or a `TempDir`. */
export type FolderLike = PathLike | { readonly path: string; resolve(...segments: string[]): string };

/** The key under which a resource holds its claim. Copies of the package share it, so it must never change. */
export const CLAIM: unique symbol = Symbol.for('tempscope.claim');

/** Like {@link toAbsolutePath}, and it also takes a `TempDir` that has not been disposed. */
export function toFolderPath(name: string, value: unknown): string {
  if (!isTempDir(value)) return toAbsolutePath(name, value);
  (Reflect.get(value, CLAIM) as { assertLive(): void }).assertLive();
  return value.path;
}

/** Also true for one from another copy of the package. */
export function isTempDir(value: unknown): value is Exclude<FolderLike, PathLike> {
  return CLAIM in Object(value) && typeof (value as { resolve?: unknown }).resolve === 'function';
}
