import { ignore } from '../../base/attempt.js';
import { sliceIsOver } from '../../runtime/pace.js';
import { asyncCall, runAsync, type Steps } from '../../runtime/steps.js';

/** Bytes that come in chunks. It is read through `Steps`, so one reader serves synchronous and asynchronous calls. */
export interface ByteStream {
  /** The next chunk, or nothing at the end. A chunk may lie in the caller's memory: do not change it. */
  next(): Steps<Buffer | undefined>;
  /** Stops whatever works ahead, and closes the streams that this one reads. Safe to repeat. */
  close(): void;
}

/** Awaits `promise` inside `Steps`. Only for code that a synchronous call never reaches. */
export function waitFor<T>(promise: Promise<T>): Steps<T> {
  // After an abort nobody awaits it, and its rejection would be unhandled.
  promise.catch(ignore);
  return asyncCall(() => promise);
}

/** Gives `Steps` that do nothing but return `value`. */
// biome-ignore lint/correctness/useYield: there is nothing to wait for.
export function* atOnce<T>(value: T): Steps<T> {
  return value;
}

/** `input` is a stream that `chunks` reads. It is closed here, since a generator that never started runs no `finally`. */
export function fromAsync(chunks: AsyncIterable<Buffer>, input?: ByteStream): ByteStream {
  const iterator = chunks[Symbol.asyncIterator]();
  return {
    *next(): Steps<Buffer | undefined> {
      const { done, value } = yield* waitFor(iterator.next());
      return done ? undefined : value;
    },
    close(): void {
      iterator.return?.().catch(ignore);
      input?.close();
    },
  };
}

export async function* toAsync(stream: ByteStream): AsyncGenerator<Buffer> {
  try {
    for (let chunk = await runAsync(stream.next()); chunk; chunk = await runAsync(stream.next())) yield chunk;
  } finally {
    stream.close();
  }
}

/** Passes `input` through `convert`, which is called for each chunk and once more, without one, at the end. */
export function transformed(input: ByteStream, convert: (chunk?: Buffer) => Iterable<Buffer>): ByteStream {
  let output: Iterator<Buffer> | undefined;
  let hasEnded = false;
  return {
    *next(): Steps<Buffer | undefined> {
      for (;;) {
        if (sliceIsOver()) yield 0;
        const next = output?.next();
        if (next && !next.done) return next.value;
        if (hasEnded) return undefined;
        const chunk = yield* input.next();
        hasEnded = chunk === undefined;
        output = convert(chunk)[Symbol.iterator]();
      }
    },
    close: () => input.close(),
  };
}

/** Starts on each chunk while the consumer works on the one before. For asynchronous calls only. */
export function oneChunkAhead(stream: ByteStream): ByteStream {
  let ahead: Promise<Buffer | undefined> | undefined;
  return {
    *next(): Steps<Buffer | undefined> {
      const chunk = yield* ahead ? waitFor(ahead) : stream.next();
      ahead = chunk && runAsync(stream.next());
      // The consumer may stop before it gets to this chunk.
      ahead?.catch(ignore);
      return chunk;
    },
    close(): void {
      ahead = undefined;
      stream.close();
    },
  };
}

/** The streams that `nextStream` gives, end to end. `input` is the stream that they all read. */
export function concatenated(nextStream: () => Steps<ByteStream | undefined>, input: ByteStream): ByteStream {
  let current: ByteStream | undefined;
  let hasEnded = false;
  return {
    *next(): Steps<Buffer | undefined> {
      while (!hasEnded) {
        const chunk = current && (yield* current.next());
        if (chunk) return chunk;
        current?.close();
        current = yield* nextStream();
        if (hasEnded) throw new Error('The stream has been closed.');
        hasEnded = current === undefined;
      }
      return undefined;
    },
    close(): void {
      hasEnded = true;
      current?.close();
      input.close();
    },
  };
}

/** Throws what `explain` makes of each error of `stream`. */
export function explainingErrors(stream: ByteStream, explain: (error: unknown) => unknown): ByteStream {
  return {
    *next(): Steps<Buffer | undefined> {
      try {
        return yield* stream.next();
      } catch (error) {
        throw explain(error);
      }
    },
    close: () => stream.close(),
  };
}

/** All that is left of `stream`, which is then closed. */
export function* readAll(stream: ByteStream): Steps<Buffer> {
  const chunks: Buffer[] = [];
  try {
    for (let chunk = yield* stream.next(); chunk; chunk = yield* stream.next()) chunks.push(chunk);
  } finally {
    stream.close();
  }
  return Buffer.concat(chunks);
}
