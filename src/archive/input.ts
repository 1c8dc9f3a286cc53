import { createReadStream, openSync, statSync } from 'node:fs';
import { TempError } from '../errors.js';
import { formatBytes } from '../format.js';
import { abandon, type Content, isBlob, isSyncContent, lastingChunksOf, toBuffer } from '../resources/content.js';
import { TempSpool } from '../resources/temp-spool.js';
import { ByteQueue } from './byte-queue.js';
import { type Bytes, blobBytes, bufferBytes, fileBytes, spoolBytes } from './bytes.js';
import { detectFormat, type Format, HEAD_SIZE } from './detect.js';
import type { Job } from './job.js';
import { spoolLimit } from './limits.js';
import { isResponse, type Request } from './request.js';

export interface SeekableInput {
  format: Format;
  head: Buffer;
  bytes: Bytes;
  close(): Promise<void>;
}

/** A tar that is read once, as it arrives. */
export interface StreamedInput {
  format: 'tar' | 'tgz';
  chunks: AsyncIterable<Buffer>;
  close(): Promise<void>;
}

export type Input = SeekableInput | StreamedInput;

export function openInput(source: Request['source'], job: Job, seekable: true): Promise<SeekableInput>;
export function openInput(source: Request['source'], job: Job, seekable: false): Promise<Input>;
export async function openInput(source: Request['source'], job: Job, seekable: boolean): Promise<Input> {
  if (typeof source === 'string') {
    const stats = statSync(source);
    if (stats.isDirectory())
      throw job.error('ERR_ARCHIVE_FORMAT', 'is a folder (directory), not an archive. Pass the archive file.');
    if (stats.isFile()) return fromBytes(fileBytes(openSync(source, 'r'), stats.size), job);
    return fromStream(createReadStream(source), job, seekable);
  }
  if (isSyncContent(source)) return fromBytes(bufferBytes(toBuffer(source)), job);
  if (isBlob(source)) return fromBytes(blobBytes(source), job);
  if (!isResponse(source)) return fromStream(source, job, seekable);

  if (!source.ok) {
    const status = `${source.status} ${source.statusText}`.trim();
    throw job.error('ERR_ARCHIVE_FORMAT', `was not downloaded: the server answered HTTP ${status}. Check the URL.`);
  }
  if (source.bodyUsed)
    throw new TempError('ERR_TEMP_OPTION', 'The Response has been read already. Pass an unread one.');
  return fromStream(source.body ?? new Uint8Array(), job, seekable, true);
}

async function fromBytes(bytes: Bytes, job: Job): Promise<SeekableInput> {
  try {
    const head = await bytes.read(0, HEAD_SIZE);
    return { format: detectFormat(head, job), head, bytes, close: bytes.close };
  } catch (error) {
    await bytes.close();
    throw error;
  }
}

async function fromStream(content: Content, job: Job, seekable: boolean, isDownload = false): Promise<Input> {
  const stop = new AbortController();
  const forwardAbort = (): void => stop.abort(job.signal?.reason);
  job.signal?.throwIfAborted();
  job.signal?.addEventListener('abort', forwardAbort);
  const arriving = lastingChunksOf(content, stop.signal);
  const queue = new ByteQueue(isDownload ? explainCutDownload(arriving, job) : arriving);
  const close = async (): Promise<void> => {
    job.signal?.removeEventListener('abort', forwardAbort);
    stop.abort();
    await queue.close();
    abandon(content);
  };

  try {
    const first = await queue.take(512);
    const isBlank = first.every((byte) => byte === 0);
    const head = Buffer.concat(isBlank ? [first, await queue.take(HEAD_SIZE - first.length)] : [first]);
    const format = detectFormat(head, job);
    const chunks = (async function* (): AsyncGenerator<Buffer> {
      yield head;
      yield* queue.pieces();
    })();
    if (format !== 'zip' && !seekable) return { format, chunks, close };
    const bytes = spoolBytes(await spool(chunks, job));
    job.signal?.removeEventListener('abort', forwardAbort);
    return { format, head, bytes, close: bytes.close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function spool(content: AsyncIterable<Buffer>, job: Job): Promise<TempSpool> {
  const maxBytes = spoolLimit(job.limits);
  const { parent } = job.options as { parent?: string };
  try {
    return await TempSpool.create({ content, maxBytes, parent, signal: job.signal });
  } catch (error) {
    if (!(error instanceof TempError && error.code === 'ERR_TEMP_LIMIT')) throw error;
    throw job.overLimit('maxBytes', `is a stream of more than ${formatBytes(maxBytes)}`);
  }
}

/** fetch reports a broken connection as a bare `TypeError: terminated`. */
async function* explainCutDownload(chunks: AsyncIterable<Buffer>, job: Job): AsyncGenerator<Buffer> {
  try {
    yield* chunks;
  } catch (error) {
    if ((error as Error | undefined)?.name !== 'TypeError' || error === job.signal?.reason) throw error;
    throw job.corrupt('the download was cut short', undefined, error);
  }
}
