// A stream does not wait for its reader. Node discards a child's unread output when the child exits, a flowing stream
// gives its data to whoever listens at that moment, and an `error` event is emitted once. So every public call captures
// its streams before its first `await`: it locks or pauses them and adds its listeners. It reads them later.
import type { Readable } from 'node:stream';
import { attempt, ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { BoundedQueue } from './bounded-queue.js';

/** A captured stream, as an iterator of its chunks. */
interface Capture {
  /** Whether someone had read from the stream before we got it. */
  wasRead: boolean;
  next(): Promise<IteratorResult<unknown>>;
  /** Gives up on the rest of the stream. Safe to repeat. */
  close(): void;
}

/** A stream is captured once, however many of our calls it passes through. */
const captures = new WeakMap<object, Capture>();
/** The captures and iterators that one of our calls has begun to read. */
const started = new WeakSet<object>();

/** Avoids `instanceof`, which under Jest fails for what Node's own modules return. */
export function isWebStream(value: unknown): value is ReadableStream {
  return typeof (value as ReadableStream | undefined)?.getReader === 'function';
}

/** Also true for the streams of readable-stream, minipass and streamx. */
export function isNodeStream(value: unknown): value is Readable {
  return typeof (value as Readable | undefined)?.pipe === 'function' && typeof (value as Readable).on === 'function';
}

/** Captures the streams among `contents`, without starting to read them. It never throws. */
export function captureStreams(contents: unknown[]): void {
  for (const content of contents) attempt(() => captureOf(content));
}

/** Captures the streams among `contents`, runs `work`, and closes them if that fails. */
export async function consuming<T>(contents: unknown[], work: () => Promise<T>): Promise<T> {
  captureStreams(contents);
  try {
    return await work();
  } catch (error) {
    for (const content of contents) discardStream(content);
    throw error;
  }
}

/** Closes a stream that nobody is going to read to its end. Other content needs nothing. */
export function discardStream(content: unknown): void {
  attempt(() => captureOf(content)?.close());
}

/** The chunks of a stream or another async iterable. A stream has one reader, so a second call for it throws. */
export function startReading(source: ReadableStream | AsyncIterable<unknown>): Capture {
  const capture = captureOf(source);
  if (capture) {
    if (started.has(capture)) throw alreadyReadError();
    started.add(capture);
    return capture;
  }
  const iterator = source[Symbol.asyncIterator]();
  // A generator is its own iterator, and gives nothing the second time.
  const wasRead = started.has(iterator);
  started.add(iterator);
  return {
    wasRead,
    next: async () => iterator.next(),
    close: () => void Promise.resolve(iterator.return?.()).catch(ignore),
  };
}

export function alreadyReadError(): TempError {
  const message = 'The stream has already been read, perhaps by a body parser. Pass one that is unread.';
  return new TempError('ERR_TEMP_OPTION', message);
}

function closedEarlyError(): Error {
  return Object.assign(new Error('The stream was closed before its end.'), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
}

function captureOf(content: unknown): Capture | undefined {
  if (!isWebStream(content) && !(isNodeStream(content) && 'pause' in content)) return undefined;
  if (!captures.has(content))
    captures.set(content, isWebStream(content) ? captureWebStream(content) : captureNodeStream(content));
  return captures.get(content);
}

/** The reader's lock also keeps `fetch` from cancelling the stream when its `Response` is garbage-collected. */
function captureWebStream(stream: ReadableStream): Capture {
  const reader = stream.getReader();
  return {
    wasRead: process.getBuiltinModule('node:stream').Readable.isDisturbed(stream as never),
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    close: () => void reader.cancel().catch(ignore),
  };
}

/** Chunks are taken from `data` events, since a stream emits those even when other code resumes it or calls `read`. */
function captureNodeStream(stream: Readable): Capture {
  const caught = new BoundedQueue<IteratorResult<unknown>>(1);
  // readable-stream 3 has no `readableDidRead`, so there a stream that has ended counts as read. Minipass, which has no
  // `readableFlowing`, is left out of that rule, because its empty streams end without being read.
  const wasRead = stream.readableDidRead ?? ('readableFlowing' in stream && !stream.readable);
  let isReading = false;
  const onData = (value: unknown): void => {
    caught.push({ done: false, value });
    stream.pause();
  };
  const pull = (): void => {
    // The streams of node-tar stay stopped after a pause until they are resumed.
    if (caught.isOpen && !caught.isFull && (stream.read?.() ?? null) === null) stream.resume();
  };
  // From Node 24, `finished` does not listen to a stream that is destroyed already, whose error may be yet to come.
  stream.on('error', (error) => caught.fail(error));
  stream.on('end', () => caught.end());
  process.getBuiltinModule('node:stream').finished(stream, { writable: false }, (error) => {
    // `finished` reports no error for a stream of readable-stream 3 that had failed before we got it.
    if (error || !('readableEnded' in stream || wasRead)) caught.fail(error ?? closedEarlyError());
    else caught.end();
  });
  // Otherwise the `data` listener would start it, and a tree of a thousand file streams would all be read at once.
  if (!stream.readableFlowing) stream.pause();
  stream.on('data', onData);
  return {
    wasRead,
    async next(): Promise<IteratorResult<unknown>> {
      if (!isReading) stream.on('readable', pull);
      isReading = true;
      pull();
      return (await caught.take()) ?? { done: true, value: undefined };
    },
    close(): void {
      caught.close();
      stream.off('data', onData).off('readable', pull);
      if (sharesConnection(stream)) stream.removeAllListeners('readable').on('data', ignore).resume();
      else stream.destroy?.();
    },
  };
}

/**
 * Whether the rest of the stream has to be read and discarded. Destroying a request would take the response with it, and
 * the server still has to answer 413. Destroying a file of a form would stall its parser, with the later files in it.
 */
function sharesConnection(stream: object): boolean {
  const { method, respond, truncated } = stream as Record<string, unknown>;
  const isRequest = typeof method === 'string' && 'headers' in stream;
  const isHttp2Request = typeof respond === 'function';
  const isFileOfBusboy = typeof truncated === 'boolean';
  return isRequest || isHttp2Request || isFileOfBusboy;
}
