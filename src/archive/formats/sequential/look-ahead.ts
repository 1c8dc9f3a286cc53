// A tar has no index. Where its source can be read twice, these questions are answered by a second pass.
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import type { Source } from '../../source/source.js';
import { asUtf8 } from '../names/decoder.js';
import type { TarHeader } from '../tar/header.js';
import { TarMembers } from '../tar/members.js';

const ENOUGH_TO_GUESS = 1000;
/** While entries are this small on average, reading past one costs far less than writing it. */
export const CHEAP_ENTRY = 4096;
const SPARE_BYTES: number = 64 << 20;

/** Calls `visit` for each header while it returns true. Returns false if it was `visit` that ended the pass. */
function* visitHeaders(
  source: Source,
  context: ReadContext,
  visit: (header: TarHeader, contentEnd: number) => boolean,
): Steps<boolean> {
  const members = new TarMembers(source, context);
  try {
    for (let header = yield* members.next(); header; header = yield* members.next()) {
      if (!visit(header, members.bytes.position + header.size)) return false;
    }
  } catch {
    // Any damage is for the real pass to report.
    context.signal?.throwIfAborted();
  } finally {
    members.bytes.close();
  }
  return true;
}

/** The names that are not UTF-8. */
export function* legacyNames(source: Source, context: ReadContext): Steps<string[]> {
  const { maxBytes, maxEntries } = context.limits;
  const found: string[] = [];
  let seen = 0;
  yield* visitHeaders(source, context, ({ name }, contentEnd) => {
    if (asUtf8(name) === undefined) found.push(name);
    return ++seen < maxEntries && found.length < ENOUGH_TO_GUESS && contentEnd <= maxBytes;
  });
  return found;
}

/**
 * Throws if there are too many entries, long before a million files have been written and must be removed again.
 * `known` have been read already. Returns false if it gave up, because the entries became large.
 */
export function* checkEntryCount(source: Source, context: ReadContext, known: number): Steps<boolean> {
  const { maxEntries } = context.limits;
  let count = 0;
  const reachedEnd = yield* visitHeaders(
    source,
    context,
    (_, contentEnd) => ++count <= maxEntries && contentEnd <= Math.max(count, known) * CHEAP_ENTRY + SPARE_BYTES,
  );
  if (count > maxEntries) throw context.overLimit('maxEntries', `has at least ${count} entries`);
  return reachedEnd;
}
