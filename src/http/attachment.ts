import { basename, extname } from 'node:path';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import contentDisposition from 'content-disposition';
import { contentType as contentTypeOf } from 'mime-types';
import parseRange from 'range-parser';
import { ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { badOption, checkType } from '../base/options.js';
import { captureStreams, isNodeStream } from '../bytes/capture.js';
import { chunksOf, type SyncContent, toBuffer } from '../bytes/content.js';
import { infoOf } from '../bytes/content-stream.js';
import { CLAIM } from '../lifecycle/claims/claim-key.js';
import { warnOfFailedCleanup } from '../lifecycle/claims/create.js';
import { type DisposeTarget, whenEnded } from '../resources/dispose-with.js';
import type { TempFile } from '../resources/temp-file.js';
import type { TempSpool } from '../resources/temp-spool.js';
import { statSync } from '../runtime/fs.js';

/** What can be sent: a `TempFile`, a `TempSpool`, or a stream such as one from `openEntry` or `streamZip`. */
export type DownloadSource = TempFile | TempSpool | Readable;

/** The name and type that the client is told. */
export interface DownloadOptions {
  /** The name that the browser saves it under. Any text is safe. The default is the source's own name, if it has one. */
  filename?: string | undefined;
  /** The default follows from the name's extension, or is `application/octet-stream`. */
  contentType?: string | undefined;
}

/** @internal */
export const DOWNLOAD_OPTIONS: readonly string[] = ['filename', 'contentType'];

/** @internal What the client asked for. */
export interface Asked {
  method: string | undefined;
  /** False when the handler has chosen a status other than 200. HTTP applies a `Range` only to a 200. */
  allowsRange: boolean;
  header(name: string): string | undefined;
}

/** @internal */
export interface Answer {
  status: 200 | 206 | 416;
  headers: Record<string, string>;
  body?: AsyncIterable<Uint8Array>;
}

/** @internal Owns one source while it is sent, and works out the answer for any kind of server. */
export class Attachment {
  readonly #source: DownloadSource;
  readonly #clientLeft = new AbortController();
  #stream: Readable | undefined;
  #disposal: Promise<void> | undefined;

  constructor(source: DownloadSource) {
    // A TempDir has `createReadStream` too, and is told apart by its `resolve`.
    const isStored = typeof (source as TempFile | undefined)?.createReadStream === 'function' && !('resolve' in source);
    if (!isStored && !isNodeStream(source))
      throw badOption('source', 'a TempFile, a TempSpool or a readable stream', source);
    this.#source = source;
    if (isNodeStream(source)) this.#stream = source;
    captureStreams([source]);
  }

  /** Fires when a connection that is being watched ends. */
  get clientLeft(): AbortSignal {
    return this.#clientLeft.signal;
  }

  /**
   * Disposes of the source as soon as `connection` ends. Returns a function that stops watching. The attachment must not
   * keep that: it leads to the connection's listeners, which could keep a dropped response from being collected.
   */
  watch(connection: DisposeTarget): () => void {
    return whenEnded(connection, () => {
      this.#clientLeft.abort();
      this.dispose();
    });
  }

  async answer(asked: Asked, options: DownloadOptions): Promise<Answer> {
    checkType('filename', options.filename, 'string');
    checkType('contentType', options.contentType, 'string');
    const source = this.#source;
    if (!isNodeStream(source)) return this.#answerWithFile(source, asked, options);
    const { name, size } = infoOf(source);
    const headers = headersFor(options.filename ?? name, name, options.contentType);
    if (size !== undefined) headers['Content-Length'] = String(size);
    return { status: 200, headers, body: asked.method === 'HEAD' ? undefined : await bodyOf(source, size) };
  }

  async #answerWithFile(file: TempFile | TempSpool, asked: Asked, options: DownloadOptions): Promise<Answer> {
    const { name, size, ownName } = await describe(file);
    const headers = headersFor(options.filename ?? (ownName ? name : undefined), name, options.contentType);
    const range = asked.allowsRange ? rangeOf(asked, size) : undefined;
    if (range === 'unsatisfiable') {
      return { status: 416, headers: { 'Content-Range': `bytes */${size}`, 'Content-Length': '0' } };
    }
    // Even the whole file is read up to an `end`, so that one which grows meanwhile keeps to its Content-Length.
    const { start, end } = range ?? { start: 0, end: size - 1 };
    if (asked.allowsRange) headers['Accept-Ranges'] = 'bytes';
    if (range) headers['Content-Range'] = `bytes ${start}-${end}/${size}`;
    headers['Content-Length'] = String(end - start + 1);
    const status = range ? 206 : 200;
    if (asked.method === 'HEAD' || size === 0) return { status, headers };
    this.#stream = file.createReadStream({ start, end });
    return { status, headers, body: await bodyOf(this.#stream, end - start + 1) };
  }

  /** Disposes of the source, which ends a read that is waiting. A failure becomes a warning: the client cannot be told. */
  dispose(): Promise<void> {
    this.#disposal ??= this.#dispose().catch(warnOfFailedCleanup);
    return this.#disposal;
  }

  async #dispose(): Promise<void> {
    const stream = this.#stream?.on('error', ignore);
    if (stream && !stream.closed) await finished(stream.destroy()).catch(ignore);
    if (!isNodeStream(this.#source)) await this.#source.dispose();
  }
}

/** `ownName` is false for a random name, which is good for the content type but not for saving under. */
async function describe(source: TempFile | TempSpool): Promise<{ name?: string; size: number; ownName?: boolean }> {
  if (!(CLAIM in source)) {
    await source.settled();
    return { size: source.size };
  }
  const claim = source[CLAIM];
  await claim.activities.writesEnded();
  return { name: basename(source.path), size: statSync(source.path).size, ownName: claim.root !== claim.path };
}

function headersFor(
  filename: string | undefined,
  sourceName: string | undefined,
  contentType: string | undefined,
): Record<string, string> {
  const typeOf = (name = ''): string | false => contentTypeOf(extname(name));
  // Slashes and control characters are replaced, so the name cannot act as a path or break the header. The fallback,
  // for the plain `filename` parameter, is ASCII because browsers disagree about anything else.
  const name = filename?.toWellFormed().replace(/[/\\]|[^ -~\x80-\uffff]/g, '_');
  return {
    'Content-Type': contentType ?? (typeOf(filename) || typeOf(sourceName) || 'application/octet-stream'),
    'Content-Disposition': name
      ? contentDisposition(name, { fallback: name.replace(/[^ -~]|["%]/g, '_') })
      : 'attachment',
    'X-Content-Type-Options': 'nosniff',
  };
}

/** Undefined means that the whole file is sent, which HTTP allows as the answer to any range. */
function rangeOf(asked: Asked, size: number): { start: number; end: number } | 'unsatisfiable' | undefined {
  const header = asked.header('range');
  // A temp file has no validator that If-Range could match.
  if (asked.method !== 'GET' || !header || !/^bytes=/i.test(header) || asked.header('if-range') || size === 0)
    return undefined;
  // `bytes=-500` for a shorter file means the whole file, but range-parser calls it unsatisfiable.
  const clamped = header.replace(/([=,]\s*-\s*)(\d+)/g, (_, start, count) => start + Math.min(Number(count), size));
  const ranges = parseRange(size, clamped, { combine: true });
  if (ranges === -1) return 'unsatisfiable';
  return ranges !== -2 && ranges.length === 1 ? ranges[0] : undefined;
}

/** Waits for the first chunk, so that a source which fails at once does so before any header is sent. */
async function bodyOf(stream: Readable, length: number | undefined): Promise<AsyncIterable<Uint8Array>> {
  const chunks = exactly(stream, length);
  const first = await chunks.next();
  return (async function* () {
    if (!first.done) yield first.value;
    yield* chunks;
  })();
}

/** The stream's bytes. It throws unless there are exactly `length`: with fewer, the client would wait for ever. */
async function* exactly(stream: Readable, length: number | undefined): AsyncGenerator<Uint8Array> {
  let sent = 0;
  // After `setEncoding`, a stream gives text. The client wants the original bytes.
  const toBytes = (chunk: SyncContent): Buffer => toBuffer(chunk, stream.readableEncoding ?? undefined);
  for await (const bytes of chunksOf(stream, undefined, toBytes)) {
    sent += bytes.length;
    if (sent > (length ?? Infinity)) break;
    yield bytes;
  }
  if (length === undefined || sent === length) return;
  throw new TempError(
    'ERR_TEMP_OPTION',
    `The source no longer has the ${length} bytes that the client was told. Do not change it while it is being sent.`,
  );
}
