import { join } from 'node:path';
import type { ArchiveEntry, EntryChanges } from '../archive/types.js';
import { attempt } from '../base/attempt.js';
import { quote } from '../base/text.js';
import { type PackOptions, pack } from '../pack/index.js';
import { USUAL_MODE } from '../pack/usual-modes.js';
import { readdirSync, statSync } from '../runtime/fs.js';
import { selectionOf, warnOfUnmatched } from './archive-flags.js';
import { type CommandLine, readAmount, usageError } from './arguments.js';
import type { Selection } from './patterns.js';
import { clearProgress, progressBar } from './progress.js';
import { printJson, showWarning } from './terminal.js';

export async function packCommand({ operands: [folder = '', archive = ''], flags }: CommandLine): Promise<number> {
  if (archive === '-') throw usageError('pack writes a file, and cannot write to standard output');
  const selection = await selectionOf(flags);
  const result = await pack(folder, archive, {
    filter: selection && filterOf(selection, folder, flags.symlinks === 'follow'),
    map: flags['usual-modes'] ? withUsualMode : undefined,
    root: flags.root,
    level: readAmount(flags, 'level', 'count'),
    format: flags.format as PackOptions['format'],
    symlinks: flags.symlinks as PackOptions['symlinks'],
    overwrite: flags.overwrite,
    mtime: sourceDate(),
    onProgress: progressBar().onProgress,
    onWarning: showWarning,
  }).finally(clearProgress);
  warnOfUnmatched(selection);
  if (flags.json) printJson(result);
  return 0;
}

/** As git does, this keeps only whether the owner may run a file. */
function withUsualMode({ type, mode }: ArchiveEntry): EntryChanges {
  return { mode: type === 'file' && mode & 0o100 ? 0o755 : USUAL_MODE[type] };
}

/**
 * `pack` does not enter a folder that its filter rejects, and stores each one that it accepts. So a folder that no
 * `--include` names is accepted only if something inside it is.
 */
function filterOf(selection: Selection, folder: string, followsLinks: boolean): PackOptions['filter'] {
  const known = new Map<string, boolean>();
  const isWanted = (name: string, isFolder: boolean): boolean => {
    if (selection.takes(name)) return true;
    if (!isFolder || selection.excludes(name)) return false;
    if (!known.has(name)) known.set(name, holdsWanted(name));
    return known.get(name) === true;
  };
  const holdsWanted = (name: string): boolean => {
    const children = attempt(() => readdirSync(join(folder, name), { withFileTypes: true }));
    // A folder that cannot be listed, or a link that may form a loop, is left to `pack`, which reports both.
    const leadsToFolder = (child: string): boolean =>
      attempt(() => statSync(join(folder, child)).isDirectory()) === true;
    return (
      children?.some((child) => {
        const path = `${name}/${child.name}`;
        const isFollowed = followsLinks && child.isSymbolicLink() && !selection.excludes(path) && leadsToFolder(path);
        return isFollowed || isWanted(path, child.isDirectory());
      }) ?? true
    );
  };
  return ({ name, type }) => isWanted(name, type === 'directory');
}

/** The variable by which reproducible builds agree on a time. */
function sourceDate(): Date | undefined {
  const seconds = process.env.SOURCE_DATE_EPOCH?.trim();
  if (!seconds) return undefined;
  const date = new Date(/^\d+$/.test(seconds) ? Number(seconds) * 1000 : Number.NaN);
  if (Number.isNaN(date.getTime())) {
    throw usageError(`SOURCE_DATE_EPOCH must be a whole number of seconds since 1970, not ${quote(seconds)}`);
  }
  return date;
}
