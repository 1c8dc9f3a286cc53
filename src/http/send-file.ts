import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import { warnOfUnknownOptions } from '../base/options.js';
import { Attachment, DOWNLOAD_OPTIONS, type DownloadOptions, type DownloadSource } from './attachment.js';

/**
 * Sends `source` as a download, and disposes of it afterwards, also after a failure. Files answer `HEAD` and `Range`.
 *
 * Resolves when it is sent or the client has gone, and rejects when the source fails. If the headers had been sent by
 * then, the connection is aborted. Otherwise the response is untouched, and you can still answer it.
 */
export async function sendFile(
  request: IncomingMessage | Http2ServerRequest,
  response: ServerResponse | Http2ServerResponse,
  source: DownloadSource,
  options: DownloadOptions = {},
): Promise<void> {
  const attachment = new Attachment(source);
  const out = response as ServerResponse;
  const { clientLeft } = attachment;
  const stopWatching: (() => void)[] = [];
  try {
    warnOfUnknownOptions('sendFile', options, DOWNLOAD_OPTIONS);
    stopWatching.push(attachment.watch(out));
    // A pipelined response has no socket until the earlier ones are sent, so it emits no `close` if the client leaves.
    if (out.socket === null && request.socket) stopWatching.push(attachment.watch(request.socket));
    if (clientLeft.aborted) return;
    const header = (name: string): string | undefined => request.headers[name]?.toString();
    const asked = { method: request.method, header, allowsRange: out.statusCode === 200 };
    const { status, headers, body } = await attachment.answer(asked, options);
    // A status or a type that the caller has set stays.
    if (status !== 200) out.statusCode = status;
    if (options.contentType === undefined && out.hasHeader('Content-Type')) delete headers['Content-Type'];
    if (options.filename === undefined && out.hasHeader('Content-Disposition')) delete headers['Content-Disposition'];
    for (const [name, value] of Object.entries(headers)) out.setHeader(name, value);
    for await (const chunk of body ?? []) {
      if (clientLeft.aborted) return;
      if (!out.write(chunk)) await once(out, 'drain', { signal: clientLeft });
    }
    out.end();
  } catch (error) {
    if (clientLeft.aborted) return;
    if (out.headersSent) out.destroy(error as Error);
    throw error;
  } finally {
    for (const stop of stopWatching) stop();
    await attachment.dispose();
  }
}
