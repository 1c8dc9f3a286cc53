import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { BLOCK, type RandomAccess } from '../../source/random-access.js';
import { CENTRAL_HEADER, type Directory } from './locate.js';

const HEADER_SIZE = 46;

/**
 * The count in the end record may have wrapped at 65,536, or be a lie. So an index that has room for too many records
 * is counted before any is kept in memory. Damage is left for the real pass to report.
 */
export function* checkRecordCount(bytes: RandomAccess, { start, end }: Directory, context: ReadContext): Steps {
  const { maxEntries } = context.limits;
  if ((end - start) / HEADER_SIZE <= maxEntries) return;
  const scratch = Buffer.allocUnsafe(Math.min(end - start, BLOCK));
  let count = 0;
  for (let position = start, at = 1; at > 0 && position < end; position += at) {
    const block = yield* bytes.read(position, Math.min(BLOCK, end - position), scratch);
    for (at = 0; at + HEADER_SIZE <= block.length && block.readUInt32LE(at) === CENTRAL_HEADER; count++)
      at += HEADER_SIZE + block.readUInt16LE(at + 28) + block.readUInt16LE(at + 30) + block.readUInt16LE(at + 32);
    if (count > maxEntries) throw context.overLimit('maxEntries', `has at least ${count} entries`);
    yield 0;
  }
}
