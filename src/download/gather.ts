import { ignore } from '../base/attempt.js';

const MOST_AHEAD: number = 1 << 20;

/**
 * Reads `chunks` ahead of the consumer, and joins those that arrived while it was busy. The network delivers 64 KiB at
 * a time, and each piece would otherwise cost a trip to the thread pool, for zlib or for the disk.
 */
export async function* gathered(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const waiting: Buffer[] = [];
  let bytes = 0;
  let isOver = false;
  let wakeConsumer = ignore;
  let wakeReader = ignore;
  const reading = (async (): Promise<void> => {
    for await (const chunk of chunks) {
      waiting.push(chunk);
      bytes += chunk.length;
      wakeConsumer();
      if (bytes >= MOST_AHEAD && !isOver)
        await new Promise<void>((resolve) => {
          wakeReader = resolve;
        });
      if (isOver) return;
    }
  })();
  const end = (): void => {
    isOver = true;
    wakeConsumer();
    wakeReader();
  };
  reading.then(end, end);
  try {
    while (!isOver || waiting.length > 0) {
      if (waiting.length === 0) {
        await new Promise<void>((resolve) => {
          wakeConsumer = resolve;
        });
        continue;
      }
      const joined = waiting.length === 1 ? (waiting[0] as Buffer) : Buffer.concat(waiting, bytes);
      waiting.length = bytes = 0;
      wakeReader();
      yield joined;
    }
    await reading;
  } finally {
    end();
  }
}
