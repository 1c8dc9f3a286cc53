import { constants, fstatSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { OPEN_TO_READ, usingDescriptorSync } from '../../disk/descriptor.js';
import { lstatIfExists } from '../../disk/identity.js';
import { isInside } from '../../disk/inside.js';
import { tryUnlink, unlessGone } from '../../disk/remove.js';
import { lstatSync, openSync, readdirSync, readFileSync, rmdirSync, unlinkSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import { type Inquiry, isAbandoned, judge } from './liveness.js';
import { isSocketDraft } from './liveness-socket.js';
import { type Outcome, reclaim } from './reclaim.js';
import {
  DRAFT_SUFFIX,
  groupByOwner,
  isPrivate,
  isPrivateFolder,
  KEPT_SUFFIX,
  lockFolderOfWorkspace,
  type OwnerFiles,
  parseLine,
  pathIn,
  RECORD_SUFFIX,
  type RecordLine,
} from './record-format.js';
import { relocatorFor } from './relocate.js';

/** What a sweep did. */
export interface SweepResult {
  /** The paths that were removed, or with `dryRun` would be. */
  removed: string[];
  /** What could not be removed. A later sweep tries again. */
  failed: { path: string; error: Error }[];
}

/** @internal */
export interface SweepRules extends Inquiry {
  /** Leave alone whatever is not in this folder. */
  within?: string;
  /** Read only the record files whose names start with this. */
  prefix?: string;
  olderThan?: number;
  dryRun?: boolean;
  /** Undoes what dead publishers left in a lock folder, and returns whether nothing of `dead` is left there. */
  recoverPublishing?(lockFolder: string, dead: OwnerFiles): Steps<boolean>;
  /** Called before anything that may take long. */
  onWork?(): void;
  /** Called for something that a sweep with other rules could deal with. */
  onLeftOver?(): void;
}

/** Reading a larger record is work in itself. */
const SMALL_RECORD = 16 << 10;

/** @internal Sweeps what the record files in `folder` name. The temp root itself is never listed, so its size costs nothing. */
export function* sweepRecords(folder: string, rules: SweepRules, result: SweepResult): Steps {
  let names: string[] = [];
  try {
    if (!isPrivateFolder(folder)) return;
    names = readdirSync(folder);
  } catch (error) {
    noteFailure(result, folder, error);
  }
  for (const footprint of groupByOwner(folder, names)) {
    if (!footprint.stem.startsWith(rules.prefix ?? '')) continue;
    try {
      yield* sweepFootprint(footprint, rules, result);
    } catch (error) {
      noteFailure(result, pathIn(footprint, RECORD_SUFFIX), error);
    }
    yield 0;
  }
  if (rules.dryRun) return;
  for (const name of names) if (isSocketDraft(name)) tryUnlink(join(folder, name));
  attempt(() => rmdirSync(folder));
}

/** @internal */
export function noteFailure(result: SweepResult, path: string, error: unknown): void {
  // Another sweep got there first.
  if (!hasCode(error, 'ENOENT', 'ENOTDIR')) result.failed.push({ path, error: error as Error });
}

function* sweepFootprint(footprint: OwnerFiles, rules: SweepRules, result: SweepResult): Steps {
  const verdict = yield* judge(footprint, rules);
  if (verdict === 'undecided') rules.onLeftOver?.();
  const isKept = footprint.suffixes.includes(KEPT_SUFFIX);
  // The owner gave up what it kept, and no beacon outlasts a clean exit. So for such a record the age decides.
  if (!(isKept && verdict === 'unknown') && !isAbandoned(verdict, footprint, rules.olderThan)) return;

  // The record is looked for even if it was not listed: the owner may have written it since.
  const file = pathIn(footprint, isKept ? KEPT_SUFFIX : RECORD_SUFFIX);
  const isFinished = !lstatIfExists(file) || (yield* sweepFile(file, footprint, rules, result));
  if (rules.dryRun) return;
  if (footprint.suffixes.includes(DRAFT_SUFFIX)) unlessGone(() => unlinkSync(pathIn(footprint, DRAFT_SUFFIX)));
  if (!isFinished) return;
  // The beacon goes last: without it, another container could not judge the record.
  for (const path of [file, footprint.livenessFile]) if (path) unlessGone(() => unlinkSync(path));
}

/** Returns whether nothing that the record names is left. */
function* sweepFile(file: string, footprint: OwnerFiles, rules: SweepRules, result: SweepResult): Steps<boolean> {
  const lines = yield* readRecord(file, rules);
  if (!lines) return false;
  const lockFolders = new Set<string>();
  let isFinished = true;
  const relocate = relocatorFor(footprint.folder);
  for (const line of lines) {
    line.path = relocate(line.path);
    const lockFolder = lockFolderOfWorkspace(line.path);
    if (lockFolder && lockFolders.has(lockFolder)) continue;
    if (lockFolder) lockFolders.add(lockFolder);
    try {
      const outcome = yield* sweepLine(line, lockFolder, footprint, rules);
      if (outcome === 'removed') result.removed.push(line.path);
      else if (outcome === 'later') isFinished = false;
    } catch (error) {
      if (hasCode(error, 'ENOENT')) continue;
      result.failed.push({ path: line.path, error: error as Error });
      isFinished = false;
    }
    yield 0;
  }
  return isFinished;
}

function* sweepLine(
  line: RecordLine,
  lockFolder: string | undefined,
  footprint: OwnerFiles,
  rules: SweepRules,
): Steps<Outcome> {
  if (rules.within !== undefined && (line.path === rules.within || !isInside(rules.within, line.path))) return 'later';
  if (!lockFolder) return yield* reclaim(line, footprint.token, rules);
  if (!lstatIfExists(lockFolder)) return 'nothing';
  if (rules.recoverPublishing) return (yield* rules.recoverPublishing(lockFolder, footprint)) ? 'nothing' : 'later';
  rules.onLeftOver?.();
  return 'later';
}

/** The last line for each path, or nothing if the file cannot be trusted. */
function* readRecord(file: string, { onWork }: SweepRules): Steps<RecordLine[] | undefined> {
  if (!lstatSync(file).isFile()) return undefined;
  const text = usingDescriptorSync(openSync(file, OPEN_TO_READ | (constants.O_NONBLOCK ?? 0)), (fd) =>
    isPrivate(fstatSync(fd)) ? readFileSync(fd, 'utf8') : undefined,
  );
  if (text === undefined) return undefined;
  if (text.length > SMALL_RECORD) onWork?.();
  const latest = new Map<string, RecordLine>();
  // What follows the last line break is a write that never finished.
  for (const each of text.split('\n').slice(0, -1)) {
    // An owner on a full disk blanks the lines that it cannot otherwise take back.
    if (/^ +$/.test(each)) continue;
    const line = parseLine(each);
    // A damaged line may have been the one that released a path.
    if (!line) return undefined;
    latest.set(line.path, line);
    yield 0;
  }
  return [...latest.values()];
}
