// A `Response` that the caller fetched, or a download of our own, as a stream of bytes.

import { TempError } from '../../base/errors.js';
import { formatBytes } from '../../base/text.js';
import type { Content } from '../../bytes/content.js';
import { Connection } from '../../download/connection.js';
import type { Download } from '../../download/download.js';
import { Failure } from '../../download/failure.js';
import { warnIfCutWouldBeHidden } from '../../download/fetch.js';
import { lengthOf } from '../../download/response-headers.js';
import type { ReadContext } from '../api/context.js';
import { spoolLimit } from '../api/limits.js';
import { type ByteStream, explainingErrors, transformed } from './byte-stream.js';
import { openStream } from './stream.js';

export function openDownload(download: Download, context: ReadContext): ByteStream {
  const checkSize = (bytes: number): void => {
    if (bytes > spoolLimit(context.limits))
      throw context.overLimit('maxBytes', `is at least ${formatBytes(bytes)} long`);
  };
  return openStream(download.chunks(checkSize), context);
}

export function openResponse(response: Response, context: ReadContext): ByteStream {
  if (!response.ok) {
    const status = `${response.status} ${response.statusText}`.trim();
    throw context.error('ERR_ARCHIVE_FORMAT', `was not downloaded: the server answered HTTP ${status}. Check the URL.`);
  }
  if (response.bodyUsed)
    throw new TempError('ERR_TEMP_OPTION', 'The Response has been read already. Pass an unread one.');
  const { integrity, onDownload, stallTimeout } = context.options;
  if (integrity === undefined) warnIfCutWouldBeHidden(response, 'The Response');
  // The caller made this request, so it has no time limit unless one is asked for.
  const body: Content = stallTimeout
    ? chunksUntilStall(response, stallTimeout, context)
    : (response.body ?? new Uint8Array());
  const stream = explainingErrors(openStream(body, context), (error) => {
    if (error instanceof Failure) return context.corrupt(error.reason, undefined, error.details.cause);
    // fetch reports a broken connection as a bare `TypeError: terminated`.
    const isCut = (error as Error | undefined)?.name === 'TypeError' && error !== context.signal?.reason;
    return isCut ? context.corrupt('the download was cut short', undefined, error) : error;
  });
  if (!onDownload) return stream;
  const totalBytes = lengthOf(response);
  let bytes = 0;
  return transformed(stream, (chunk) => {
    if (!chunk) return [];
    bytes += chunk.length;
    onDownload({ bytes, totalBytes });
    return [chunk];
  });
}

async function* chunksUntilStall(
  response: Response,
  stallTimeout: number,
  context: ReadContext,
): AsyncGenerator<Buffer> {
  const connection = new Connection(stallTimeout);
  context.defer(() => connection.close());
  connection.adopt(response);
  for (let chunk = await connection.read(); chunk; chunk = await connection.read()) yield chunk;
}
