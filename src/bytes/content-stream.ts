import type { Readable } from 'node:stream';
import { ignore } from '../base/attempt.js';
import { whenAborted } from '../runtime/abort.js';

/** What a stream of ours knows about its content, for `tempscope/http` to put in headers. */
export interface ContentInfo {
  name?: string;
  size?: number;
}

const INFO: symbol = Symbol.for('tempscope.contentInfo');

export function describeStream<S extends Readable>(stream: S, info: ContentInfo): S {
  return Object.defineProperty(stream, INFO, { value: info });
}

export function infoOf(stream: Readable): ContentInfo {
  return (stream as unknown as Record<symbol, ContentInfo | undefined>)[INFO] ?? {};
}

interface StreamHooks {
  /** Runs before the stream closes. A `finally` in the generator would never run if the stream is never read. */
  cleanUp?: () => unknown;
  /** Ends any wait that the generator is in. */
  interrupt?: () => void;
  /** Destroys the stream with its reason. */
  signal?: AbortSignal;
}

/** Like `Readable.from`, with hooks for the stream's end. */
export function streamOf(chunks: AsyncGenerator<Buffer>, { cleanUp, interrupt, signal }: StreamHooks = {}): Readable {
  signal?.throwIfAborted();
  const { Readable } = process.getBuiltinModule('node:stream');
  const stream = new Readable({
    read(): void {
      chunks.next().then(
        ({ done, value }) => this.push(done ? null : value),
        (error) => this.destroy(error),
      );
    },
    destroy(error, callback): void {
      stopListening();
      interrupt?.();
      chunks
        .return(undefined)
        .catch(ignore)
        .then(cleanUp)
        .then(
          () => callback(error),
          (failure) => callback(error ?? failure),
        );
    },
  });
  const stopListening = whenAborted(signal, (reason) => stream.on('error', ignore).destroy(reason as Error));
  return stream;
}
