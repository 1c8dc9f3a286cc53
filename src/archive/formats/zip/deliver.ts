// Extracts a zip's files in several lanes at once. A lane takes one task after another: a batch of small files, or one
// large file. While it waits for zlib in the thread pool, another lane writes.
import { availableParallelism } from 'node:os';
import { inLanes } from '../../../runtime/lanes.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { canReuseOutput } from '../../codecs/inflate.js';
import { BLOCK, type RandomAccess, TwoBuffers } from '../../source/random-access.js';
import type { Sink } from '../format.js';
import { areIntact, inflateTogether, type Packed } from './batch.js';
import { localHeaderLength, type Memory, viewOf, zipContent } from './content.js';
import { DEFLATED, type ZipRecord } from './record.js';
import { type Batch, type Item, planTasks } from './tasks.js';

/** With two, a core has something to inflate while the other lane writes. Each has at most one file open. */
const LANES_PER_CORE = 2;
const MOST_LANES = 8;
/** The size of the batches of all lanes together. */
const BATCH_MEMORY: number = 4 * BLOCK;

/** Of the items that need no content, only the local header is checked. */
export function* deliverZip(
  bytes: RandomAccess,
  context: ReadContext,
  items: readonly Item[],
  sink: Sink<Item>,
): Steps {
  const mostLanes = Math.min(LANES_PER_CORE * availableParallelism(), MOST_LANES);
  const { batches, singles } = yield* planTasks(items, Math.min(BATCH_MEMORY / mostLanes, BLOCK));
  function* runLane(index: number): Steps {
    const lane = new Lane(bytes, context, sink);
    while (batches.length + singles.length > 0) {
      // Batches keep the main thread busy and large files the thread pool, so half the lanes start with each kind.
      const takesSingle = batches.length === 0 || (singles.length > 0 && index % 2 === 1);
      yield* takesSingle ? lane.stream(singles.pop() as Item) : lane.deliverBatch(batches.pop() as Batch);
    }
  }
  yield* inLanes(Math.min(mostLanes, batches.length + singles.length), runLane, context.signal);
}

class Lane {
  readonly #bytes: RandomAccess;
  readonly #context: ReadContext;
  readonly #sink: Sink<Item>;
  readonly #input = new TwoBuffers();
  readonly #memory: Memory | undefined = canReuseOutput()
    ? { input: this.#input, output: new TwoBuffers() }
    : undefined;

  constructor(bytes: RandomAccess, context: ReadContext, sink: Sink<Item>) {
    this.#bytes = bytes;
    this.#context = context;
    this.#sink = sink;
  }

  *stream(item: Item): Steps {
    yield* this.#sink.stream(item, yield* zipContent(this.#bytes, item.raw, this.#context, this.#memory));
  }

  *deliverBatch({ items, start, end }: Batch): Steps {
    const room = this.#input.next(end - start);
    const read = yield* this.#bytes.read(start, end - start, room);
    // Several lanes may get their bytes in one turn of the event loop, and together they would stall it.
    yield 0;
    // The block is about to be overwritten, so it must not be the caller's memory.
    if (read.buffer !== room.buffer) room.set(read);
    const block = room.subarray(0, read.length);
    const { stored, deflated } = locateData(items, block, start, this.#context);
    const isWhole = read.length === room.length;
    const storedAreGood = isWhole && areIntact(stored, block);
    if (storedAreGood) yield* this.#sink.batch(stored, block);
    const inflated =
      isWhole && deflated.length > 0 ? yield* inflateTogether(block, deflated, this.#memory?.output) : undefined;
    yield 0;
    const deflatedAreGood = inflated && areIntact(deflated, inflated);
    if (deflatedAreGood) yield* this.#sink.batch(deflated, inflated);
    // Streaming the files one by one accepts harmless oddities, and otherwise names the file that is damaged.
    if (!storedAreGood) for (const { item } of stored) yield* this.stream(item);
    if (!deflatedAreGood) for (const { item } of deflated) yield* this.stream(item);
  }
}

/** Checks each local header, and finds where the data of each wanted entry starts in `block`. */
function locateData(
  items: Item[],
  block: Buffer,
  blockStart: number,
  context: ReadContext,
): Record<'stored' | 'deflated', Packed[]> {
  const view = viewOf(block);
  const stored: Packed[] = [];
  const deflated: Packed[] = [];
  for (const item of items) {
    const at = item.raw.offset - blockStart;
    const start = at + localHeaderLength(block, view, at, item.raw, context);
    if (item.needsContent) (isDeflated(item.raw) ? deflated : stored).push({ item, start });
  }
  return { stored, deflated };
}

function isDeflated({ method, size, compressedSize }: ZipRecord): boolean {
  return method === DEFLATED && (compressedSize > 0 || size > 0);
}
