// Why a try failed, and how that is reported without giving away a secret.
import { inspect } from 'node:util';
import { codeOf, messageOf, TempError } from '../base/errors.js';
import { printable } from '../base/text.js';

interface FailureDetails {
  status?: number;
  cause?: unknown;
  /** Whether another try may succeed. */
  isTransient?: boolean;
  /** The milliseconds that the server asked us to wait. */
  retryAfter?: number;
}

/** The end of one try. It never reaches the caller, who gets an `ERR_TEMP_DOWNLOAD` made from the last one. */
export class Failure {
  constructor(
    readonly reason: string,
    readonly details: FailureDetails = {},
  ) {}
}

/** OpenSSL's codes for a certificate that fails its check. Deno has no codes, and says it in words. */
const BAD_CERTIFICATE: RegExp =
  /invalid peer certificate|_CERT|CERT_|UNABLE_TO_VERIFY|INVALID_(CA|PURPOSE)|PATH_LENGTH_EXCEEDED/;
const UNKNOWN_AUTHORITY: RegExp = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/;

export function networkFailure(what: string, error: unknown): Failure {
  // `fetch` throws a bare "fetch failed" or "terminated", and keeps the real reason in `cause`.
  const reason = (error as Error | undefined)?.cause ?? error;
  // When a name has several addresses, the error for all of them has a code and no message.
  const [message, code = ''] = [messageOf(reason), codeOf(reason)];
  const detail = message.includes(code) ? message : `${code} ${message}`.trim();
  // undici's proxy agents give the status of a refused tunnel only in words, sometimes one cause further down.
  const [, status] = /Proxy response \((4\d\d)\)/.exec(`${message} ${messageOf(Object(reason).cause)}`) ?? [];
  if (status) return new Failure(`the proxy answered HTTP ${status}`, { cause: error, status: Number(status) });
  const advice = UNKNOWN_AUTHORITY.test(code) ? '. To trust its authority, name its file in NODE_EXTRA_CA_CERTS' : '';
  return new Failure(`${what} (${detail})${advice}`, { cause: error, isTransient: !BAD_CERTIFICATE.test(detail) });
}

/** The host and path of a URL. The rest may hold a password or a token. */
export function hostAndPathOf(url: URL): string {
  return url.host + url.pathname;
}

/** A shorter secret is not hidden, since it would match by chance in ordinary words and numbers. */
const SHORTEST_SECRET = 4;

/** `what` says what was downloaded, and how. No text of `allSecrets` shows in the message or in the cause. */
export function downloadError(what: string, { reason, details }: Failure, allSecrets: Set<string>): TempError {
  const secrets = [...allSecrets].filter((secret) => secret.length >= SHORTEST_SECRET);
  // The caller's own `fetch` may quote the whole request in its error, and a server may echo it.
  const shown = secrets.reduce((text, secret) => text.replaceAll(secret, '***'), reason);
  const logged = inspect(details.cause, { depth: 8, maxStringLength: null, breakLength: Infinity });
  const cause = secrets.some((secret) => logged.includes(secret)) ? undefined : details.cause;
  const message = printable(`Could not download ${what}: ${shown}.`);
  return new TempError('ERR_TEMP_DOWNLOAD', message, { status: details.status, cause });
}
