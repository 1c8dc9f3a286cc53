import { hasCode, messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { ReadContext } from '../api/context.js';
import { PACKAGE } from './package.js';
import type { Failure } from './protocol.js';

export function notInstalled(need: string, context: ReadContext, cause: unknown): Error {
  const problem = `${need}, which takes the optional package ${PACKAGE}`;
  const advice = hasCode(cause, 'ERR_ACCESS_DENIED')
    ? 'Allow it to be read, with --allow-fs-read.'
    : `It is not installed: run \`npm install ${PACKAGE}\`, and leave it out of any bundle.`;
  return context.error('ERR_ARCHIVE_UNSUPPORTED', `${problem}. ${advice}`, undefined, cause);
}

export function cannotStart(need: string, context: ReadContext, cause: unknown): Error {
  const problem = `${need}, which takes the package ${PACKAGE} in a worker thread, and that could not run`;
  const advice = hasCode(cause, 'ERR_ACCESS_DENIED')
    ? `Run Node with --allow-worker, and install ${PACKAGE} where it may be read.`
    : `It needs worker threads, WebAssembly and room for its memory, and a whole copy: \`npm install ${PACKAGE}\`.`;
  return context.error('ERR_ARCHIVE_UNSUPPORTED', `${problem} (${messageOf(cause)}). ${advice}`, undefined, cause);
}

/** Makes the error for a failure of a decoder. */
export type Explain = (kind: Failure['kind']) => Error;

/** What the engine was decoding when it failed. */
export interface Subject {
  /** For messages: "its xz data", or the entry's quoted name. */
  label: string;
  entry?: string | undefined;
  /** It is encrypted, and nothing has shown the password to be right. */
  doubtsPassword?: boolean;
}

export function aboutEntry(name: string, doubtsPassword: boolean): Subject {
  return { label: quote(name), entry: name, doubtsPassword };
}

export function explainFailure(kind: Failure['kind'], subject: Subject, context: ReadContext): Error {
  const { label, entry } = subject;
  if (kind === 'password') {
    return context.error('ERR_ARCHIVE_PASSWORD', `did not decrypt: the password is wrong for ${label}.`, entry);
  }
  if (kind === 'memory') return context.overLimit('maxDictionary', `needs a dictionary for ${label}`, entry);
  if (kind === 'no-memory') {
    const problem = `needs a larger dictionary for ${label} than the decoder can get memory for. Use a native tool.`;
    return context.error('ERR_ARCHIVE_LIMIT', problem, entry);
  }
  if (subject.doubtsPassword) {
    const problem = `did not decrypt: the password is wrong, or ${label} is damaged.`;
    return context.error('ERR_ARCHIVE_PASSWORD', problem, entry);
  }
  if (kind === 'cut') return context.corrupt(`${label} is cut short (truncated)`, entry);
  if (kind === 'checksum') return context.corrupt(`${label} fails its checksum`, entry);
  // A method that the engine lacks has been refused by name already, so here its "unsupported" means bad settings.
  if (kind === 'method') return context.corrupt(`${label} has invalid or unknown compression settings`, entry);
  return context.corrupt(`${label} cannot be decoded`, entry);
}

/** The engine takes a password as text. Bytes are taken for UTF-8. */
export function passwordFor(label: string, context: ReadContext, entry?: string): string {
  const { password } = context.options;
  if (password !== undefined) return typeof password === 'string' ? password : Buffer.from(password).toString();
  const problem = `has ${label} encrypted, so a password is needed. Set the password option.`;
  throw context.error('ERR_ARCHIVE_PASSWORD', problem, entry);
}
