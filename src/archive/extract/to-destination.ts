import { relative, sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { printable } from '../../base/text.js';
import { realPath } from '../../disk/real-path.js';
import { mergeInto } from '../../publish/merge.js';
import type { Turn } from '../../publish/turn.js';
import { runAsync, runSync, type Steps, slowCall } from '../../runtime/steps.js';
import { type ArchiveCall, canBeReadTwice } from '../api/arguments.js';
import type { ExtractResult } from '../types.js';
import { Extraction } from './extract-into.js';

export async function extractTo(call: ArchiveCall, destination: string, turn: Turn): Promise<ExtractResult> {
  return runAsync(extractAndMerge(call, destination, turn));
}

export function extractToSync(call: ArchiveCall, destination: string): ExtractResult {
  return runSync(extractAndMerge(call, destination, undefined));
}

function* extractAndMerge(call: ArchiveCall, destination: string, turn: Turn | undefined): Steps<ExtractResult> {
  const isSync = turn === undefined;
  const [extraction, replacedLinks] = yield* mergeInto<Extraction>(destination, {
    turn,
    overwrite: call.options.overwrite === true,
    flush: call.options.flush === true,
    signal: call.options.signal,
    canRepeat: canBeReadTwice(call),
    *fill(root, signal) {
      const filling = new Extraction(call, root, signal, isSync);
      yield* slowCall(
        () => filling.runSync(),
        () => filling.run(),
      );
      return filling;
    },
  });
  for (const path of replacedLinks) {
    const name = relative(attempt(() => realPath(destination)) ?? destination, path).replaceAll(sep, '/');
    const message = `${printable(path)} was a link that did not lead to a folder inside the destination. A folder has replaced it.`;
    extraction.context.warn('LINK_REPLACED', name, message);
  }
  return yield* extraction.result();
}
