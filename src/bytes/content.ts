import { types } from 'node:util';
import { attempt, ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { hintForValue } from '../base/option-hints.js';
import { badOption } from '../base/options.js';
import { formatBytes } from '../base/text.js';
import { whenAborted } from '../runtime/abort.js';
import { nextSlice, sliceIsOver } from '../runtime/pace.js';
import { isBlob, streamOfBlob } from './blob.js';
import { alreadyReadError, isNodeStream, isWebStream, startReading } from './capture.js';
import { throwIfCutShort } from './cut-short.js';

/** Content that is already in memory. Strings are written as UTF-8. */
export type SyncContent = string | Uint8Array;

/** Anything that can be written to a file. Node and web streams are async iterables. */
export type Content = SyncContent | Blob | ReadableStream | AsyncIterable<string | Uint8Array>;

/** @internal Avoids `instanceof`, which under Jest fails for what Node's own modules return. */
export function isSyncContent(value: unknown): value is SyncContent {
  return typeof value === 'string' || types.isUint8Array(value);
}

/** @internal */
export function isContent(value: unknown): value is Content {
  return isSyncContent(value) || isBlob(value) || isWebStream(value) || Symbol.asyncIterator in Object(value);
}

/** @internal */
export function checkContent(name: string, value: unknown, sync = false): void {
  if (sync ? isSyncContent(value) : isContent(value)) return;
  const expected = sync
    ? 'a string or a Uint8Array in a synchronous call'
    : 'a string, a Uint8Array, a Blob, a stream or an async iterable';
  throw badOption(name, expected, value, hintForValue(value) ?? hintForContent(value));
}

function hintForContent(value: unknown): string | undefined {
  if (isContent(value)) return 'Use the asynchronous form of the call.';
  if (typeof value === 'function') return 'Give the content itself, or symlink(target) for a link.';
  return value === undefined ? undefined : 'For JSON, use JSON.stringify(value) or writeJson.';
}

/** @internal */
export function toBuffer(content: SyncContent, encoding?: BufferEncoding): Buffer {
  return typeof content === 'string'
    ? Buffer.from(content, encoding)
    : Buffer.from(content.buffer, content.byteOffset, content.length);
}

/** @internal */
export function limitError(maxBytes: number, path?: string): TempError {
  const message = `The content is larger than the limit of ${formatBytes(maxBytes)}. Raise maxBytes to accept it.`;
  return new TempError('ERR_TEMP_LIMIT', message, { path });
}

/** @internal */
export function checkSize(size: number, maxBytes: number, path?: string): void {
  if (size > maxBytes) throw limitError(maxBytes, path);
}

/** @internal The size in bytes, or 0 for a stream, whose size is not known in advance. */
export function knownSize(content: Content): number {
  if (isSyncContent(content)) return Buffer.byteLength(content);
  return isBlob(content) ? content.size : 0;
}

/** @internal The content as Buffers. An abort ends the iteration at once, even while the source sends nothing. */
export async function* chunksOf(
  content: Content,
  signal?: AbortSignal,
  toBytes: (chunk: SyncContent) => Buffer = toBuffer,
): AsyncGenerator<Buffer> {
  if (isSyncContent(content)) {
    yield toBytes(content);
    return;
  }
  const source = startReading(isBlob(content) ? streamOfBlob(content) : content);
  // A stream that was read before is an error only if nothing is left in it.
  let mayBeUsedUp = source.wasRead;
  // One listener serves every wait. Adding one for each chunk is slow when the chunks are small.
  let rejectWait: (reason: unknown) => void = ignore;
  const stopListening = whenAborted(signal, (reason) => rejectWait(reason));
  let ended = false;
  try {
    for (;;) {
      if (sliceIsOver()) await nextSlice();
      signal?.throwIfAborted();
      const next = await new Promise<IteratorResult<unknown>>((resolve, reject) => {
        rejectWait = reject;
        source.next().then(resolve, reject);
      });
      ended = next.done === true;
      if (ended) {
        throwIfCutShort(content);
        if (mayBeUsedUp) throw alreadyReadError();
        return;
      }
      mayBeUsedUp = false;
      if (!isSyncContent(next.value)) throw badOption('Each chunk of a stream', 'a string or bytes', next.value);
      yield toBytes(next.value);
    }
  } finally {
    stopListening();
    if (!ended) attempt(source.close);
  }
}

/**
 * @internal Like {@link chunksOf}, but a chunk stays valid after the next one is read. A generator may reuse its
 * buffer, so its chunks are copied.
 */
export async function* lastingChunksOf(content: Content, signal?: AbortSignal): AsyncGenerator<Buffer> {
  const isLasting = isSyncContent(content) || isBlob(content) || isWebStream(content) || isNodeStream(content);
  for await (const chunk of chunksOf(content, signal)) yield isLasting ? chunk : Buffer.from(chunk);
}
