import { relative, sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { printable } from '../../base/text.js';
import { realPath } from '../../disk/real-path.js';
import { mergeInto } from '../../publish/merge.js';
import type { Turn } from '../../publish/turn.js';
import type { Steps } from '../../runtime/steps.js';
import { type ArchiveCall, canBeReadTwice } from '../api/arguments.js';
import type { ExtractResult } from '../types.js';
import { Extraction } from './extract-into.js';

/** Extracts to a hidden folder, and merges that into `destination`. A synchronous call has no `turn`. */
export function* extractTo(
  call: ArchiveCall,
  destination: string,
  signal: AbortSignal | undefined,
  turn?: Turn,
): Steps<ExtractResult> {
  const [extraction, replacedLinks] = yield* mergeInto(destination, {
    turn,
    overwrite: call.options.overwrite === true,
    flush: call.options.flush === true,
    signal,
    canRepeat: canBeReadTwice(call),
    fill: (root, stop) => new Extraction(call, root, stop).run(),
  });
  for (const path of replacedLinks) {
    const name = relative(attempt(() => realPath(destination)) ?? destination, path).replaceAll(sep, '/');
    const message = `${printable(path)} was a link that did not lead to a folder inside the destination. A folder has replaced it.`;
    extraction.context.warn('LINK_REPLACED', name, message);
  }
  return yield* extraction.result();
}
