import { ignore } from '../errors.js';
import { whenEnded } from '../resources/dispose-with.js';
import { Download, type DownloadOptions, type DownloadSource } from './download.js';

/** Options of {@link toResponse}. */
export interface ToResponseOptions extends DownloadOptions {
  /** Pass it to answer `HEAD` and `Range`, and to notice a client that leaves before the body is read. */
  request?: Request;
}

/** A server can drop a response without reading or cancelling its body. */
const collector = new FinalizationRegistry<Download>((download) => void download.dispose());

/**
 * A fetch `Response` that downloads `source`, and disposes of it when the body ends, fails or is cancelled.
 * A source that fails at once rejects. One that fails later errors the body, which aborts the connection.
 */
export async function toResponse(source: DownloadSource, options: ToResponseOptions = {}): Promise<Response> {
  const download = new Download(source);
  let stopWatching = ignore;
  const finish = (): Promise<void> => {
    stopWatching();
    return download.dispose();
  };
  try {
    const { request } = options;
    if (request?.signal) stopWatching = whenEnded(request.signal, () => void download.dispose());
    const asked = { method: request?.method, header: (name: string) => request?.headers.get(name) ?? undefined };
    const { status, headers, body } = await download.answer(asked, options);
    if (body) return new Response(toWebStream(body, download, finish), { status, headers });
    await finish();
    return new Response(null, { status, headers });
  } catch (error) {
    await finish();
    // Nobody is left to read it, and a rejection would be logged as a server fault.
    if (options?.request?.signal?.aborted) return new Response(null, { status: 499 });
    throw error;
  }
}

function toWebStream(
  body: AsyncIterable<Uint8Array>,
  download: Download,
  finish: () => Promise<void>,
): ReadableStream<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const next = await chunks.next().catch(async (error) => {
      await finish();
      throw error;
    });
    if (!next.done) return controller.enqueue(next.value);
    await finish();
    controller.close();
  };
  const stream = new ReadableStream<Uint8Array>({ pull, cancel: finish });
  collector.register(stream, download);
  return stream;
}
