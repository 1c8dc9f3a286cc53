// Cuts the decoded stream of some blocks into files, and checks them.
import { crc32 } from 'node:zlib';
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { aboutEntry, explainFailure } from '../../engine/errors.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { BLOCK } from '../../source/random-access.js';
import { type Located, type Sink, SMALL_ENTRY } from '../format.js';
import { type Block, type BlockArchive, type BlockEntry, type Content, DecodingFailed } from './types.js';

/** Bounds the time that one batch can hold the event loop. */
const LARGEST_BATCH = 512;
/** The engine keeps a header in memory for each block of a run. */
const MOST_BLOCKS_IN_RUN = 10_000;

/** These formats have no sparse files. */
export type ContentSink<T> = Omit<Sink<T>, 'sparse'>;

export interface Wanted<B extends Block> {
  raw: BlockEntry<B>;
}

function contentOf<B extends Block>({ raw }: Wanted<B>): Content<B> {
  return raw.content as Content<B>;
}

function explain(error: unknown, entry: BlockEntry<Block>, context: ReadContext): unknown {
  if (!(error instanceof DecodingFailed)) return error;
  return explainFailure(error.kind, aboutEntry(entry.name, entry.content?.block.doubtsPassword === true), context);
}

/** Takes the entry's bytes from `next`, and fails before the last chunk if they are wrong. */
export function checkedContent(
  entry: BlockEntry<Block>,
  next: (most: number) => Steps<Buffer | undefined>,
  close: () => void,
  context: ReadContext,
): ByteStream {
  const expectedCrc = entry.content?.crc;
  let left = entry.size;
  let crc = 0;
  return {
    *next(): Steps<Buffer | undefined> {
      if (left === 0) return undefined;
      try {
        const chunk = yield* next(left);
        if (!chunk) throw new DecodingFailed('cut');
        left -= chunk.length;
        if (expectedCrc === undefined) return chunk;
        crc = crc32(chunk, crc);
        if (left === 0 && crc !== expectedCrc) throw new DecodingFailed('checksum');
        return chunk;
      } catch (error) {
        throw explain(error, entry, context);
      }
    },
    close,
  };
}

/** Gives `sink` the content of each item, decoding no block twice. The contents must exist and must not overlap. */
export function* deliverContents<B extends Block, T extends Wanted<B>>(
  archive: BlockArchive<B>,
  items: T[],
  sink: ContentSink<T>,
  context: ReadContext,
): Steps {
  const batch = new Batch(sink);
  const inOrder = items.toSorted((a, b) => {
    const [first, second] = [contentOf(a), contentOf(b)];
    return first.block.index - second.block.index || first.offset - second.offset;
  });
  for (const run of planRuns(archive, inOrder)) {
    const reader = new ByteReader(archive.decode(run.blocks), context.signal);
    try {
      for (const { item, start } of run.files) {
        const content = checkedContent(
          item.raw,
          function* (most) {
            return (yield* reader.skipTo(start)) ? yield* reader.next(most) : undefined;
          },
          () => {},
          context,
        );
        yield* item.raw.size <= SMALL_ENTRY ? batch.add(item, item.raw.size, content) : sink.stream(item, content);
        if (sliceIsOver()) yield 0;
      }
    } finally {
      reader.close();
    }
  }
  yield* batch.flush();
}

interface Run<B, T> {
  blocks: B[];
  /** With where each starts in the stream of all the blocks. */
  files: Located<T>[];
}

/** Groups blocks into runs of the engine, which is slow to start. A run ends rather than decode much that is unwanted. */
function* planRuns<B extends Block, T extends Wanted<B>>(archive: BlockArchive<B>, items: T[]): Generator<Run<B, T>> {
  let run: Run<B, T> = { blocks: [], files: [] };
  let blockStart = 0;
  let wantedUpTo = 0;
  for (const item of items) {
    const { block, offset } = contentOf(item);
    const last = run.blocks.at(-1);
    if (last && last !== block) {
      const canGoOn = last.size - wantedUpTo < 8 * BLOCK && run.blocks.length < MOST_BLOCKS_IN_RUN;
      if (canGoOn && archive.canShareRun(last) && archive.canShareRun(block)) blockStart += last.size;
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

/** Small files, gathered in one buffer. */
class Batch<T> {
  readonly #sink: ContentSink<T>;
  #bytes: Buffer | undefined;
  #files: Located<T>[] = [];
  #filled = 0;

  constructor(sink: ContentSink<T>) {
    this.#sink = sink;
  }

  *add(item: T, size: number, content: ByteStream): Steps {
    if (this.#filled + size > BLOCK || this.#files.length === LARGEST_BATCH) yield* this.flush();
    this.#bytes ??= Buffer.allocUnsafeSlow(BLOCK);
    this.#files.push({ item, start: this.#filled });
    for (let chunk = yield* content.next(); chunk; chunk = yield* content.next()) {
      this.#filled += chunk.copy(this.#bytes, this.#filled);
    }
  }

  *flush(): Steps {
    if (this.#bytes && this.#files.length > 0)
      yield* this.#sink.batch(this.#files, this.#bytes.subarray(0, this.#filled));
    this.#files = [];
    this.#filled = 0;
  }
}
