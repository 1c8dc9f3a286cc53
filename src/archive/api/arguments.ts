import { basename } from 'node:path';
import { types } from 'node:util';
import { attempt } from '../../base/attempt.js';
import { TempError } from '../../base/errors.js';
import {
  badOption,
  checkBody,
  checkChoice,
  checkCount,
  checkMode,
  checkOptions,
  checkSignal,
  checkType,
  isPathLike,
  refuseUnknownOptions,
  toAbsolutePath,
  warnOfUnknownOptions,
} from '../../base/options.js';
import { isBlob } from '../../bytes/blob.js';
import { consuming, isNodeStream } from '../../bytes/capture.js';
import { type Content, isContent, isSyncContent, toBuffer } from '../../bytes/content.js';
import type { Download } from '../../download/download.js';
import {
  checkTransferOptions,
  isRemote,
  isResponse,
  refuseOtherAddress,
  TRANSFER_OPTIONS,
} from '../../download/options.js';
import { CLAIM, type FolderLike } from '../../lifecycle/claims/claim-key.js';
import type { KeepOnErrorOption } from '../../resources/body.js';
import type { TempFile } from '../../resources/temp-file.js';
import { statSync } from '../../runtime/fs.js';
import type {
  ArchiveOptions,
  ArchiveSource,
  AsFile,
  ExtractOnceOptions,
  ExtractOptions,
  SyncArchiveSource,
} from '../types.js';
import { hintForArchiveOptions, hintForSource, isArchiveAsText } from './hints.js';

/** What the caller passed as the source. A path is absolute. */
type CheckedSource =
  | { kind: 'path'; source: string }
  | { kind: 'bytes'; source: Buffer }
  | { kind: 'blob'; source: Blob }
  | { kind: 'stream'; source: Content }
  | { kind: 'response'; source: Response }
  | { kind: 'download'; source: Download };

/** The checked arguments of one public call. Checking them loads none of the code that reads archives. */
export type ArchiveCall = CheckedSource & {
  /** What messages call the archive. */
  label: string;
  options: CallOptions;
  /** Only `extractOnce` takes this option. */
  asFile?: AsFile | undefined;
  isSync?: boolean;
};

/** The options of all calls together. One that a call does not take is not checked for that call. */
export type CallOptions = ExtractOptions &
  ExtractOnceOptions &
  KeepOnErrorOption & { mode?: number | undefined; parent?: FolderLike | undefined };

/** What a public function accepts, for checking its arguments and naming it in errors. */
export interface Signature {
  name: string;
  /** Its options beside `ARCHIVE_OPTIONS`. */
  options?: readonly string[];
  /** Makes an unknown option an error. The older functions only warn, since existing programs pass them such options. */
  isStrict?: boolean;
  /** For a function that runs a body: the caller's body, and the list of parameters to show if that is no function. */
  callback?: { body: unknown; parameters: string };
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
const SYMLINK_RULES: string[] = ['inside', 'skip-outside', 'skip', 'keep'];

/** A stream, a pipe and a download are used up by one reading. */
export function canBeReadTwice({ kind, source }: ArchiveCall): boolean {
  return kind === 'path' ? attempt(() => statSync(source).isFile()) === true : kind === 'bytes' || kind === 'blob';
}

/** Checks the arguments and runs `work`. A stream that is given as the source is closed if either fails. */
export function withArchiveCall<T>(
  signature: Signature,
  source: ArchiveSource,
  options: CallOptions,
  work: (call: ArchiveCall) => Promise<T>,
): Promise<T> {
  return consuming([isResponse(source) ? source.body : source], async () => {
    checkArguments(signature, options);
    return isRemote(source) ? withDownload(source, options, work) : work(localCall(source, options));
  });
}

/** Checks the arguments of a synchronous call. */
export function checkSyncCall(signature: Signature, source: SyncArchiveSource, options: ArchiveOptions): ArchiveCall {
  checkArguments({ ...signature, isStrict: true }, options);
  const call = isRemote(source) ? undefined : localCall(source, options);
  if (call?.kind === 'path' || call?.kind === 'bytes') return { ...call, isSync: true };
  const advice = `For this source, use await ${signature.name.replace(/Sync$/, '')}(...).`;
  throw badOption('source', 'a path or bytes in a synchronous call', source, advice);
}

function localCall(source: Exclude<ArchiveSource, Request>, options: ArchiveOptions): ArchiveCall {
  const checked = checkSource(source);
  return { ...checked, label: checked.kind === 'path' ? basename(checked.source) : 'The archive', options };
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
  return download.run(() => work({ kind: 'download', source: download, label, options: { ...options, integrity } }));
}

function checkSource(source: Exclude<ArchiveSource, Request>): CheckedSource {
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
  if (isPathLike(source)) return { kind: 'path', source: toAbsolutePath('source', source) };
  if (types.isAnyArrayBuffer(source)) return { kind: 'bytes', source: Buffer.from(source) };
  if (isSyncContent(source)) return { kind: 'bytes', source: toBuffer(source) };
  if (isBlob(source)) return { kind: 'blob', source };
  if (isResponse(source)) return { kind: 'response', source };
  if (isContent(source)) return { kind: 'stream', source };
  const claim = (source as TempFile | undefined)?.[CLAIM];
  if (!claim)
    throw badOption(
      'source',
      'a path, bytes, a Blob, a stream, a URL, a Request, a Response or a TempFile',
      source,
      hintForSource(source),
    );
  claim.assertLive();
  return { kind: 'path', source: claim.path };
}

/** Checks the body and the options. */
function checkArguments(signature: Signature, options: CallOptions): void {
  if (signature.callback)
    checkBody(`${signature.name}(${signature.callback.parameters})`, signature.callback.body, options);
  const known = [...ARCHIVE_OPTIONS, ...(signature.options ?? [])];
  if (typeof options !== 'object' || options === null) {
    // A string here may be a password. Wrapped in an object, only its type is shown.
    const shown = typeof options === 'string' ? Object(options) : options;
    throw badOption('options', 'an object', shown, hintForArchiveOptions(options, known));
  }
  checkType('filter', options.filter, 'function', "Write one such as (entry) => entry.name.endsWith('.txt').");
  for (const name of ['onProgress', 'onWarning'] as const) checkType(name, options[name], 'function');
  checkType('encoding', options.encoding, 'string');
  checkType('skipMacMetadata', options.skipMacMetadata, 'boolean');
  for (const name of ['overwrite', 'flush', 'keepOnError'] as const)
    if (known.includes(name)) checkType(name, options[name], 'boolean');
  if (known.includes('map')) checkType('map', options.map, 'function');
  if (known.includes('mode')) checkMode(options.mode);
  if (options.strip !== 'auto') {
    if (typeof (options.strip ?? 0) !== 'number') throw badOption('strip', 'a whole number or "auto"', options.strip);
    checkCount('strip', options.strip);
  }
  const { password, symlinks, limits = {} } = options;
  // Wrapped in an object, so that the message shows only its type.
  if (password !== undefined && !isSyncContent(password))
    throw badOption('password', 'a string or bytes', Object(password));
  checkChoice('symlinks', symlinks, SYMLINK_RULES);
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
  (signature.isStrict ? refuseUnknownOptions : warnOfUnknownOptions)(signature.name, options, known);
  checkSignal(options.signal);
}
