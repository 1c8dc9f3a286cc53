// Some streams end in the ordinary way although data is missing. Only a flag on the stream tells.
import { TempError } from '../base/errors.js';

interface Flags {
  /** An HTTP request or response, or an HTTP/2 stream. */
  aborted?: unknown;
  /** An HTTP message. */
  complete?: unknown;
  httpVersion?: unknown;
  /** An HTTP/2 stream. */
  rstCode?: unknown;
  /** The stream under an HTTP/2 request. */
  stream?: Flags;
  /** A file from busboy, which multer and @fastify/multipart use. */
  truncated?: unknown;
}

/** Call it when `source` has ended. */
export function throwIfCutShort(source: object): void {
  const flags = source as Flags;
  const isHttp2 = (each?: Flags): boolean => typeof each?.rstCode === 'number';
  const http2 = [flags, flags.stream].find(isHttp2);
  const wasAborted = http2
    ? http2.aborted === true || http2.rstCode !== 0
    : typeof flags.httpVersion === 'string' && flags.aborted === true && flags.complete === false;
  // The code is the one that Node gives an aborted HTTP/1 request.
  if (wasAborted)
    throw Object.assign(new Error('The sender aborted before all of the data had arrived.'), { code: 'ECONNRESET' });
  if (flags.truncated === true) {
    throw new TempError('ERR_TEMP_LIMIT', "The upload was cut off at its parser's size limit, so it is incomplete.");
  }
}
