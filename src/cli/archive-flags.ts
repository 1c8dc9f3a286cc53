import { existsSync } from 'node:fs';
import { spoolLimit } from '../archive/api/limits.js';
import type { ArchiveOptions, ArchiveSource, MapOption } from '../archive/types.js';
import { attempt } from '../base/attempt.js';
import { hasCode } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { TransferOptions } from '../download/options.js';
import { TempFile } from '../resources/temp-file.js';
import { type Flags, readAmount, usageError } from './arguments.js';
import type { Selection } from './patterns.js';
import { clearProgress, progressBar } from './progress.js';
import { askPassword, canAskPassword, complain, showWarning } from './terminal.js';

/** Undefined if there is no pattern, which spares loading the glob library. */
export async function selectionOf({ include, exclude }: Flags): Promise<Selection | undefined> {
  return include || exclude ? new (await import('./patterns.js')).Selection(include, exclude) : undefined;
}

export function warnOfUnmatched(selection: Selection | undefined): void {
  for (const pattern of selection?.unmatched ?? []) complain(`--include ${quote(pattern)} matched nothing.`, 'warning');
}

function toOptions(flags: Flags, selection: Selection | undefined): ArchiveOptions & MapOption {
  const now = new Date();
  return {
    filter: selection && (({ name }) => selection.takes(name)),
    map: flags.touch ? () => ({ mtime: now }) : undefined,
    strip: flags.strip === 'auto' ? 'auto' : readAmount(flags, 'strip', 'strip'),
    skipMacMetadata: flags['skip-mac-metadata'],
    encoding: flags.encoding,
    password: flags.password ?? (process.env.TEMPSCOPE_PASSWORD || undefined),
    symlinks: flags.symlinks as ArchiveOptions['symlinks'],
    limits: {
      maxBytes: readAmount(flags, 'max-bytes', 'size'),
      maxEntries: readAmount(flags, 'max-entries', 'count'),
      maxDepth: readAmount(flags, 'max-depth', 'count'),
      maxImpliedFolders: readAmount(flags, 'max-implied-folders', 'count'),
      maxDictionary: readAmount(flags, 'max-dictionary', 'size'),
    },
    onWarning: showWarning,
    ...toTransferOptions(flags),
    ...progressBar(),
  };
}

function toTransferOptions(flags: Flags): TransferOptions {
  const headers = flags.header?.map((line) => {
    const [, name, value] = /^([^:]+):(.*)$/s.exec(line) ?? [];
    // The line is not shown, since it may hold a token.
    if (name === undefined || value === undefined) throw usageError('--header must have the form "Name: value"');
    return [name.trim(), value.trim()];
  });
  const stallTimeout = readAmount(flags, 'stall-timeout', 'age');
  if (flags.proxy !== undefined && flags['no-proxy']) throw usageError('Give only one of --proxy and --no-proxy');
  return {
    integrity: flags.integrity,
    headers,
    retries: readAmount(flags, 'retries', 'count'),
    stallTimeout: stallTimeout === 0 ? Infinity : stallTimeout,
    proxy: flags['no-proxy'] ? false : flags.proxy,
  };
}

function toSource(operand: string): ArchiveSource {
  if (operand === '-') {
    if (process.stdin.isTTY) throw usageError('- reads an archive from standard input, but that is a terminal');
    return process.stdin;
  }
  // One letter before the colon is a drive on Windows.
  const scheme = /^([a-z][a-z\d+.-]+):\/\//i.exec(operand)?.[1]?.toLowerCase();
  if (scheme !== 'http' && scheme !== 'https') {
    if (scheme === undefined || scheme === 'file' || existsSync(operand)) return operand;
    throw usageError(`A URL must be http: or https:, not ${scheme}:`);
  }
  const url = attempt(() => new URL(operand));
  if (!url) throw usageError('The archive starts like a URL, but is not a valid one');
  return url;
}

/** Runs `work` on the archive that `operand` names. If that needs a password, it asks for one and runs `work` again. */
export async function withArchive<T extends object>(
  operand: string,
  flags: Flags,
  work: (source: ArchiveSource, options: ArchiveOptions) => Promise<T>,
): Promise<T> {
  const selection = await selectionOf(flags);
  const options = toOptions(flags, selection);
  const given = toSource(operand);
  const mayAsk = options.password === undefined && canAskPassword();
  // Standard input cannot be read a second time, so it is kept while a second try is possible.
  const copy =
    operand === '-' && mayAsk
      ? await TempFile.create({ name: 'stdin', content: process.stdin, maxBytes: spoolLimit(options.limits) })
      : undefined;
  const source = copy ?? given;
  try {
    const result = await work(source, options).catch(async (error) => {
      const password = mayAsk && hasCode(error, 'ERR_ARCHIVE_PASSWORD') ? await askPassword() : undefined;
      if (password === undefined) throw error;
      return work(source, { ...options, password });
    });
    // `fresh` is false when --once found its folder filled. No pattern has been tried then.
    if (!('fresh' in result) || result.fresh) warnOfUnmatched(selection);
    return result;
  } finally {
    clearProgress();
    await copy?.dispose();
  }
}
