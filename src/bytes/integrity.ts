import { createHash, type Hash } from 'node:crypto';
import { TempError } from '../base/errors.js';
import { badOption } from '../base/options.js';

/** A digest that the caller expects. */
export interface Integrity {
  algorithm: string;
  digest: Buffer;
  /** The text that was given. It is `prefix` followed by the digest in `encoding`. */
  text: string;
  prefix: string;
  encoding: 'base64' | 'hex';
}

const DIGEST_BYTES: Record<string, number> = { sha1: 20, sha256: 32, sha384: 48, sha512: 64 };

/**
 * A lockfile may list several digests with spaces between them. As in Subresource Integrity, only those of the
 * strongest algorithm count, and any one of them may match.
 */
export function parseIntegrity(value: unknown): [Integrity, ...Integrity[]] {
  const parts = typeof value === 'string' ? value.trim().split(/\s+/) : [''];
  const digests = parts.map(parseDigest).filter((each) => each !== undefined);
  if (digests.length < parts.length) {
    const forms = 'a whole SHA-1, SHA-256, SHA-384 or SHA-512 digest, as "sha256-<base64>", "sha256:<hex>" or bare hex';
    throw badOption('integrity', forms, value);
  }
  const longest = Math.max(...digests.map(({ digest }) => digest.length));
  return digests.filter(({ digest }) => digest.length === longest) as [Integrity, ...Integrity[]];
}

function parseDigest(text: string): Integrity | undefined {
  const match = /^(sha\d+-)([\w+/-]+={0,2})$/i.exec(text) ?? /^(sha\d+:|)((?:[\da-f]{2})+)$/i.exec(text);
  if (!match) return undefined;
  const [, prefix = '', encoded = ''] = match;
  const encoding = prefix.endsWith('-') ? 'base64' : 'hex';
  const digest = Buffer.from(encoded, encoding);
  const algorithm = Object.keys(DIGEST_BYTES).find((name) => DIGEST_BYTES[name] === digest.length);
  if (!algorithm || (prefix && prefix.slice(0, -1).toLowerCase() !== algorithm)) return undefined;
  return { algorithm, digest, text, prefix, encoding };
}

/** Enough of the start to recognise a web page. */
const HEAD_BYTES = 512;
const HTML: RegExp = /^\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(!doctype html|html|head|body|title|h1)\b/is;

/** Hashes a source piece by piece, and then compares the result with the `integrity` option. */
export class Verifier {
  readonly #accepted: [Integrity, ...Integrity[]];
  readonly #hash: Hash;
  #head: Buffer = Buffer.alloc(0);

  constructor(integrity: string) {
    this.#accepted = parseIntegrity(integrity);
    this.#hash = createHash(this.#accepted[0].algorithm);
  }

  update(chunk: Uint8Array): void {
    if (this.#head.length < HEAD_BYTES) this.#head = Buffer.concat([this.#head, chunk.subarray(0, HEAD_BYTES)]);
    this.#hash.update(chunk);
  }

  /** Throws `ERR_TEMP_INTEGRITY` unless the digest matches. `hint` is a sentence about a likely cause. */
  finish(label: string, { path, hint }: { path?: string; hint?: string } = {}): void {
    const digest = this.#hash.digest();
    if (this.#accepted.some((each) => each.digest.equals(digest))) return;
    const [{ text: expected, prefix, encoding }] = this.#accepted;
    const actual = prefix + digest.toString(encoding);
    const advice = HTML.test(this.#head.toString('utf8'))
      ? 'It is an HTML page, perhaps an error or login page.'
      : (hint ?? 'It is damaged, or it is not the file that the digest was made from.');
    const message = `The integrity check of ${label} failed: expected ${expected}, but got ${actual}. ${advice}`;
    throw new TempError('ERR_TEMP_INTEGRITY', message, { path, expected, actual });
  }
}
