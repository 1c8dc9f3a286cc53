import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { BoundedQueue } from '../../bytes/bounded-queue.js';
import { runAsync } from '../../runtime/steps.js';
import type { ByteReader } from '../source/byte-reader.js';
import { type ByteStream, waitFor } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';

/** One of the decompressing streams of `node:zlib`. */
export type NodeDecoder = Transform & Zlib;

/**
 * Decodes one compressed stream in the thread pool, up to `mostAhead` bytes ahead of the consumer, so that both work at
 * once. At its end, `reader` stands just after that stream. Closing the result leaves `reader` open.
 */
export function decodeAhead(decoder: NodeDecoder, reader: ByteReader, mostAhead: number = 2 * BLOCK): ByteStream {
  // The decoder's own iterator would copy all that is waiting into one buffer, which costs as much as writing it.
  const output = new BoundedQueue<Buffer>(mostAhead);
  decoder.on('data', (chunk: Buffer) => {
    output.push(chunk, chunk.length);
    if (!output.isFull) return;
    decoder.pause();
    void output.room().then(() => decoder.resume());
  });
  const ended = new Promise((resolve, reject) => decoder.on('end', resolve).on('error', reject));
  Promise.all([feed(decoder, reader), ended]).then(
    () => output.end(),
    (error) => output.fail(error),
  );
  return {
    next: () => waitFor(output.take()),
    close(): void {
      output.close();
      decoder.destroy();
    },
  };
}

/**
 * Keeps a second chunk waiting in the decoder, so that it does not idle while this thread is busy. A decoder leaves input
 * only when its stream is over, and what it leaves goes back to `reader`.
 */
async function feed(decoder: NodeDecoder, reader: ByteReader): Promise<void> {
  const start = reader.position;
  const writes: { chunk: Buffer; end: number; done: Promise<unknown> }[] = [];
  do {
    const chunk = await runAsync(reader.next(BLOCK));
    if (decoder.destroyed) return;
    if (!chunk) break;
    writes.push({ chunk, end: reader.position - start, done: new Promise((done) => decoder.write(chunk, done)) });
    if (writes.length > 2) writes.shift();
    await writes.at(-2)?.done;
  } while (!decoder.destroyed && decoder.bytesWritten >= (writes.at(-2)?.end ?? 0));
  decoder.end();
  await writes.at(-1)?.done;
  for (const { chunk, end } of writes.reverse()) {
    if (end > decoder.bytesWritten) reader.putBack(chunk.subarray(decoder.bytesWritten - end));
  }
}
