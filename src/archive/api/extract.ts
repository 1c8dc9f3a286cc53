import { badOption } from '../../base/options.js';
import { type FolderLike, toFolderPath } from '../../lifecycle/claims/claim-key.js';
import { checkSyncTurn, withTurn } from '../../publish/turn.js';
import { whileUsing } from '../../resources/perform.js';
import { runAsync, runSync } from '../../runtime/steps.js';
import type { ArchiveSource, ExtractOptions, ExtractResult, SyncArchiveSource } from '../types.js';
import { canBeReadTwice, checkSyncCall, withArchiveCall } from './arguments.js';
import { hintForDestination } from './hints.js';

const OPTIONS: readonly string[] = ['overwrite', 'flush', 'map'];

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
  return withTurn((takeTurn) =>
    withArchiveCall({ name: 'extract', options: OPTIONS }, source, options, async (call) => {
      const folder = checkDestination('extract', destination);
      const turn = takeTurn({ destination: folder, effect: options.overwrite ? 'overwrites' : 'adds' });
      return whileUsing(destination, options.signal, async (signal) => {
        // A file waits until earlier calls into this folder are done. A stream or download is extracted meanwhile, since
        // it must keep flowing, and only its merge waits.
        await (canBeReadTwice(call) ? turn.mayPublish(signal) : turn.mayStage(signal));
        const { extractTo } = await import('../extract/to-destination.js');
        return runAsync(extractTo(call, folder, signal, turn));
      });
    }),
  );
}

/** The synchronous form of {@link extract}, for a zip, tar or gzipped tar that is given as a path or bytes. */
export function extractSync(
  source: SyncArchiveSource,
  destination: FolderLike,
  options: ExtractOptions = {},
): ExtractResult {
  const call = checkSyncCall({ name: 'extractSync', options: OPTIONS }, source, options);
  const folder = checkDestination('extractSync', destination);
  checkSyncTurn(folder);
  const { extractTo } = require('../extract/to-destination.js') as typeof import('../extract/to-destination.js');
  return runSync(extractTo(call, folder, options.signal));
}

function checkDestination(verb: string, destination: FolderLike): string {
  const hint = hintForDestination(verb, destination);
  if (hint) throw badOption('destination', 'a path, a file: URL or a TempDir', destination, hint);
  return toFolderPath('destination', destination);
}
