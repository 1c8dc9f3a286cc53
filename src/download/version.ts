import type { Reply } from './client.js';
import { Failure } from './failure.js';
import { codingsOf, isEncoded, isSameVersion, lengthOf, partOf, strongValidatorOf } from './response-headers.js';
import type { Target } from './target.js';

/**
 * One version of the file on the server, read from its first byte. A later response may supply the rest only if it
 * is proven to belong to the same version and to begin at the right byte.
 */
export class Version {
  /** How many bytes have been read. */
  bytes = 0;
  totalBytes: number | undefined;
  /** The `Content-Encoding` that is still to be undone. */
  readonly codings: string[];
  /** Whether a `fetch` has undone it, so that the bytes as they were sent cannot be had. */
  readonly isDecodedByFetch: boolean;
  readonly #first: Reply;
  #current: Reply;
  /** The offset in the file at which the current response ends, if it says so. */
  #end: number | undefined;
  /** The ETag or date for `If-Range`. Without one, there is no resuming. */
  #validator: string | undefined;

  constructor(first: Reply) {
    const { response, target, connection } = first;
    this.#first = first;
    this.#current = first;
    this.codings = connection.isFetched ? [] : codingsOf(response);
    this.isDecodedByFetch = connection.isFetched && isEncoded(response);
    this.totalBytes = this.#end = lengthOf(response);
    // If the caller asked for a range, that range is the whole download.
    if (!target || target.headers.range) return;
    if (target.method === 'GET') this.#validator = strongValidatorOf(response);
    if (response.status !== 206) return;
    const part = partOf(response);
    if (part?.start !== 0 || part.total === undefined) {
      throw new Failure('the server sent only a part of the file', { status: 206 });
    }
    this.totalBytes = part.total;
    this.#end = part.end;
  }

  get canResume(): boolean {
    return this.#validator !== undefined;
  }

  get wasResumed(): boolean {
    return this.#current !== this.#first;
  }

  /** The headers that ask `target` for the rest. There are none if it cannot be resumed there. */
  headersToResume({ url }: Target): Record<string, string> {
    // An ETag or date is valid for one URL only. The query may differ, as it does between signed URLs.
    const before = this.#first.target?.url;
    const isSameResource = url.origin === before?.origin && url.pathname === before.pathname;
    if (!this.#validator || !isSameResource || this.bytes === 0) return {};
    return { range: `bytes=${this.bytes}-`, 'if-range': this.#validator };
  }

  /** Switches to `reply` and returns true, if that has the next bytes of this same version. */
  continueWith(reply: Reply): boolean {
    const part = reply.response.status === 206 ? partOf(reply.response) : undefined;
    const total = part?.total ?? this.totalBytes;
    // The file's size must be known, or the end of this part could be taken for the end of the file.
    const isNext = part?.start === this.bytes && total !== undefined && total === (this.totalBytes ?? total);
    if (!isNext || part.end > total || !isSameVersion(this.#first.response, reply.response)) return false;
    this.#current = reply;
    this.#end = part.end;
    this.totalBytes = total;
    return true;
  }

  /** For a server that has shown that its ranges cannot be trusted. */
  stopResuming(): void {
    this.#validator = undefined;
  }

  /** The next bytes. Gives `'more'` when a server that sends the file in parts has to be asked for the next one. */
  async read(): Promise<Buffer | 'more' | 'end'> {
    const chunk = await this.#current.connection.read();
    if (chunk && this.bytes + chunk.length <= (this.#end ?? Infinity)) {
      this.bytes += chunk.length;
      return chunk;
    }
    if (chunk) {
      this.stopResuming();
      throw new Failure('the server sent more bytes than it had announced', { isTransient: true });
    }
    if (this.bytes === (this.totalBytes ?? this.bytes)) return 'end';
    if (this.bytes === this.#end && this.canResume && this.wasResumed) return 'more';
    throw new Failure(`the download was cut short, at ${this.bytes} of ${this.totalBytes} bytes`, {
      isTransient: true,
    });
  }
}
