// A TempFile whose last write failed must not be persisted over a good file. But other code may rewrite it through its
// path, so the file's inode, size and time are noted with the failure, and a change in them clears it.
import { attempt } from '../base/attempt.js';
import { messageOf, TempError } from '../base/errors.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { lstatSync, lutimesSync } from '../runtime/fs.js';

/** More than the longest tick of a disk's clock, which is FAT's two seconds. */
const SECONDS_BACK = 4;

const failedWrites = new WeakMap<Claim, { cause: unknown; version: string | undefined }>();

function versionOf(path: string): string {
  const { ino, size, mtimeMs } = lstatSync(path);
  return `${ino} ${size} ${mtimeMs}`;
}

export function noteFailedWrite(claim: Claim, cause: unknown): void {
  if (claim.state !== 'live') return;
  // Backdated, or a rewrite of equal length within one tick of the disk's clock would look like no change.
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
