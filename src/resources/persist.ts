import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { identityOf, lstatIfExists } from '../disk/identity.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { replace } from '../publish/replace.js';
import { lstatSync } from '../runtime/fs.js';
import { runAsync, type Steps } from '../runtime/steps.js';
import type { PersistRequest } from './persist-options.js';

export async function persist(claim: Claim, request: PersistRequest): Promise<string> {
  if (claim.activities.hasOpenWriter) {
    const message = `${claim.path} still has an open write stream. End the stream before persisting.`;
    throw new TempError('ERR_TEMP_OPTION', message, { path: claim.path });
  }
  await claim.activities.writesEnded();
  claim.assertLive();

  const stats = lstatSync(claim.path);
  if (stats.isSymbolicLink()) {
    const message = `${claim.path} has been replaced by a link. Only a file or folder can be persisted.`;
    throw new TempError('ERR_TEMP_PATH', message, { path: claim.path });
  }
  if (request.update && !request.overwrite && !stats.isDirectory()) {
    const message = 'update is for a folder. To replace a file, which takes one rename anyway, set overwrite.';
    throw new TempError('ERR_TEMP_OPTION', message, { path: claim.path });
  }
  const work = (signal: AbortSignal): Promise<void> =>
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
        onNewOwner(source, givenTo) {
          // After a kill, the sweep would otherwise spare it as another user's.
          if (source === claim.root)
            attempt(() => claim.journal.amend({ op: 'own', path: source, ...identityOf(source), givenTo }));
        },
        onPlaced() {
          // A plain rename has taken the root along. Otherwise its old name or private folder is still to be removed.
          if (attempt(() => lstatIfExists(claim.root) === undefined)) claim.abandon();
        },
      }),
    );
  await claim.activities.run(work, request.signal);
  await claim.remove().catch(warnOfFailedCleanup);
  return request.destination;
}
