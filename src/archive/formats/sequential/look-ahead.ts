// tar, ar and cpio have no index. Where the source can be read twice, a second pass tells what entries are to come.
import { hasCode } from '../../../base/errors.js';
import type { Steps } from '../../../runtime/steps.js';
import { asUtf8 } from '../names/decoder.js';
import type { Member, Members } from './members.js';

const ENOUGH_TO_GUESS = 1000;
/** While entries are this small on average, reading past one costs far less than writing it. */
export const CHEAP_ENTRY = 4096;
const SPARE_BYTES: number = 64 << 20;

/** Calls `visit` for each header while it returns true. Returns false if it was `visit` that ended the pass. */
function* visitHeaders(members: Members, visit: (header: Member, contentEnd: number) => boolean): Steps<boolean> {
  try {
    for (let header = yield* members.next(); header; header = yield* members.next()) {
      if (!visit(header, members.bytes.position + header.size)) return false;
    }
  } catch (error) {
    // Damage is for the real pass to report. A limit ends the call now.
    if (hasCode(error, 'ERR_ARCHIVE_LIMIT')) throw error;
    members.context.signal?.throwIfAborted();
  } finally {
    members.bytes.close();
  }
  return true;
}

/** The names that are not UTF-8. */
export function* legacyNames(members: Members): Steps<string[]> {
  const { maxBytes, maxEntries } = members.context.limits;
  const found: string[] = [];
  let seen = 0;
  yield* visitHeaders(members, ({ name }, contentEnd) => {
    if (asUtf8(name) === undefined) found.push(name);
    return ++seen < maxEntries && found.length < ENOUGH_TO_GUESS && contentEnd <= maxBytes;
  });
  return found;
}

/**
 * Throws if there are too many entries, long before a million files have been written and must be removed again.
 * `known` have been read already. Returns false if it gave up, because the entries became large.
 */
export function* countAhead(members: Members, known: number): Steps<boolean> {
  let count = 0;
  return yield* visitHeaders(members, (_, contentEnd) => {
    members.context.checkMaxEntries(++count);
    return contentEnd <= Math.max(count, known) * CHEAP_ENTRY + SPARE_BYTES;
  });
}
