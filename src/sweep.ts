import { tmpdir } from 'node:os';
import { attempt } from './base/attempt.js';
import { badOption, checkType, warnOfUnknownOptions } from './base/options.js';
import { realPath } from './disk/real-path.js';
import { type FolderLike, toFolderPath } from './lifecycle/claims/claim-key.js';
import { recordFolder } from './lifecycle/recovery/record-format.js';
import { type SweepResult, type SweepRules, sweepRecords } from './lifecycle/recovery/sweep-records.js';
import { asyncCall, runAsync } from './runtime/steps.js';

/** Options of {@link sweep}. */
export interface SweepOptions {
  /**
   * Sweep only this folder: what was made in it, what processes that used it as their temp root left, and what a
   * killed `persist` or `extract` left half done in it.
   */
  parent?: FolderLike | undefined;
  /**
   * Also sweep an owner whose life cannot be checked, such as one on another machine, once it has written nothing
   * for this many milliseconds. An owner that is known to be alive is spared at any age.
   */
  olderThan?: number | undefined;
  /** Report what would be removed, and change nothing. */
  dryRun?: boolean | undefined;
}

const loadRecovery = (): Promise<typeof import('./publish/recover.js')> => import('./publish/recover.js');

/** Removes what dead processes left. It spares live owners, kept resources and anything that tempscope did not make. */
export async function sweep(options: SweepOptions = {}): Promise<SweepResult> {
  warnOfUnknownOptions('sweep', options, ['parent', 'olderThan', 'dryRun']);
  const { parent, olderThan, dryRun } = options;
  if (olderThan !== undefined && !(typeof olderThan === 'number' && olderThan >= 0)) {
    throw badOption('olderThan', 'a number of milliseconds, 0 or more', olderThan);
  }
  checkType('dryRun', dryRun, 'boolean');
  const within = parent === undefined ? undefined : realPath(toFolderPath('parent', parent));
  const tempRoot = attempt(() => realPath(tmpdir()));

  const result: SweepResult = { removed: [], failed: [] };
  const rules: SweepRules = {
    olderThan,
    dryRun,
    thorough: true,
    *recoverPublishing(lockFolder, dead) {
      return yield* (yield* asyncCall(loadRecovery)).sweepLockFolder(lockFolder, rules, result, dead);
    },
  };
  if (within) await runAsync(sweepRecords(recordFolder(within), rules, result));
  if (tempRoot && tempRoot !== within) {
    await runAsync(sweepRecords(recordFolder(tempRoot), { ...rules, within }, result));
  }
  if (within) await runAsync((await loadRecovery()).sweepPublishingIn(within, rules, result));
  // A resource with its own parent is in two records.
  const failed = new Map(result.failed.map((failure) => [failure.path, failure]));
  return { removed: [...new Set(result.removed)], failed: [...failed.values()] };
}
