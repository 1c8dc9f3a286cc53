import type { Dirent } from 'node:fs';
import { sep } from 'node:path';
import { promisify } from 'node:util';
import { lstatSync, readdir, readdirSync } from '../runtime/fs.js';
import { type Steps, slowCall } from '../runtime/steps.js';

/** A path is a Buffer when one of its names is not valid UTF-8. */
export type RawPath = string | Buffer;

/** A folder for which `lstat` gives this size has many names. The thread pool lists it, to keep the event loop free. */
const LARGE_FOLDER = 64 << 10;

/** The paths in one folder. Unlike `walk`, it makes no system call for each file. A link counts as a file. */
export function* listEntries(folder: RawPath): Steps<{ files: RawPath[]; folders: RawPath[] }> {
  const { size } = lstatSync(folder);
  function* list(encoding: 'utf8' | 'buffer'): Steps<Dirent<RawPath>[]> {
    const options = { withFileTypes: true, encoding: encoding as 'utf8' } as const;
    const listSync = (): Dirent[] => readdirSync(folder, options);
    // Windows gives every folder the size 0.
    if (size > 0 && size < LARGE_FOLDER) return listSync();
    return yield* slowCall(listSync, () => promisify(readdir)(folder, options));
  }
  let entries = yield* list('utf8');
  if (entries.some(({ name }) => name.includes('\ufffd'))) entries = yield* list('buffer');
  const found = { files: [] as RawPath[], folders: [] as RawPath[] };
  for (const entry of entries) found[entry.isDirectory() ? 'folders' : 'files'].push(joinRaw(folder, entry.name));
  return found;
}

function joinRaw(folder: RawPath, name: RawPath): RawPath {
  if (typeof folder === 'string' && typeof name === 'string') return folder + sep + name;
  return Buffer.concat([Buffer.from(folder), Buffer.from(sep), Buffer.from(name)]);
}
