import type { Hash } from 'node:crypto';
import { TempError } from '../base/errors.js';
import { badOption } from '../base/options.js';
import { quote } from '../base/text.js';
import { loadCrypto } from '../runtime/host.js';
import { checksumsOf, parseChecksumFile } from './checksum-file.js';

/** A digest that the caller expects. */
interface Digest {
  algorithm: string;
  bytes: Buffer;
  /** How it was written: `prefix` followed by the bytes in `encoding`. */
  text: string;
  prefix: string;
  encoding: 'base64' | 'hex';
  /** The file that a checksum file gives it for, or else empty. */
  path: string;
}

/** Digests of one algorithm, of which any one may match. */
export type Digests = [Digest, ...Digest[]];

const DIGEST_BYTES: Record<string, number> = { sha1: 20, sha256: 32, sha384: 48, sha512: 64 };

/** Reads the `integrity` option: digests with spaces between them, as in a lockfile, or the text of a checksum file. */
export function parseIntegrity(value: unknown): Digest[] {
  const text = typeof value === 'string' ? value.trim() : '';
  const words = text.split(/\s+/).map(parseDigest);
  if (words.every((digest) => digest !== undefined)) return words;
  const lines = parseChecksumFile(text).flatMap((line) => {
    const digest = parseDigest(line.hex);
    // In `<hex> sha512-<cut short>`, the second word is a damaged digest and not a name.
    const isUsable =
      digest && digest.algorithm === (line.algorithm ?? digest.algorithm) && !DIGEST_START.test(line.path);
    return isUsable ? [{ ...digest, path: line.path }] : [];
  });
  if (lines.length > 0) return lines;
  const forms = '"sha256-<base64>", "sha256:<hex>", bare hex or the text of a checksum file';
  throw badOption('integrity', `a whole SHA-1, SHA-256, SHA-384 or SHA-512 digest, as ${forms}`, value);
}

const DIGEST_START: RegExp = /^sha(1|256|384|512)[-:][\w+/=-]*$/i;

/** What `integrity` expects of the source at `path`. As in Subresource Integrity, only the strongest algorithm counts. */
export function digestsFor(integrity: string, path: string | undefined): Digests {
  const all = parseIntegrity(integrity);
  const isOfOneFile = all.every((digest) => digest.path === all[0]?.path);
  const digests = isOfOneFile ? all : checksumsOf(path ?? '', all);
  if (digests.length === 0) {
    const name = path?.split(/[/\\]/).at(-1);
    const problem = name ? `has no line for ${quote(name)}` : 'the source has no file name to look for';
    throw new TempError(
      'ERR_TEMP_OPTION',
      `integrity lists several files, but ${problem}. Pass only the source's line.`,
    );
  }
  const longest = digests.reduce((most, { bytes }) => Math.max(most, bytes.length), 0);
  return digests.filter(({ bytes }) => bytes.length === longest) as Digests;
}

function parseDigest(text: string): Digest | undefined {
  const match = /^(sha\d+-)([\w+/-]+={0,2})$/i.exec(text) ?? /^(sha\d+:|)((?:[\da-f]{2})+)$/i.exec(text);
  if (!match) return undefined;
  const [, prefix = '', encoded = ''] = match;
  const encoding = prefix.endsWith('-') ? 'base64' : 'hex';
  const bytes = Buffer.from(encoded, encoding);
  const algorithm = Object.keys(DIGEST_BYTES).find((name) => DIGEST_BYTES[name] === bytes.length);
  if (!algorithm || (prefix && prefix.slice(0, -1).toLowerCase() !== algorithm)) return undefined;
  return { algorithm, bytes, text, prefix, encoding, path: '' };
}

/** Enough of the start to recognise a web page. */
const HEAD_BYTES = 512;
const HTML: RegExp = /^\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(!doctype html|html|head|body|title|h1)\b/is;

/** Hashes a source piece by piece, and then compares the result with the `integrity` option. */
export class Verifier {
  readonly #accepted: Digests;
  readonly #hash: Hash;
  #head: Buffer = Buffer.alloc(0);

  constructor(accepted: Digests) {
    this.#accepted = accepted;
    this.#hash = loadCrypto().createHash(accepted[0].algorithm);
  }

  /** The digest of the bytes so far, written as the expected one is. */
  get actual(): string {
    const [{ prefix, encoding }] = this.#accepted;
    return prefix + this.#hash.copy().digest(encoding);
  }

  get matches(): boolean {
    const digest = this.#hash.copy().digest();
    return this.#accepted.some(({ bytes }) => bytes.equals(digest));
  }

  update(chunk: Uint8Array): void {
    if (this.#head.length < HEAD_BYTES) this.#head = Buffer.concat([this.#head, chunk.subarray(0, HEAD_BYTES)]);
    this.#hash.update(chunk);
  }

  /** Throws `ERR_TEMP_INTEGRITY` unless the digest matches. `hint` is a sentence about a likely cause. */
  finish(label: string, { path, hint }: { path?: string; hint?: string } = {}): void {
    if (this.matches) return;
    const [expected, actual] = [this.#accepted[0].text, this.actual];
    const advice = HTML.test(this.#head.toString('utf8'))
      ? 'It is an HTML page, perhaps an error or login page.'
      : (hint ?? 'It is damaged, or it is not the file that the digest was made from.');
    const message = `The integrity check of ${label} failed: expected ${expected}, but got ${actual}. ${advice}`;
    throw new TempError('ERR_TEMP_INTEGRITY', message, { path, expected, actual });
  }
}
