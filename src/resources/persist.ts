import { attempt } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { identityOf, isGone, lstatIfExists } from '../disk/identity.js';
import { containsWorkingFolder } from '../disk/working-folder.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { recordFolder } from '../lifecycle/recovery/record-format.js';
import { replace } from '../publish/replace.js';
import { unlessAborted } from '../runtime/abort.js';
import { lstatSync } from '../runtime/fs.js';
import { runAsync, type Steps } from '../runtime/steps.js';
import { refuseAfterFailedWrite } from './failed-write.js';
import { whileClaimed, whileInside } from './perform.js';
import type { PersistRequest } from './persist-options.js';

/** Moves a resource to its destination. If that lay in a temp folder when the user called, `into` is that folder. */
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
  await unlessAborted(earlierWrites, request.signal);
  await unlessAborted(claim.activities.writesEnded({ exceptQueuing: true }), request.signal);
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
  const containedWorkingFolder = containsWorkingFolder(claim.root);
  const leftOut = new LeftOut(claim);
  const work = (signal: AbortSignal | undefined): Promise<void> =>
    runAsync(
      replace({
        ...request,
        signal,
        isFolder: stats.isDirectory(),
        newMode: claim.chosenMode,
        resource: claim.root,
        *prepare(): Steps<string> {
          yield 0;
          return claim.path;
        },
        leaveOut: () => leftOut.paths(),
        onNewOwner(source, givenTo) {
          // Record the new owner. After a kill, a sweep would otherwise leave the files as another user's.
          if (source === claim.root)
            attempt(() => claim.journal.amend({ op: 'own', path: source, ...identityOf(source), givenTo }));
        },
        onPlaced() {
          if (containedWorkingFolder) claim.restoreWorkingFolder();
          // If the root itself was renamed, nothing is left to remove. After a copy or a hard link, or for a named
          // file, the root is still there and `vacate` removes it.
          if (isGone(claim.root)) claim.abandon();
        },
      }),
    );
  // The disposal of `into` stops the move, which would otherwise make that folder again. A kept one is a plain folder.
  const isIntoKept = into?.state === 'released' && lstatIfExists(into.root);
  let move = (signal?: AbortSignal): Promise<void> =>
    whileInside(isIntoKept ? undefined : into, request.destination, signal, work);
  // So does the disposal of this resource, and of an outer one from a version that did not yet dispose of inner ones.
  for (const each of [...claim.outer.filter((outer) => !outer.vacate), claim]) {
    const inner = move;
    move = (signal) => whileClaimed(each, signal, inner);
  }
  await move(request.signal);
  await claim.vacate(leftOut.claims).catch(warnOfFailedCleanup);
  return request.destination;
}

/**
 * The paths in a folder that are not published with it: inner resources and record folders. A path stays on the list
 * when its resource is kept or disposed, so that a copy in progress never picks up half of that resource.
 */
class LeftOut {
  readonly claims = new Set<Claim>();
  readonly #outer: Claim;
  readonly #paths: Set<string>;
  #isCurrent = false;

  constructor(outer: Claim) {
    this.#outer = outer;
    // Another thread or process keeps its records in the folder that it uses as a temp root or as `parent`.
    const records = recordFolder(outer.path);
    this.#paths = new Set(attempt(() => lstatIfExists(records)) ? [records] : []);
  }

  /** A copy asks for every file. No resource can appear during synchronous code, so it looks only once in each tick. */
  paths(): ReadonlySet<string> {
    if (this.#isCurrent) return this.#paths;
    for (const inner of this.#outer.inner) this.claims.add(inner);
    for (const path of this.#outer.innerPaths) this.#paths.add(path);
    this.#isCurrent = true;
    Promise.resolve().then(() => {
      this.#isCurrent = false;
    });
    return this.#paths;
  }
}
