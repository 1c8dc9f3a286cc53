import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { attempt, ignore } from '../../base/attempt.js';
import { hasCode, messageOf, setMessage } from '../../base/errors.js';
import { badOption, checkType } from '../../base/options.js';
import { createPrivateFile, createPrivateFolder } from '../../disk/create-private.js';
import { realPath } from '../../disk/real-path.js';
import { windowsProblemWith } from '../../disk/windows-names.js';
import { chmodSync } from '../../runtime/fs.js';
import { warn } from '../../runtime/host.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { Leftover } from '../types.js';
import { Claim } from './claim.js';
import { type FolderLike, toFolderPath } from './claim-key.js';
import { registry } from './registry.js';

/** Where a resource is made, and how its name starts. */
export interface PlaceOptions {
  /** The existing folder to create in. The default is `os.tmpdir()` at the time of the call. */
  parent?: FolderLike | undefined;
  /** The start of the name. The default is `tempscope-`. */
  prefix?: string | undefined;
}

/** @internal */
export const PLACE_OPTIONS: readonly string[] = ['parent', 'prefix'];

const LONGEST_NAME = 255;

/** @internal Checks an option that becomes all or part of a file name, of which `room` bytes are left. */
export function checkNamePart(option: string, value: string | undefined, room = LONGEST_NAME): void {
  checkType(option, value, 'string');
  if (value === undefined) return;
  if (/[/\\\0]/.test(value)) {
    const hint = value.includes('\0') ? '' : 'To choose the folder, use the parent option.';
    throw badOption(option, 'part of a file name, with no separator or NUL', value, hint);
  }
  // `x` stands for the random part of the name, which comes after a prefix and before an extension.
  const problem = IS_WINDOWS && windowsProblemWith({ prefix: `${value}x`, extension: `x${value}` }[option] ?? value);
  if (problem) throw badOption(option, 'usable in a file name', value, `${problem}.`);
  if (Buffer.byteLength(value) > room) throw badOption(option, `at most ${room} bytes long`, value);
}

/** @internal */
export function claimFile(place: PlaceOptions, extension = ''): Claim {
  return claimIn(place, 'file', createPrivateFile, extension);
}

/** @internal With `fileName`, the claim is for one file of that name in a private folder. */
export function claimFolder(kind: Leftover['kind'], place: PlaceOptions, fileName?: string): Claim {
  return claimIn(place, kind, createPrivateFolder, '', fileName);
}

/** Always synchronous: a creation left to the thread pool could land after the exit hook has run. */
function claimIn(
  { parent, prefix = 'tempscope-' }: PlaceOptions,
  kind: Leftover['kind'],
  create: (folder: string, name: string) => void,
  extension: string,
  fileName?: string,
): Claim {
  const [mark] = registry().newMarks();
  checkNamePart('prefix', prefix, LONGEST_NAME - mark.length);
  checkNamePart('extension', extension, LONGEST_NAME - mark.length - Buffer.byteLength(prefix));
  const tempRoot = tmpdir();
  const given = parent === undefined ? tempRoot : toFolderPath('parent', parent);
  const name = prefix + mark + extension;
  try {
    const folder = realPath(given);
    const root = join(folder, name);
    const path = fileName === undefined ? root : join(root, fileName);
    return new Claim({ kind, root, path, tempRoot }, () => create(folder, name));
  } catch (error) {
    throw explainRoot(error as Error, given, parent === undefined ? sourceOfTempRoot() : 'the parent option');
  }
}

function sourceOfTempRoot(): string {
  const variable = (IS_WINDOWS ? ['TEMP', 'TMP'] : ['TMPDIR', 'TMP', 'TEMP']).find((name) => process.env[name]);
  return variable ? `the ${variable} environment variable` : 'the system default; set TMPDIR to change it';
}

/** Adds to a system error's message which folder failed, and which setting chose that folder. */
function explainRoot(error: Error, folder: string, source: string): Error {
  const advice = hasCode(error, 'ENOENT')
    ? 'It does not exist. Create that folder'
    : 'Check that it is a writable folder with room';
  setMessage(error, `Cannot create in ${folder} (from ${source}). ${advice}, or choose another. ${messageOf(error)}`);
  return error;
}

/** It comes after the content, since the mode may forbid writing. */
function applyMode(claim: Claim, mode: number | undefined): void {
  if (mode === undefined) return;
  chmodSync(claim.path, mode);
  // Whoever may read a named file must be able to pass through its folder.
  if (claim.path !== claim.root && mode & 0o044) chmodSync(claim.root, 0o700 | ((mode & 0o044) >> 2));
  claim.chosenMode = mode;
}

/** @internal Fills a new resource and sets its mode. If that fails or is aborted, the resource is removed. */
export async function fillOrUndo<T>(
  claim: Claim,
  { mode, signal }: { mode?: number; signal?: AbortSignal },
  fill: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  try {
    const result = await claim.activities.run(fill, signal);
    signal?.throwIfAborted();
    claim.assertLive();
    applyMode(claim, mode);
    return result;
  } catch (error) {
    await claim.remove().catch(ignore);
    throw error;
  }
}

/** @internal */
export function fillOrUndoSync<T>(claim: Claim, { mode }: { mode?: number }, fill: () => T): T {
  try {
    const result = fill();
    // A callback may have disposed of everything.
    claim.assertLive();
    applyMode(claim, mode);
    return result;
  } catch (error) {
    attempt(() => claim.removeSync());
    throw error;
  }
}

/** @internal For a disposal that nobody awaits. The resource stays in `leftovers()`. */
export function warnOfFailedCleanup(error: unknown): void {
  warn(messageOf(error), 'ERR_TEMP_CLEANUP');
}
