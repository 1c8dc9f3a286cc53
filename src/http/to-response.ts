import type { IncomingMessage } from 'node:http';
import { badOption, warnOfUnknownOptions } from '../base/options.js';
import { delay } from '../runtime/clock.js';
import { Attachment, DOWNLOAD_OPTIONS, type DownloadOptions, type DownloadSource } from './attachment.js';

/** Options of {@link toResponse}. */
export interface ToResponseOptions extends DownloadOptions {
  /** Pass it to answer `HEAD` and `Range`, and to notice a client that leaves before the body is read. */
  request?: Request | undefined;
}

/** Hono's adapter for Node reads ahead for a moment, and takes a failure in that moment for the end of the body. */
const READ_AHEAD_MS = 25;

/** A server may drop a response without reading or cancelling its body. The source then goes when that is collected. */
const collector = new FinalizationRegistry<Attachment>((attachment) => void attachment.dispose());

/**
 * A fetch `Response` that downloads `source`, and disposes of it when the body ends, fails or is cancelled.
 * It rejects if the source fails before its first byte. A later failure errors the body, which aborts the connection.
 */
export async function toResponse(source: DownloadSource, options: ToResponseOptions = {}): Promise<Response> {
  const attachment = new Attachment(source);
  const stopWatching: (() => void)[] = [];
  const finish = (): Promise<void> => {
    for (const stop of stopWatching) stop();
    return attachment.dispose();
  };
  try {
    warnOfUnknownOptions('toResponse', options, [...DOWNLOAD_OPTIONS, 'request']);
    const { request } = options;
    if (request !== undefined && typeof request?.headers?.get !== 'function') {
      throw badOption('request', "a fetch Request (for Node's own, use sendFile)", request);
    }
    for (const connection of [request?.signal, socketOf(request)])
      if (connection) stopWatching.push(attachment.watch(connection));
    const header = (name: string): string | undefined => request?.headers.get(name) ?? undefined;
    const asked = { method: request?.method, header, allowsRange: true };
    const { status, headers, body } = await attachment.answer(asked, options);
    if (body) {
      const stream = toWebStream(body, finish);
      collector.register(stream, attachment);
      return new Response(stream, { status, headers });
    }
    await finish();
    return new Response(null, { status, headers });
  } catch (error) {
    await finish();
    // Nobody is left to read it, and a rejection would be logged as a server fault.
    if (attachment.clientLeft.aborted) return new Response(null, { status: 499 });
    throw error;
  }
}

/**
 * The Node socket behind a Request from Hono's adapter, found under a private symbol. It has to be watched, because
 * that adapter never fires `request.signal` if the client left before the property was first read.
 */
function socketOf(request: object = {}): IncomingMessage['socket'] | undefined {
  const hidden = Object.getOwnPropertySymbols(request).map((key) => Reflect.get(request, key));
  return hidden.find((value) => value?.httpVersion !== undefined)?.socket;
}

function toWebStream(body: AsyncIterable<Uint8Array>, finish: () => Promise<void>): ReadableStream<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const next = await chunks.next().catch(async (error) => {
      await finish();
      await delay(READ_AHEAD_MS);
      throw error;
    });
    if (!next.done) return controller.enqueue(next.value);
    await finish();
    controller.close();
  };
  return new ReadableStream<Uint8Array>({ pull, cancel: finish });
}
