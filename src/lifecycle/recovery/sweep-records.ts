import { type BigIntStats, constants, fstatSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { OPEN_TO_READ, usingDescriptorSync } from '../../disk/descriptor.js';
import { hasIdentity, type Identity, lstatIfExists } from '../../disk/identity.js';
import { isInside } from '../../disk/inside.js';
import { realPath } from '../../disk/real-path.js';
import { tryUnlink, unlinkIfExists } from '../../disk/remove.js';
import { lstatSync, openSync, readdirSync, readFileSync, rmdirSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { type Inquiry, isAbandoned, judge } from './liveness.js';
import { isSocketDraft } from './liveness-socket.js';
import { type Outcome, reclaim } from './reclaim.js';
import { isOpenToOthers, trustedFolder } from './record-folder.js';
import {
  DRAFT_SUFFIX,
  groupByOwner,
  KEPT_SUFFIX,
  lockFolderOfWorkspace,
  type OwnerFiles,
  parseLine,
  pathIn,
  processPart,
  RECORD_SUFFIX,
  type RecordLine,
  recordFolder,
} from './record-format.js';
import { guessesFor, relocate } from './relocate.js';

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
  /** Read only the record files whose stems contain this. */
  stemPart?: string;
  olderThan?: number;
  dryRun?: boolean;
  /** Recovers what dead publishers left in a lock folder, and returns whether nothing of `dead` is left there. */
  recoverPublishing?(lockFolder: string, dead: OwnerFiles): Steps<boolean>;
  /** Called before anything that may take long. */
  onWork?(): void;
  /** Called for work that is skipped: a verdict that takes time, or a lock folder without `recoverPublishing`. */
  onDeferred?(): void;
}

/** A larger record takes long enough to read that `onWork` is called first. */
const SMALL_RECORD = 16 << 10;

/** The sweep of one record folder. */
interface Sweep {
  /** The real path of the folder that contains the record folder. */
  home: string;
  folderStats: Stats;
  rules: SweepRules;
  result: SweepResult;
}

/** @internal Sweeps what the records in `folder` name. The temp root itself is never listed, so its size costs nothing. */
export function* sweepRecords(folder: string, rules: SweepRules, result: SweepResult): Steps {
  let sweep: Sweep;
  let names: string[];
  try {
    const folderStats = trustedFolder(folder);
    if (!folderStats) return;
    sweep = { home: realPath(dirname(folder)), folderStats, rules, result };
    names = readdirSync(folder);
  } catch (error) {
    return noteFailure(result, folder, error);
  }
  for (const files of groupByOwner(folder, names)) {
    if (!files.stem.includes(rules.stemPart ?? '')) continue;
    try {
      yield* sweepOwner(files, sweep);
    } catch (error) {
      noteFailure(result, pathIn(files, RECORD_SUFFIX), error);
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

function* sweepOwner(files: OwnerFiles, sweep: Sweep): Steps {
  const { rules } = sweep;
  const verdict = yield* judge(files, rules);
  if (verdict === 'undecided') rules.onDeferred?.();
  const isKept = files.suffixes.includes(KEPT_SUFFIX);
  // A `keepOnError` record has no socket, so another container cannot judge its owner. The kept files' age decides.
  if (!(isKept && verdict === 'unknown') && !isAbandoned(verdict, files, rules.olderThan)) return;

  // The record is looked for even if it was not listed: the owner may have written it since.
  const record = pathIn(files, isKept ? KEPT_SUFFIX : RECORD_SUFFIX);
  const lines = lstatIfExists(record) ? yield* readRecord(record, sweep) : [];
  const isFinished = lines !== undefined && (yield* sweepLines(lines, files, sweep));
  // A `keepOnError` record is swept even if its owner may be alive, so that owner's other records must be left alone.
  if (lines && !isKept) yield* sweepParents(lines, files, sweep);
  if (rules.dryRun) return;
  if (files.suffixes.includes(DRAFT_SUFFIX)) unlinkIfExists(pathIn(files, DRAFT_SUFFIX));
  if (!isFinished) return;
  // The socket goes last: without it, another container could not judge the record.
  for (const path of [record, files.livenessFile]) if (path) unlinkIfExists(path);
}

/** Returns whether nothing that the lines name is left. */
function* sweepLines(lines: RecordLine[], files: OwnerFiles, sweep: Sweep): Steps<boolean> {
  const lockFolders = new Set<string>();
  let isFinished = true;
  for (const line of lines) {
    const lockFolder = lockFolderOfWorkspace(line.path);
    if (lockFolder && lockFolders.has(lockFolder)) continue;
    if (lockFolder) lockFolders.add(lockFolder);
    try {
      const outcome = yield* sweepLine(line, lockFolder, files, sweep);
      if (outcome === 'removed') sweep.result.removed.push(line.path);
      else if (outcome === 'later') isFinished = false;
    } catch (error) {
      if (hasCode(error, 'ENOENT')) continue;
      sweep.result.failed.push({ path: line.path, error: error as Error });
      isFinished = false;
    }
    yield 0;
  }
  return isFinished;
}

function* sweepLine(line: RecordLine, lockFolder: string | undefined, files: OwnerFiles, sweep: Sweep): Steps<Outcome> {
  const { home, folderStats, rules } = sweep;
  if (rules.within !== undefined && !isInside(rules.within, dirname(line.path))) return 'later';
  if (lockFolder) {
    if (!lstatIfExists(lockFolder)) return 'nothing';
    if (rules.recoverPublishing) return (yield* rules.recoverPublishing(lockFolder, files)) ? 'nothing' : 'later';
    rules.onDeferred?.();
    return 'later';
  }
  // On a disk without modes anyone may have forged the line, so it may delete only what they could: inside `home`.
  if (isOpenToOthers(folderStats) && !isInside(home, dirname(line.path))) return 'nothing';
  return yield* reclaim(line, { ...rules, token: files.token, folderOwner: folderStats });
}

/** Sweeps the records that the same dead thread had in the parents of its resources. */
function* sweepParents(lines: RecordLine[], { owner, token }: OwnerFiles, { home, rules, result }: Sweep): Steps {
  const parents = [...new Set(lines.map(({ path }) => dirname(path)))];
  for (const parent of new Set(parents.flatMap((each) => [each, ...guessesFor(each, home)]))) {
    if (parent === home || (rules.within !== undefined && !isInside(rules.within, parent))) continue;
    if (attempt(() => realPath(parent)) !== parent) continue;
    // The owner has been judged dead already, so `olderThan` lets its records go even where they have no socket.
    const sameOwner = { stemPart: processPart(owner) + token, olderThan: -Infinity };
    yield* sweepRecords(recordFolder(parent), { ...rules, ...sameOwner, within: parent }, result);
    yield 0;
  }
}

/** NTFS does not reuse a file's number, and a rename there can change its birth time. */
const isOriginal = (file: string, stats: BigIntStats, identity: Identity): boolean =>
  IS_WINDOWS ? String(stats.ino) === identity.ino : hasIdentity(file, stats, identity);

/** The last line for each path, with the path as we see it. No lines for a copy, and nothing if it is not trusted. */
function* readRecord(file: string, { home, folderStats, rules }: Sweep): Steps<RecordLine[] | undefined> {
  if (!lstatSync(file).isFile()) return undefined;
  const { stats, text } = usingDescriptorSync(openSync(file, OPEN_TO_READ | (constants.O_NONBLOCK ?? 0)), (fd) => {
    const stats = fstatSync(fd, { bigint: true });
    const isTrusted = Number(stats.uid) === folderStats.uid && (isOpenToOthers(folderStats) || !isOpenToOthers(stats));
    return { stats, text: isTrusted ? readFileSync(fd, 'utf8') : undefined };
  });
  if (text === undefined) return undefined;
  if (text.length > SMALL_RECORD) rules.onWork?.();
  const latest = new Map<string, RecordLine>();
  // What follows the last line break is a write that never finished.
  for (const each of text.split('\n').slice(0, -1)) {
    // An owner on a full disk blanks the lines that it cannot otherwise take back.
    if (/^ +$/.test(each)) continue;
    const line = parseLine(each);
    // One damaged line voids the record, because it may have been the line that released a path.
    if (!line) return undefined;
    // A copy may be older than a `keep`, so it removes nothing but itself.
    if (line.record && !isOriginal(file, stats, line.record)) return [];
    if (!line.record) latest.set(line.path, { ...line, path: relocate(line, home) });
    yield 0;
  }
  return [...latest.values()];
}
