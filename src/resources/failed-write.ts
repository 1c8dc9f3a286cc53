// A TempFile whose last write failed must not be persisted over a good file. But other code may rewrite it through its
// path, so the file's inode, size and time are noted with the failure, and a change in them clears it.
import { attempt } from '../base/attempt.js';
import { messageOf, TempError } from '../base/errors.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { lstatSync, lutimesSync } from '../runtime/fs.js';

/** More than the coarsest step of a disk's clock, which is FAT's two seconds. */
const SECONDS_BACK = 4;

const failedWrites = new WeakMap<Claim, { cause: unknown; version: string | undefined }>();

function versionOf(path: string): string {
  const { ino, size, mtimeMs } = lstatSync(path);
  return `${ino} ${size} ${mtimeMs}`;
}

export function noteFailedWrite(claim: Claim, cause: unknown): void {
  if (claim.state !== 'live') return;
  // The file's time is set back. Otherwise a rewrite of equal length, in the same tick of the disk's clock, would not
  // show.
  attempt(() => {
    const { atime, mtimeMs } = lstatSync(claim.path);
    lutimesSync(claim.path, atime, mtimeMs / 1000 - SECONDS_BACK);
  });
  failedWrites.set(claim, { cause, version: attempt(() => versionOf(claim.path)) });
}

export function forgetFailedWrite(claim: Claim): void {
  failedWrites.delete(claim);
}

export function refuseAfterFailedWrite(claim: Claim): void {
  const failure = failedWrites.get(claim);
  if (!failure || (failure.version !== undefined && failure.version !== versionOf(claim.path))) return;
  const reason = failure.cause ? messageOf(failure.cause) : 'its stream was destroyed before its end';
  const message = `The last write to ${claim.path} failed (${reason}). Write it again before persisting.`;
  throw new TempError('ERR_TEMP_OPTION', message, { path: claim.path, cause: failure.cause ?? undefined });
}
