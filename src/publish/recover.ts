// The one recovery: what a killed publisher left in a lock folder is undone and removed, by the next publisher or by
// a sweep. The sweeper's process runs this too, so it must not import the registry.
import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { systemError } from '../base/errors.js';
import { shortHash } from '../base/text.js';
import { belongsToUser, lstatIfExists } from '../disk/identity.js';
import { realPath } from '../disk/real-path.js';
import { removeTree, tryUnlink, unlessGone } from '../disk/remove.js';
import { onDisk } from '../disk/spelling.js';
import { isAbandoned, judge } from '../lifecycle/recovery/liveness.js';
import { isSocketDraft } from '../lifecycle/recovery/liveness-socket.js';
import { isSameProcess } from '../lifecycle/recovery/owner.js';
import { lockFolderOfWorkspace, type OwnerFiles, pathIn } from '../lifecycle/recovery/record-format.js';
import { noteFailure, type SweepResult, type SweepRules } from '../lifecycle/recovery/sweep-records.js';
import { readdirSync, statSync, unlinkSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { type Change, PLAN_FILE, readPlan } from './changes.js';
import { parseHold } from './lock/holds.js';
import { LockEntry } from './lock/lock-entry.js';
import { findLockFolder, namesIn, publishersIn, removeIfUnused } from './lock/lock-folder.js';
import { look, type UndoRules, undoPlan } from './undo.js';

interface Recovery {
  report: UndoRules['report'];
  /** How long to wait for busy files: see `removeTree`. */
  waits?: number[];
  /** Another recoverer that cannot be judged counts as dead after this many milliseconds. */
  olderThan?: number;
}

/** Returns false, having done nothing, if someone else is already at it. */
export function* recoverPublisher(dead: OwnerFiles, recovery: Recovery): Steps<boolean> {
  const privateFolder = pathIn(dead, '');
  const lockEntry = LockEntry.in(dead.folder, randomBytes(4).toString('hex'));
  const user = {};
  // Two at once would undo a plan twice, and the slower might undo it after the next publish.
  const claim = `mend-${shortHash(dead.stem)}`;
  const marker = `${claim}-${lockEntry.nextNumber()}`;
  try {
    lockEntry.join(user);
    lockEntry.mark(marker);
    const publishers = publishersIn(dead.folder);
    for (const other of publishers) {
      const isRival = (each: string): boolean =>
        each.startsWith(claim) && pathIn(other, each) !== `${lockEntry.stem}.${marker}`;
      if (!LockEntry.markersOf(other).some(isRival)) continue;
      if (!isAbandoned(yield* judge(other, { perThread: true }), other, recovery.olderThan)) return false;
    }
    // It may have taken more holds between the first listing and its death.
    const markers = publishers.find(({ stem }) => stem === dead.stem)?.suffixes.filter(Boolean) ?? [];
    for (const number of lstatIfExists(privateFolder)?.isDirectory() ? namesIn(privateFolder) : []) {
      const isHeld = markers.some((each) => parseHold(each)?.workspace === number);
      undoWorkspace(join(privateFolder, number), isHeld, recovery);
    }
    // The holds go before the bulk, so that nobody waits for that.
    for (const each of markers) unlessGone(() => unlinkSync(pathIn(dead, each)));
    yield* removeTree(privateFolder, recovery.waits);
    if (dead.livenessFile) unlessGone(() => unlinkSync(dead.livenessFile as string));
    return true;
  } finally {
    attempt(() => lockEntry.unmark(marker));
    attempt(() => lockEntry.leave(user));
  }
}

function undoWorkspace(workspace: string, isHeld: boolean, { report }: Recovery): void {
  const found = lstatIfExists(workspace)?.isDirectory() && readPlan(workspace);
  if (!found) return;
  const { plan, written } = found;
  // exFAT gives a copied file its original's times, so there they cannot show who made it.
  const hasChangeTimes = plan.isUnixDisk || IS_WINDOWS;
  undoPlan(plan, {
    workspace,
    wasKilled: true,
    report,
    cameWithFolder: (_, stats) =>
      hasChangeTimes && (stats.isDirectory() ? stats.birthtimeNs : stats.ctimeNs) <= written.ctimeNs,
    mayUndo(step) {
      // Without its hold, others have published since, and may rely on what is there. Only what is missing comes back.
      if (!isHeld && step.op === 'put') return false;
      checkStep(step, written);
      return true;
    },
  });
  unlessGone(() => unlinkSync(join(workspace, PLAN_FILE)));
}

/** A plan may be old, or forged by another user: it must not lead through a link, or where its writer could not go. */
function checkStep(step: Change, written: BigIntStats): void {
  const backup = 'backup' in step ? step.backup : undefined;
  if (backup !== undefined && !lockFolderOfWorkspace(dirname(backup))) throw refusal(backup);
  for (const path of backup === undefined ? [step.path] : [step.path, backup]) {
    const parent = dirname(path);
    if (!look(parent)) continue;
    if (onDisk(parent) === parent && realPath(parent) !== parent) throw refusal(path);
    if (belongsToUser(written) || written.uid === 0n) continue;
    const { uid, mode } = statSync(onDisk(step.op === 'chmod' ? path : parent));
    const isOpenToOthers = step.op !== 'chmod' && (mode & 0o022) !== 0 && (mode & 0o1000) === 0;
    const ownsIt = look(path)?.uid === written.uid;
    if (uid !== Number(written.uid) && !isOpenToOthers && !(mode & 0o1000 && ownsIt)) throw refusal(path);
  }
}

const refusal = (path: string): Error => systemError('EPERM', `${path} is no longer where the plan left it`, path);

/**
 * Recovers every dead publisher in `lockFolder`. `known` is a thread that its record has shown to be dead, and the
 * result is whether nothing of that one is left.
 */
export function* sweepLockFolder(
  lockFolder: string,
  rules: SweepRules,
  result: SweepResult,
  known?: OwnerFiles,
): Steps<boolean> {
  if (findLockFolder(dirname(lockFolder)) !== lockFolder) return true;
  const report = (path: string, error: Error): void => void result.failed.push({ path, error });
  let isFinished = true;
  for (const publisher of publishersIn(lockFolder)) {
    const path = pathIn(publisher, '');
    const isKnown = publisher.token === known?.token && isSameProcess(publisher.owner, known.owner);
    let isRecovered = false;
    try {
      const verdict = yield* judge(publisher, { thorough: rules.thorough, perThread: true });
      if (isAbandoned(verdict, publisher, rules.olderThan) || (isKnown && verdict === 'unknown')) {
        isRecovered = rules.dryRun || (yield* recoverPublisher(publisher, { report, olderThan: rules.olderThan }));
      }
    } catch (error) {
      noteFailure(result, path, error);
    }
    if (isRecovered && publisher.suffixes.includes('') && !result.removed.includes(path)) result.removed.push(path);
    if (isKnown && !isRecovered) isFinished = false;
  }
  if (rules.dryRun) return isFinished;
  removeDrafts(lockFolder);
  removeIfUnused(lockFolder);
  return isFinished;
}

/** A publisher that was killed while it made its beacon has left nothing but this. */
export function removeDrafts(lockFolder: string): void {
  for (const name of namesIn(lockFolder)) if (isSocketDraft(name)) tryUnlink(join(lockFolder, name));
}

/** Recovers what was being published in `parent`, or into one of the folders in it. */
export function* sweepPublishingIn(parent: string, rules: SweepRules, result: SweepResult): Steps {
  const children = attempt(() => readdirSync(parent, { withFileTypes: true }))?.filter((each) => each.isDirectory());
  for (const folder of [parent, ...(children ?? []).map(({ name }) => join(parent, name))]) {
    try {
      const lockFolder = findLockFolder(folder);
      if (lockFolder) yield* sweepLockFolder(lockFolder, rules, result);
    } catch (error) {
      noteFailure(result, folder, error);
    }
    yield 0;
  }
}
