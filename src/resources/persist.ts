import { basename } from 'node:path';
import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { identityOf, lstatIfExists } from '../disk/identity.js';
import { listEntries, type RawPath } from '../disk/list-entries.js';
import { holdsWorkingFolder } from '../disk/working-folder.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { isRecordFolderName } from '../lifecycle/recovery/record-format.js';
import { replace } from '../publish/replace.js';
import { lstatSync } from '../runtime/fs.js';
import { runAsync, type Steps } from '../runtime/steps.js';
import { refuseAfterFailedWrite } from './failed-write.js';
import { whileUsing } from './perform.js';
import type { PersistRequest } from './persist-options.js';

/** `into` is the resource that held the destination when the call was made. */
export async function persist(
  claim: Claim,
  request: PersistRequest,
  earlierWrites: Promise<void>,
  into: Claim | undefined,
): Promise<string> {
  if (claim.activities.hasOpenWriter) {
    const message = `${claim.path} still has an open write stream. End the stream before persisting.`;
    throw new TempError('ERR_TEMP_OPTION', message, { path: claim.path });
  }
  await earlierWrites;
  await claim.activities.writesEnded({ exceptQueuing: true });
  claim.assertLive();
  refuseAfterFailedWrite(claim);

  const stats = lstatSync(claim.path);
  if (stats.isSymbolicLink()) {
    const message = `${claim.path} has been replaced by a link. Only a file or folder can be persisted.`;
    throw new TempError('ERR_TEMP_PATH', message, { path: claim.path });
  }
  if (request.update && !request.overwrite && !stats.isDirectory()) {
    const message = 'update is for a folder. To replace a file, which takes one rename anyway, set overwrite.';
    throw new TempError('ERR_TEMP_OPTION', message, { path: claim.path });
  }
  const heldWorkingFolder = holdsWorkingFolder(claim.root);
  const records = stats.isDirectory() ? await runAsync(findRecordFolders(claim.root)) : [];
  const leftOut = new Set<Claim>();
  const leaveOut = (): string[] => {
    for (const inner of claim.inner) leftOut.add(inner);
    return [...claim.innerPaths, ...records];
  };
  const work = (signal: AbortSignal | undefined): Promise<void> =>
    runAsync(
      replace({
        ...request,
        signal,
        isFolder: stats.isDirectory(),
        newMode: request.chosenMode,
        resource: claim.root,
        *prepare(): Steps<string> {
          yield 0;
          return claim.path;
        },
        ...{ leaveOut },
        onNewOwner(source, givenTo) {
          // After a kill, the sweep would otherwise spare it as another user's.
          if (source === claim.root)
            attempt(() => claim.journal.amend({ op: 'own', path: source, ...identityOf(source), givenTo }));
        },
        onPlaced() {
          if (heldWorkingFolder) claim.restoreWorkingFolder();
          // A plain rename has taken the root along. Otherwise its old name or private folder is still to be removed.
          if (attempt(() => lstatIfExists(claim.root) === undefined)) claim.abandon();
        },
      }),
    );
  // An outer resource of an earlier version does not know of this one, so its disposal has to stop the move itself.
  const unaware = claim.outer.filter((outer) => !outer.vacate);
  const isIntoKept = into?.state === 'released' && lstatIfExists(into.root);
  await untilOneIsDisposed([claim, ...unaware, ...(into && !isIntoKept ? [into] : [])], work, request.signal);
  await claim.vacate(leftOut).catch(warnOfFailedCleanup);
  return request.destination;
}

/** The disposal of any of `claims` stops `work` and waits for it. */
function untilOneIsDisposed(
  [claim, ...others]: Claim[],
  work: (signal: AbortSignal | undefined) => Promise<void>,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (!claim) return work(signal);
  return whileUsing({ [CLAIM]: claim }, signal, (stop) => untilOneIsDisposed(others, work, stop));
}

/** Another thread or process leaves its records in any folder that it uses as a temp root or as `parent`. */
function* findRecordFolders(root: string): Steps<string[]> {
  const found: string[] = [];
  const pending: RawPath[] = [root];
  for (let folder = pending.pop(); folder; folder = pending.pop()) {
    try {
      if (isRecordFolderName(basename(String(folder)))) found.push(String(folder));
      else for (const path of (yield* listEntries(folder)).folders) pending.push(path);
    } catch {
      // A rename moves even what cannot be read, and a copy reports the error itself.
    }
    yield 0;
  }
  return found;
}
