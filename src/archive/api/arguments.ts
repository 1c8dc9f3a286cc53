import { basename } from 'node:path';
import { types } from 'node:util';
import { attempt } from '../../base/attempt.js';
import { TempError } from '../../base/errors.js';
import {
  badOption,
  checkCount,
  checkOptions,
  checkSignal,
  checkType,
  isPathLike,
  refuseUnknownOptions,
  toAbsolutePath,
  warnOfUnknownOptions,
} from '../../base/options.js';
import { type Content, consuming, isBlob, isContent, isNodeStream, isSyncContent } from '../../bytes/content.js';
import type { Download } from '../../download/download.js';
import {
  checkTransferOptions,
  isRemote,
  isResponse,
  refuseOtherAddress,
  TRANSFER_OPTIONS,
} from '../../download/options.js';
import { CLAIM } from '../../lifecycle/claims/claim-key.js';
import type { TempFile } from '../../resources/temp-file.js';
import { statSync } from '../../runtime/fs.js';
import type { ArchiveOptions, ArchiveSource, ExtractOnceOptions, ExtractOptions, SyncArchiveSource } from '../types.js';
import { hintForArchiveOptions, hintForSource, isArchiveAsText } from './hints.js';

/** A source and options that have passed their checks. Building one loads no archive code and touches no file. */
export interface ArchiveCall {
  /** A string is an absolute path. */
  source: Content | Response | Download;
  /** What messages call the archive. */
  label: string;
  options: CallOptions;
}

/** The options of any call. Those that only some calls take have been checked only for those. */
export type CallOptions = ExtractOptions & ExtractOnceOptions;

/** One of the public functions that read an archive. */
export interface Verb {
  name: string;
  /** What it takes beside `ARCHIVE_OPTIONS`. */
  options?: readonly string[];
  /** Makes an unknown option an error. The older functions only warn, since existing programs pass them such options. */
  isStrict?: boolean;
}

export const ARCHIVE_OPTIONS: readonly string[] = [
  'filter',
  'strip',
  'skipMacMetadata',
  'encoding',
  'password',
  'symlinks',
  'limits',
  'signal',
  'onProgress',
  'onWarning',
  ...TRANSFER_OPTIONS,
];
const LIMITS: string[] = ['maxBytes', 'maxEntries', 'maxDepth', 'maxDictionary', 'maxImpliedFolders'];
const SYMLINK_RULES: unknown[] = ['inside', 'skip-outside', 'skip', 'keep'];

/** Tests by shape, so that the class is loaded only for a download. */
export function isDownload(source: ArchiveCall['source']): source is Download {
  return (source as Partial<Download>).isDownload === true;
}

/** A stream, a pipe and a download are used up by one reading. */
export function canBeReadTwice({ source }: ArchiveCall): boolean {
  if (typeof source === 'string') return attempt(() => statSync(source).isFile()) === true;
  return ArrayBuffer.isView(source) || isBlob(source);
}

/** Checks the arguments and runs `work`. A stream that is given as the source is closed if either fails. */
export function withArchiveCall<T>(
  verb: Verb,
  source: ArchiveSource,
  options: ArchiveOptions,
  work: (call: ArchiveCall) => Promise<T>,
): Promise<T> {
  return consuming([isResponse(source) ? source.body : source], async () => {
    checkArchiveOptions(verb, options);
    return isRemote(source) ? withDownload(source, options, work) : work(localCall(source, options));
  });
}

/** Checks the arguments of a synchronous call. */
export function checkSyncCall(verb: Verb, source: SyncArchiveSource, options: ArchiveOptions): ArchiveCall {
  checkArchiveOptions({ ...verb, isStrict: true }, options);
  const call = isRemote(source) ? undefined : localCall(source, options);
  if (call && isSyncContent(call.source)) return call;
  const advice = `For this source, use await ${verb.name.replace(/Sync$/, '')}(...).`;
  throw badOption('source', 'a path or bytes in a synchronous call', source, advice);
}

function localCall(source: Exclude<ArchiveSource, Request>, options: ArchiveOptions): ArchiveCall {
  const checked = checkSource(source);
  return { source: checked, label: typeof checked === 'string' ? basename(checked) : 'The archive', options };
}

/** `work` is run again if the download has to start again. */
async function withDownload<T>(
  source: URL | Request,
  options: ArchiveOptions,
  work: (call: ArchiveCall) => Promise<T>,
): Promise<T> {
  const { Download } = require('../../download/download.js') as typeof import('../../download/download.js');
  const download = new Download(source, options);
  const { label, integrity } = download;
  return download.run(() => work({ source: download, label, options: { ...options, integrity } }));
}

function checkSource(source: Exclude<ArchiveSource, Request>): ArchiveCall['source'] {
  refuseOtherAddress(source);
  if (isNodeStream(source) && source.readableEncoding) {
    throw badOption("The source stream's encoding", 'left out, so that it gives bytes', source.readableEncoding);
  }
  if (typeof source === 'string' && isArchiveAsText(source)) {
    const advice = "Pass the bytes, such as Buffer.from(text, 'base64'), or read the file without an encoding.";
    throw new TempError(
      'ERR_TEMP_OPTION',
      `source is an archive's content in a string, and a string is always a path. ${advice}`,
    );
  }
  if (isPathLike(source)) return toAbsolutePath('source', source);
  if (types.isAnyArrayBuffer(source)) return new Uint8Array(source);
  if (isResponse(source) || isContent(source)) return source;
  const claim = (source as TempFile | undefined)?.[CLAIM];
  if (!claim)
    throw badOption(
      'source',
      'a path, bytes, a Blob, a stream, a URL, a Request, a Response or a TempFile',
      source,
      hintForSource(source),
    );
  claim.assertLive();
  return claim.path;
}

function checkArchiveOptions(verb: Verb, options: CallOptions): void {
  const known = [...ARCHIVE_OPTIONS, ...(verb.options ?? [])];
  if (typeof options !== 'object' || options === null) {
    // Boxed, so that the message does not show what may be a password.
    const shown = typeof options === 'string' ? Object(options) : options;
    throw badOption('options', 'an object', shown, hintForArchiveOptions(options, known));
  }
  const { filter } = options;
  if (filter !== undefined && typeof filter !== 'function')
    throw badOption('filter', 'a function', filter, "Write one such as (entry) => entry.name.endsWith('.txt').");
  for (const name of ['onProgress', 'onWarning'] as const) checkType(name, options[name], 'function');
  checkType('encoding', options.encoding, 'string');
  checkType('skipMacMetadata', options.skipMacMetadata, 'boolean');
  for (const name of ['overwrite', 'flush'] as const)
    if (known.includes(name)) checkType(name, options[name], 'boolean');
  if (options.strip !== 'auto') {
    if (typeof (options.strip ?? 0) !== 'number') throw badOption('strip', 'a whole number or "auto"', options.strip);
    checkCount('strip', options.strip);
  }
  const { password, symlinks = 'inside', limits = {} } = options;
  // Only its type goes in the message.
  if (password !== undefined && !isSyncContent(password))
    throw badOption('password', 'a string or bytes', Object(password));
  if (!SYMLINK_RULES.includes(symlinks))
    throw badOption('symlinks', '"inside", "skip-outside", "skip" or "keep"', symlinks);
  checkOptions(limits, 'limits');
  // A misplaced or misspelt limit would otherwise be no limit.
  for (const name of LIMITS) {
    const misplaced = Reflect.get(options, name);
    if (misplaced !== undefined) throw badOption(name, `given as limits.${name}`, misplaced);
  }
  for (const [name, value] of Object.entries(limits)) {
    if (!LIMITS.includes(name)) throw badOption('A limit', `one of ${LIMITS.join(', ')}`, name);
    checkCount(`limits.${name}`, value);
  }
  checkTransferOptions(options);
  (verb.isStrict ? refuseUnknownOptions : warnOfUnknownOptions)(verb.name, options, known);
  checkSignal(options.signal);
}
