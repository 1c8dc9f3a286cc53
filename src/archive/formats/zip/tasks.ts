// Cuts the work of extracting a zip into tasks that can run side by side.
import type { Steps } from '../../../runtime/steps.js';
import { BLOCK } from '../../source/random-access.js';
import { SMALL_ENTRY, type Taken } from '../format.js';
import { LOCAL_HEADER_SIZE } from './content.js';
import { DEFLATED, FLAG_ENCRYPTED, STORED, type ZipRecord } from './record.js';

export type Item = Taken<ZipRecord>;

/** Neighbours in the archive, whose bytes from `start` up to `end` are read with one call. */
export interface Batch {
  items: Item[];
  start: number;
  end: number;
}

/** Bounds the time that checking one batch can hold the event loop. */
const LARGEST_BATCH = 512;
const LONGEST_EXTRA = 0xffff;

/** Both lists are in reverse order, so that `pop` gives the next task. */
export interface Tasks {
  batches: Batch[];
  /** Entries that are streamed. The largest come first, so that no core is left alone with one at the end. */
  singles: Item[];
}

/** A batch has at most `batchBytes`, before and after inflating, unless it is a single entry. */
export function* planTasks(items: readonly Item[], batchBytes: number): Steps<Tasks> {
  const batches: Batch[] = [];
  const singles: Item[] = [];
  let batch: Batch | undefined;
  let size = 0;
  for (const item of items.toSorted((a, b) => a.raw.offset - b.raw.offset)) {
    const { raw, needsContent } = item;
    if (needsContent && !isSmallAndPlain(raw)) {
      singles.push(item);
      continue;
    }
    const headerEnd = raw.offset + LOCAL_HEADER_SIZE + raw.rawName.length;
    const end = needsContent ? Math.min(headerEnd + LONGEST_EXTRA + raw.compressedSize, raw.limit) : headerEnd;
    const added = needsContent ? raw.size : 0;
    if (!batch || end - batch.start > batchBytes || size + added > batchBytes || batch.items.length === LARGEST_BATCH) {
      batch = { items: [], start: raw.offset, end };
      batches.push(batch);
      size = 0;
      yield 0;
    }
    batch.items.push(item);
    batch.end = Math.max(batch.end, end);
    size += added;
  }
  // Counting in whole blocks keeps entries of about one size in the archive's order.
  const blocksIn = ({ raw }: Item): number => Math.floor(raw.size / BLOCK);
  return { batches: batches.reverse(), singles: singles.sort((a, b) => blocksIn(b) - blocksIn(a)).reverse() };
}

function isSmallAndPlain({ size, compressedSize, method, flags }: ZipRecord): boolean {
  const isPlain = method === DEFLATED || (method === STORED && size === compressedSize);
  return isPlain && !(flags & FLAG_ENCRYPTED) && size <= SMALL_ENTRY && compressedSize <= SMALL_ENTRY;
}
