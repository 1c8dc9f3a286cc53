import { printable } from '../base/text.js';
import { Verifier } from '../bytes/integrity.js';
import { Client, type Reply } from './client.js';
import { Failure } from './failure.js';
import { gathered } from './gather.js';
import { isRequest, type TransferOptions } from './options.js';
import { refusalOf } from './response-headers.js';
import type { Target } from './target.js';
import { Version } from './version.js';

/** What a server may answer when it cannot or will not send the range that was asked for. */
const RANGE_ANSWERS: number[] = [206, 400, 412, 416, 501];

const DECODED_HINT =
  'The server sent it with a Content-Encoding, which fetch undoes, so this is the digest of the decoded bytes.';

/** A `URL`, `Request` or `Response` as bytes, with retries and resuming. No request is made until `chunks` is read. */
export class Download {
  readonly isDownload = true;
  /** The option, or else the `integrity` of a `Request`. */
  readonly integrity: string | undefined;
  /** A lone compressed file takes its name from this. */
  readonly url: string;
  /** Where redirects led, once a response has begun. */
  finalUrl: string | undefined;
  readonly #client: Client;
  readonly #options: TransferOptions;
  readonly #requestSignal: AbortSignal | undefined;
  #version: Version | undefined;
  /** Set when the bytes that were handed out cannot be continued. `#version` is then a new one, not yet read. */
  #mustStartAgain = false;

  constructor(source: URL | Request | Response, options: TransferOptions) {
    const request = isRequest(source) ? source : undefined;
    this.integrity = options.integrity ?? (request?.integrity || undefined);
    this.url = 'href' in source ? source.href : source.url;
    this.#options = { ...options, integrity: this.integrity };
    this.#client = new Client(source, this.#options);
    this.#requestSignal = request?.signal;
  }

  /** The host and path, for messages. */
  get label(): string {
    return printable(this.#client.label);
  }

  /**
   * Runs `work`, which reads `chunks` and must undo what it did if it fails. When a cut download cannot be resumed, the
   * chunks throw and `work` is run again, so that no result mixes two responses. The connection is closed afterwards.
   */
  async run<T>(work: () => Promise<T>): Promise<T> {
    const signal = this.#requestSignal;
    signal?.throwIfAborted();
    const onAbort = (): void => this.#client.close(signal?.reason);
    signal?.addEventListener('abort', onAbort);
    try {
      for (;;) {
        this.#mustStartAgain = false;
        try {
          return await work();
        } catch (error) {
          if (!this.#mustStartAgain) throw error;
        }
      }
    } finally {
      signal?.removeEventListener('abort', onAbort);
      this.#client.close();
    }
  }

  /**
   * The file from its first byte. With `integrity`, a wrong digest is thrown in place of the end.
   * `checkSize` gets the announced size before the body is read, and then each size so far. It may throw to stop.
   */
  chunks(checkSize: (bytes: number) => void): AsyncGenerator<Buffer> {
    return gathered(this.#read(checkSize));
  }

  async *#read(checkSize: (bytes: number) => void): AsyncGenerator<Buffer> {
    const { integrity, onDownload } = this.#options;
    const verifier = integrity === undefined ? undefined : new Verifier(integrity);
    let version = this.#version ?? (await this.#connect());
    checkSize(version.totalBytes ?? 0);
    for (;;) {
      const chunk = await version.read().catch((failure) => this.#client.pauseAfter(failure));
      if (chunk === 'end') break;
      if (typeof chunk === 'object') {
        checkSize(version.bytes);
        verifier?.update(chunk);
        onDownload?.({ bytes: version.bytes, totalBytes: version.totalBytes });
        yield chunk;
        continue;
      }
      // The response failed or held only a part, so another one is needed.
      const next = await this.#connect();
      if (next !== version && version.bytes > 0) {
        this.#mustStartAgain = true;
        throw this.#client.errorFor(new Failure('the download was cut short, and could not be resumed'));
      }
      version = next;
    }
    verifier?.finish(this.label, { hint: version.isDecoded ? DECODED_HINT : undefined });
  }

  /** Tries until a response either continues the current version or begins a new one. */
  async #connect(): Promise<Version> {
    for (;;) {
      try {
        const version = this.#version;
        const headersToResume = (target: Target): Record<string, string> => version?.headersToResume(target) ?? {};
        const reply = await this.#client.request(headersToResume);
        const askedForRest = reply.target !== undefined && 'range' in headersToResume(reply.target);
        if (!version || !askedForRest || !RANGE_ANSWERS.includes(reply.response.status)) return this.#begin(reply);
        if (version.continueWith(reply)) return version;
        // Asking for the whole file instead is part of the same try.
        version.stopResuming();
      } catch (failure) {
        await this.#client.pauseAfter(failure);
      }
    }
  }

  #begin(reply: Reply): Version {
    if (reply.response.status < 200 || reply.response.status > 299) throw refusalOf(reply.response);
    this.#version = new Version(reply);
    this.finalUrl = reply.target?.url.href;
    return this.#version;
  }
}
