// Cuts the decoded stream of some blocks into files, and checks them.
import { availableParallelism } from 'node:os';
import { crc32 } from 'node:zlib';
import { attempt, ignore } from '../../../base/attempt.js';
import { readFileSync } from '../../../runtime/fs.js';
import { inLanes } from '../../../runtime/lanes.js';
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import { IS_LINUX } from '../../../runtime/system.js';
import type { ReadContext } from '../../api/context.js';
import { aboutEntry, explainFailure } from '../../engine/errors.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { BLOCK } from '../../source/random-access.js';
import type { Located } from '../format.js';
import { type Block, type BlockEntry, type Content, DecodingFailed } from './types.js';

/** The engine keeps a header in memory for each block of a run. */
const MOST_BLOCKS_IN_RUN = 10_000;
/** A run ends rather than decode more than this of a block's unwanted end, just to reach the next block. */
const MOST_TO_PASS: number = 8 * BLOCK;
/** With several engines, a run ends once it has this many bytes, so that another engine can take the next. */
const SHARE_OF_ONE_ENGINE: number = 8 * BLOCK;
const MOST_ENGINES = 4;
/** Several engines run at once only if their dictionaries together fit in this. */
const MEMORY_FOR_ENGINES: number = 32 * BLOCK;

/** An entry that has content. */
interface Wanted {
  raw: BlockEntry;
}

const placeOf = ({ raw }: Wanted): Content => raw.content as Content;

/** Makes the `next` of a stream of the entry's bytes, at `start` in `reader`. Wrong bytes fail before the last chunk. */
export function checkedReads(
  { name, size, content }: BlockEntry,
  reader: ByteReader,
  start: number,
  context: ReadContext,
): ByteStream['next'] {
  const { block, crc: expectedCrc } = content as Content;
  let left = size;
  let crc = 0;
  return function* next(): Steps<Buffer | undefined> {
    if (left === 0) return undefined;
    try {
      const chunk = (yield* reader.skipTo(start)) && (yield* reader.next(left));
      if (!chunk) throw new DecodingFailed('cut');
      left -= chunk.length;
      if (expectedCrc === undefined) return chunk;
      crc = crc32(chunk, crc);
      if (left === 0 && crc !== expectedCrc) throw new DecodingFailed('checksum');
      return chunk;
    } catch (error) {
      if (!(error instanceof DecodingFailed)) throw error;
      throw explainFailure(error.kind, aboutEntry(name, block.doubtsPassword), context);
    }
  };
}

/** Calls `visit` with the content of each item, decoding no block twice. No two items may share their content. */
export function* visitContents<T extends Wanted>(
  items: T[],
  decode: (blocks: Block[]) => ByteStream,
  context: ReadContext,
  visit: (item: T, content: ByteStream) => Steps,
): Steps {
  const engines = countEngines(items, context);
  const runs = planRuns(items, engines > 1 ? SHARE_OF_ONE_ENGINE : Infinity);
  function* lane(): Steps {
    for (const { blocks, files } of runs) {
      const reader = new ByteReader(decode(blocks), context.signal);
      try {
        for (const { item, start } of files) {
          yield* visit(item, { next: checkedReads(item.raw, reader, start, context), close: ignore });
          if (sliceIsOver()) yield 0;
        }
      } finally {
        reader.close();
      }
    }
  }
  yield* inLanes(engines, lane, context.signal);
}

function countEngines(items: Wanted[], { limits }: ReadContext): number {
  const largest = items.reduce((most, item) => Math.max(most, placeOf(item).block.dictionarySize ?? Infinity), 1);
  const fitting = Math.floor(Math.min(MEMORY_FOR_ENGINES, limits.maxDictionary) / largest);
  const engines = Math.min(fitting, items.length, availableParallelism(), MOST_ENGINES);
  return engines > 1 && !hasLimitedAddressSpace() ? engines : 1;
}

/** Each engine reserves gigabytes of address space, so under `ulimit -v` there may be room for only one. */
function hasLimitedAddressSpace(): boolean {
  return IS_LINUX && /^Max address space +\d/m.test(attempt(() => readFileSync('/proc/self/limits', 'latin1')) ?? '');
}

/** Blocks that the engine decodes in one go, since it is slow to start. */
interface Run<T> {
  blocks: Block[];
  /** `start` counts from the start of the first block. */
  files: Located<T>[];
}

function* planRuns<T extends Wanted>(items: T[], enoughBytes: number): Generator<Run<T>> {
  const inOrder = items.toSorted(
    (a, b) => placeOf(a).block.index - placeOf(b).block.index || placeOf(a).offset - placeOf(b).offset,
  );
  let run: Run<T> = { blocks: [], files: [] };
  let blockStart = 0;
  let wantedUpTo = 0;
  for (const item of inOrder) {
    const { block, offset } = placeOf(item);
    const last = run.blocks.at(-1);
    if (last && last !== block) {
      const isFull = blockStart + last.size >= enoughBytes || run.blocks.length >= MOST_BLOCKS_IN_RUN;
      const canGoOn = !isFull && last.size - wantedUpTo < MOST_TO_PASS;
      if (canGoOn && last.canShareRun && block.canShareRun) blockStart += last.size;
      else {
        yield run;
        run = { blocks: [], files: [] };
        blockStart = 0;
      }
    }
    if (last !== block) run.blocks.push(block);
    run.files.push({ item, start: blockStart + offset });
    wantedUpTo = offset + item.raw.size;
  }
  if (run.files.length > 0) yield run;
}
