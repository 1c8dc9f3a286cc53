// Names that a disk may spell otherwise than we do: in another case, or in bytes that are not UTF-8.

import { basename, dirname, join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { readdirSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';

/** A key that is equal for names which a disk may treat as one, by case or Unicode form, and for a few others. */
export function foldCase(name: string): string {
  return name.normalize('NFC').toUpperCase().toLowerCase();
}

/** `path` with each name as `readdir` spells it, which can differ on a disk that ignores case. */
export function listedSpelling(path: string): string {
  if (path === dirname(path)) return path;
  const folder = listedSpelling(dirname(path));
  const name = basename(path);
  const names = attempt(() => readdirSync(folder)) ?? [];
  const isAlias = !names.includes(name);
  return join(folder, (isAlias && names.find((each) => foldCase(each) === foldCase(name))) || name);
}

/** A path as `node:fs` takes it. It is a Buffer when one of its names is not valid UTF-8. */
export type RawPath = string | Buffer;

const ESCAPED_BYTE = /([\udc80-\udcff])/u;

/** Lists a folder. In a name that is not UTF-8, each byte above 127 becomes a lone surrogate, which `onDisk` undoes. */
export function listNames(folder: string): string[] {
  const names = readdirSync(onDisk(folder));
  if (IS_WINDOWS || !names.some((name) => name.includes('\ufffd'))) return names;
  return readdirSync(onDisk(folder), 'buffer').map((bytes) =>
    bytes.equals(Buffer.from(String(bytes)))
      ? String(bytes)
      : String.fromCharCode(...Array.from(bytes, (byte) => (byte > 127 ? 0xdc00 + byte : byte))),
  );
}

/** What to give `node:fs` for a path that may hold names from {@link listNames}. */
export function onDisk(path: string): RawPath {
  if (IS_WINDOWS || path.isWellFormed() || !ESCAPED_BYTE.test(path)) return path;
  const parts = path.split(ESCAPED_BYTE);
  return Buffer.concat(parts.map((part, at) => (at % 2 ? Buffer.of(part.charCodeAt(0) & 255) : Buffer.from(part))));
}
