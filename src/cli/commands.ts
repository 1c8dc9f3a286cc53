import { extract, extractOnce, openArchive } from '../archive/index.js';
import type { ArchiveEntry, AsFile } from '../archive/types.js';
import { messageOf } from '../base/errors.js';
import { printable } from '../base/text.js';
import { sweep } from '../sweep.js';
import { withArchive } from './archive-flags.js';
import { type CommandLine, type Flags, readAmount, usageError } from './arguments.js';
import { complain, print, printJson } from './terminal.js';

export async function listCommand({ operands: [operand = ''], flags }: CommandLine): Promise<number> {
  const archive = await withArchive(operand, flags, (source, options) => {
    // No default size limit: a listing writes nothing, and is how a user finds out how large an archive is.
    const limits = { ...options.limits, maxBytes: options.limits?.maxBytes ?? Infinity };
    return openArchive(source, { ...options, limits });
  });
  await archive.dispose();
  if (flags.json) printJson(archive.entries);
  else if (archive.entries.length > 0) print(archive.entries.map(formatEntry).join('\n'));
  return 0;
}

function formatEntry({ name, type, size, mtime, mode, linkTarget }: ArchiveEntry): string {
  const kind = { file: '-', directory: 'd', symlink: 'l' }[type];
  const permissions = [...'rwxrwxrwx'].map((letter, index) => (mode & (0o400 >> index) ? letter : '-')).join('');
  const local = new Date(mtime.getTime() - mtime.getTimezoneOffset() * 60_000)
    .toISOString()
    .slice(0, -8)
    .replace('T', ' ');
  const suffix = type === 'directory' ? '/' : linkTarget === undefined ? '' : ` -> ${linkTarget}`;
  return `${kind}${permissions} ${String(size).padStart(11)} ${local} ${printable(name + suffix)}`;
}

export async function extractCommand({
  operands: [operand = '', destination = ''],
  flags,
}: CommandLine): Promise<number> {
  const { once, overwrite } = flags;
  if (once && overwrite) throw usageError('--once never replaces anything, so it cannot be used with --overwrite');
  if (flags.flush && flags['no-flush']) throw usageError('Give only one of --flush and --no-flush');
  const flush = flags['no-flush'] ? false : flags.flush;
  const asFile = readAsFile(flags);
  await withArchive<object>(operand, flags, (source, options) =>
    once
      ? extractOnce(source, destination, { ...options, flush, asFile })
      : extract(source, destination, { ...options, overwrite, flush }),
  );
  return 0;
}

function readAsFile({ 'as-file': name, mode, once }: Flags): AsFile | undefined {
  if (name === undefined && mode !== undefined) throw usageError('--mode needs --as-file');
  if (name === undefined) return undefined;
  if (!once) throw usageError('--as-file needs --once');
  if (mode === undefined) return { name };
  if (!/^0?[0-7]{3,4}$/.test(mode)) throw usageError(`--mode must be an octal number such as 755, not "${mode}"`);
  return { name, mode: Number.parseInt(mode, 8) };
}

export async function sweepCommand({ flags }: CommandLine): Promise<number> {
  const dryRun = flags['dry-run'];
  const { removed, failed } = await sweep({
    parent: flags.parent,
    olderThan: readAmount(flags, 'older-than', 'age'),
    dryRun,
  });
  if (flags.json) printJson({ removed, failed: failed.map(({ path, error }) => ({ path, error: messageOf(error) })) });
  else {
    for (const path of removed) print(`${dryRun ? 'would remove' : 'removed'} ${printable(path)}`);
    for (const { path, error } of failed) complain(`Could not remove ${path}: ${messageOf(error)}`);
    if (removed.length + failed.length === 0) print('Nothing to remove.');
  }
  return failed.length > 0 ? 1 : 0;
}
