import { badOption } from '../../base/options.js';
import { type FolderLike, toFolderPath } from '../../lifecycle/claims/claim-key.js';
import { whileUsing } from '../../resources/perform.js';
import type { ArchiveSource, ExtractOptions, ExtractResult, SyncArchiveSource } from '../types.js';
import { checkSyncCall, withArchiveCall } from './arguments.js';
import { hintForDestination } from './hints.js';

/**
 * Extracts `source` into the folder `destination`, which is not temporary. A missing folder is made, and an existing one
 * keeps the files that the archive does not have. The whole archive is first written to a hidden folder, so a failure
 * leaves the destination as it was.
 */
export function extract(
  source: ArchiveSource,
  destination: FolderLike,
  options: ExtractOptions = {},
): Promise<ExtractResult> {
  return withArchiveCall({ name: 'extract', options: ['overwrite', 'flush', 'map'] }, source, options, async (call) => {
    const folder = checkDestination('extract', destination);
    return whileUsing(destination, options.signal, async (signal) => {
      const stoppable = signal === options.signal ? call : { ...call, options: { ...call.options, signal } };
      return (await import('../extract/to-destination.js')).extractTo(stoppable, folder, options.overwrite === true);
    });
  });
}

/** The synchronous form of {@link extract}, for a zip, tar or gzipped tar that is given as a path or bytes. */
export function extractSync(
  source: SyncArchiveSource,
  destination: FolderLike,
  options: ExtractOptions = {},
): ExtractResult {
  const call = checkSyncCall({ name: 'extractSync', options: ['overwrite', 'flush', 'map'] }, source, options);
  const folder = checkDestination('extractSync', destination);
  const { extractToSync } = require('../extract/to-destination.js') as typeof import('../extract/to-destination.js');
  return extractToSync(call, folder, options.overwrite === true);
}

function checkDestination(verb: string, destination: FolderLike): string {
  const hint = hintForDestination(verb, destination);
  if (hint) throw badOption('destination', 'a path, a file: URL or a TempDir', destination, hint);
  return toFolderPath('destination', destination);
}
