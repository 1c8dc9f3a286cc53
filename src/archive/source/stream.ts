import { discardStream } from '../../bytes/capture.js';
import { type Content, lastingChunksOf } from '../../bytes/content.js';
import { whenAborted } from '../../runtime/abort.js';
import type { ReadContext } from '../api/context.js';
import { type ByteStream, fromAsync } from './byte-stream.js';

/** Reads the caller's stream. Closing the result, or an abort, ends a read even while the stream is silent. */
export function openStream(content: Content, { signal }: ReadContext): ByteStream {
  const stop = new AbortController();
  const stopListening = whenAborted(signal, (reason) => stop.abort(reason));
  const { next, close } = fromAsync(lastingChunksOf(content, stop.signal));
  return {
    next,
    close(): void {
      stopListening();
      stop.abort();
      close();
      discardStream(content);
    },
  };
}
