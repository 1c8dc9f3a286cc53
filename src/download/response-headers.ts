// What a response's headers say about its length, about resuming it and about trying again. See RFC 9110.
import { Failure } from './failure.js';
import type { FetchedResponse } from './options.js';

/** The longest wait that a `Retry-After` header can impose. */
const LONGEST_RETRY_AFTER_MS = 30_000;

/** How much older than the response a `Last-Modified` must be. A newer file may change again within the same second. */
const SETTLED_AGE_MS = 60_000;

/** Each coding costs a decoder's memory. curl and `fetch` have the same bound. */
const MOST_CODINGS = 5;

/** Node 22's Zstandard decoder stops after one frame and accepts truncated data. Its `fetch` does not use it either. */
const HAS_ZSTD: boolean = Number.parseInt(process.versions.node, 10) >= 24;
const KNOWN_CODINGS: string[] = ['gzip', 'x-gzip', 'deflate', 'br', ...(HAS_ZSTD ? ['zstd'] : [])];

/** The codings in the order in which they were applied. With one that is unknown, the body is left as it is. */
export function codingsOf({ headers }: FetchedResponse): string[] {
  const named = (headers.get('content-encoding') ?? '').toLowerCase().split(/[\s,]+/);
  const codings = named.filter((coding) => coding !== '' && coding !== 'identity');
  if (codings.length > MOST_CODINGS) throw new Failure(`the server compressed it ${codings.length} times over`);
  return codings.every((coding) => KNOWN_CODINGS.includes(coding)) ? codings : [];
}

/** Whether the body is compressed in transit. Its length and ranges then count encoded bytes, not the file's. */
export function isEncoded({ headers }: FetchedResponse): boolean {
  return /\b(gzip|deflate|br|zstd|compress)\b/i.test(headers.get('content-encoding') ?? '');
}

export function lengthOf(response: FetchedResponse): number | undefined {
  const length = response.headers.get('content-length') ?? '';
  return /^\d+$/.test(length) && !isEncoded(response) ? Number(length) : undefined;
}

/** The part of the file that a 206 holds. `end` is the offset after its last byte. */
interface Part {
  start: number;
  end: number;
  total: number | undefined;
}

export function partOf(response: FetchedResponse): Part | undefined {
  const match = /^bytes (\d+)-(\d+)\/(\d+|\*)$/i.exec(response.headers.get('content-range') ?? '');
  if (!match || isEncoded(response)) return undefined;
  const [start, end, total] = [Number(match[1]), Number(match[2]) + 1, match[3] === '*' ? undefined : Number(match[3])];
  const fits = start < end && end <= (total ?? end) && (lengthOf(response) ?? end - start) === end - start;
  return fits ? { start, end, total } : undefined;
}

/** A value for `If-Range` that changes whenever a byte of the file does. Without one, a download cannot be resumed. */
export function strongValidatorOf(response: FetchedResponse): string | undefined {
  if (isEncoded(response)) return undefined;
  const tag = response.headers.get('etag');
  // With a weak ETag, `If-Range` may not use the date either (section 13.1.5).
  if (tag !== null) return /^"[^"]*"$/.test(tag) ? tag : undefined;
  const modified = response.headers.get('last-modified') ?? undefined;
  return toTime(response.headers.get('date')) - toTime(modified) >= SETTLED_AGE_MS ? modified : undefined;
}

/** Some servers answer `Range` and ignore `If-Range`, so the status 206 does not prove that the file is the same. */
export function isSameVersion(first: FetchedResponse, later: FetchedResponse): boolean {
  // A 206 has to repeat the tag, but may leave out the date (section 15.3.7).
  const modified = first.headers.get('last-modified');
  const hasSameDate = modified === null || (later.headers.get('last-modified') ?? modified) === modified;
  return hasSameDate && later.headers.get('etag') === first.headers.get('etag');
}

/** The failure for a response that is not OK. */
export function refusalOf(response: FetchedResponse, who = 'the server'): Failure {
  const { status, statusText } = response;
  const isTransient = status === 408 || status === 429 || status >= 500;
  const reason = `${status === 407 ? 'the proxy' : who} answered HTTP ${status} ${statusText.slice(0, 80)}`.trim();
  return new Failure(reason, { status, isTransient, retryAfter: retryAfterOf(response) });
}

function retryAfterOf({ headers }: FetchedResponse): number | undefined {
  const value = headers.get('retry-after') ?? '';
  // A date is compared with the server's own clock, which may differ from ours.
  const wait = /^\d+$/.test(value) ? Number(value) * 1000 : toTime(value) - (toTime(headers.get('date')) || Date.now());
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), LONGEST_RETRY_AFTER_MS);
}

/** NaN unless it is an HTTP date. The oldest of the three forms names no zone, and means GMT too. */
function toTime(date: string | null | undefined): number {
  if (!date || !/^[a-z]{3}.* \d\d:\d\d:\d\d /i.test(date)) return Number.NaN;
  return Date.parse(/:\d\d \d{4}$/.test(date) ? `${date} GMT` : date);
}
