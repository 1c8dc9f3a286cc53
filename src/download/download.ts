import { ignore } from '../base/attempt.js';
import { printable } from '../base/text.js';
import { type Digests, digestsFor, Verifier } from '../bytes/integrity.js';
import { TempFile, type TempFileOptions } from '../resources/temp-file.js';
import { whenAborted } from '../runtime/abort.js';
import { Client, type Reply } from './client.js';
import { Failure } from './failure.js';
import { warnIfCutWouldBeHidden } from './fetch.js';
import { isRequest, type TransferOptions } from './options.js';
import { refusalOf } from './response-headers.js';
import { pathOf, type Target } from './target.js';
import { Version } from './version.js';

/** What a server may answer when it cannot or will not send the range that was asked for. */
const RANGE_ANSWERS: number[] = [206, 400, 412, 416, 501];

/** A file may change for ever while it is downloaded. After this many restarts, new bytes no longer reset the retries. */
const MOST_FORGIVEN_RESTARTS = 3;

const DECODED_HINT =
  'The server sent it with a Content-Encoding, which fetch undoes, so this is the digest of the decoded bytes.';

type Chunks = AsyncIterable<Buffer>;
type Options = TransferOptions & Pick<TempFileOptions, 'parent'>;

/** A `URL`, `Request` or `Response` as bytes, with retries and resuming. No request is made until `chunks` is read. */
export class Download {
  /** The option, or else the `integrity` of a `Request`. */
  readonly integrity: string | undefined;
  /** The host and path, for messages. */
  readonly label: string;
  /** The source's address. A compressed file that holds no tar is named after it. */
  readonly url: string;
  /** Where redirects led, once a response has begun. */
  finalUrl: string | undefined;
  readonly #client: Client;
  readonly #options: Options;
  readonly #digests: Digests | undefined;
  readonly #requestSignal: AbortSignal | undefined;
  #version: Version | undefined;
  #restarts = 0;
  /** Tells `run` that its work failed because the file has to be read from its start again, as a new `#version`. */
  #mustStartAgain = false;
  /** The temp file of a response that has a `Content-Encoding`, while its digest is checked. */
  #stored: Promise<TempFile> | undefined;

  constructor(source: URL | Request | Response, options: Options) {
    const request = isRequest(source) ? source : undefined;
    this.integrity = options.integrity ?? (request?.integrity || undefined);
    this.url = 'href' in source ? source.href : source.url;
    this.#digests = this.integrity === undefined ? undefined : digestsFor(this.integrity, pathOf(this.url));
    this.#options = { ...options, integrity: this.integrity };
    this.#client = new Client(source, this.#options);
    this.label = printable(this.#client.label);
    this.#requestSignal = request?.signal;
  }

  /**
   * Runs `work`, which reads `chunks` and must undo what it did if it fails. When a cut download cannot be resumed, the
   * chunks throw and `work` is run again, so that no result mixes two responses. The connection is closed afterwards.
   */
  async run<T>(work: () => Promise<T>): Promise<T> {
    this.#requestSignal?.throwIfAborted();
    const stopListening = whenAborted(this.#requestSignal, (reason) => this.#client.close(reason));
    try {
      for (;;) {
        this.#mustStartAgain = false;
        try {
          return await work();
        } catch (error) {
          if (!this.#mustStartAgain) throw error;
          await this.#discardStored();
        }
      }
    } finally {
      stopListening();
      this.#client.close();
      await this.#discardStored();
    }
  }

  /**
   * The file from its first byte. With `integrity`, a wrong digest is thrown in place of the end.
   * `checkSize` gets the announced size before the body is read, and then each size so far. It may throw to stop.
   */
  async *chunks(checkSize: (bytes: number) => void): AsyncGenerator<Buffer> {
    const version = this.#version ?? (await this.#connect());
    checkSize(version.totalBytes ?? 0);
    const received = this.#receive(version);
    const { codings, isDecodedByFetch } = version;
    if (this.#digests && codings.length > 0) {
      return yield* this.#sentOrDecoded(this.#digests, received, version, checkSize);
    }
    const content = this.#reported(measured(this.#decoded(received, codings), checkSize), version);
    yield* this.#digests
      ? this.#verified(content, this.#digests, isDecodedByFetch ? DECODED_HINT : undefined)
      : content;
  }

  /** The bytes of `version` as they are sent, from as many responses as it takes. */
  async *#receive(version: Version): Chunks {
    for (;;) {
      const chunk = await version.read().catch((failure) => this.#client.pauseAfter(failure));
      if (chunk === 'end') return;
      if (typeof chunk === 'object') {
        if (this.#isGaining(version)) this.#client.forgetFailures();
        yield chunk;
        continue;
      }
      // The response has failed, or held only a part.
      if ((await this.#connect()) !== version) this.#startAgain();
    }
  }

  /**
   * Whether new bytes would outlast another cut, and so reset the retries. Once a resume has been refused, that is
   * believed only after one has worked. Otherwise a server that always fails halfway would be asked for ever.
   */
  #isGaining(version: Version): boolean {
    if (this.#restarts === 0) return version.canResume;
    return version.wasResumed && this.#restarts <= MOST_FORGIVEN_RESTARTS;
  }

  async *#decoded(chunks: Chunks, codings: string[]): Chunks {
    if (codings.length === 0) return yield* chunks;
    const { decoded } = await import('./content-encoding.js');
    try {
      yield* decoded(chunks, codings);
    } catch (failure) {
      if (!(failure instanceof Failure)) throw failure;
      await this.#client.pauseAfter(failure);
      await this.#connect();
      this.#startAgain();
    }
  }

  /**
   * Some servers send a stored `.tgz` as a tar with `Content-Encoding: gzip`, so a published digest may be that of
   * either form. Only the end tells which, so the response is stored first. The result is the form that matches.
   */
  async *#sentOrDecoded(digests: Digests, received: Chunks, version: Version, checkSize: (bytes: number) => void) {
    const asSent = new Verifier(digests);
    // The limit on size is for the decoded file. Its encoded form can be slightly larger, and must not be refused.
    const bounded = measured(received, (bytes) => checkSize(Math.floor(bytes * 0.99) - 1024));
    const content = tapped(this.#reported(bounded, version), (chunk) => asSent.update(chunk));
    this.#stored = TempFile.create({ content, parent: this.#options.parent });
    const stored = (await this.#stored).createReadStream();
    if (asSent.matches) return yield* measured(stored, checkSize);
    const hint = `That is the digest once its Content-Encoding is undone. As it was sent, it has ${asSent.actual}.`;
    yield* this.#verified(measured(this.#decoded(stored, version.codings), checkSize), digests, hint);
  }

  async *#verified(chunks: Chunks, digests: Digests, hint: string | undefined): Chunks {
    const verifier = new Verifier(digests);
    yield* tapped(chunks, (chunk) => verifier.update(chunk));
    verifier.finish(this.label, { hint });
  }

  #reported(chunks: Chunks, version: Version): Chunks {
    const { onDownload } = this.#options;
    return onDownload ? measured(chunks, (bytes) => onDownload({ bytes, totalBytes: version.totalBytes })) : chunks;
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
        // That answer is no use, so the next request is for the whole file. It does not count as a retry.
        version.stopResuming();
      } catch (failure) {
        await this.#client.pauseAfter(failure);
      }
    }
  }

  #begin(reply: Reply): Version {
    const { response, connection, target } = reply;
    if (response.status < 200 || response.status > 299) throw refusalOf(response);
    if (connection.isFetched && !this.#digests) warnIfCutWouldBeHidden(response, this.label);
    this.#version = new Version(reply);
    this.finalUrl = target?.url.href;
    return this.#version;
  }

  #startAgain(): never {
    this.#mustStartAgain = true;
    this.#restarts++;
    throw this.#client.errorFor(new Failure('the download was cut short, and could not be resumed'));
  }

  /** A failure here must not hide the download's outcome. The file is then removed at exit. */
  async #discardStored(): Promise<void> {
    await this.#stored?.then((file) => file.dispose()).catch(ignore);
  }
}

async function* tapped(chunks: Chunks, onChunk: (chunk: Buffer) => void): Chunks {
  for await (const chunk of chunks) {
    onChunk(chunk);
    yield chunk;
  }
}

function measured(chunks: Chunks, onSize: (bytesSoFar: number) => void): Chunks {
  let bytes = 0;
  return tapped(chunks, (chunk) => {
    bytes += chunk.length;
    onSize(bytes);
  });
}
