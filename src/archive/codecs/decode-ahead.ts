import type { Transform } from 'node:stream';
import { ignore } from '../../base/attempt.js';

const CHUNKS_AHEAD = 2;

/** One of the decompressing streams of `node:zlib`. */
export type NodeDecoder = Transform;

/**
 * Decodes on zlib's threads, a little ahead of the consumer, so that both run at once.
 * A stream's own iterator would copy what is waiting into one buffer, which costs as much as writing it.
 */
export async function* decodeAhead(
  start: () => NodeDecoder,
  input: AsyncIterable<Buffer>,
  onConsumed: (input: Buffer) => void = ignore,
): AsyncGenerator<Buffer> {
  const engine = start();
  const ready: Buffer[] = [];
  let failure: { error: unknown } | undefined;
  let unfinished = 2;
  let wakeConsumer = ignore;
  let wakeFeeder = ignore;
  const fail = (error: unknown): void => {
    failure ??= { error };
    wakeConsumer();
  };
  // Both the output and the input have to end: a cipher checks its code after its last byte.
  const finishOne = (): void => {
    unfinished--;
    wakeConsumer();
  };
  engine.on('data', (chunk: Buffer) => {
    if (ready.push(chunk) >= CHUNKS_AHEAD) engine.pause();
    wakeConsumer();
  });
  engine.on('error', fail).on('end', finishOne);
  for (const event of ['drain', 'end', 'close']) engine.on(event, () => wakeFeeder());

  const feed = async (): Promise<void> => {
    for await (const chunk of input) {
      if (engine.destroyed) return;
      if (engine.readableEnded || engine.write(chunk, (error) => error || onConsumed(chunk))) continue;
      await new Promise<void>((resolve) => {
        wakeFeeder = resolve;
      });
    }
    if (!engine.destroyed) engine.end();
  };
  feed().then(finishOne, fail);

  try {
    for (;;) {
      if (failure) throw failure.error;
      const chunk = ready.shift();
      if (chunk) {
        engine.resume();
        yield chunk;
      } else if (unfinished === 0) return;
      else {
        await new Promise<void>((resolve) => {
          wakeConsumer = resolve;
        });
      }
    }
  } finally {
    engine.destroy();
  }
}
