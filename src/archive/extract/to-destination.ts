import { relative, sep } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { printable } from '../../base/text.js';
import { realPath } from '../../disk/real-path.js';
import { mergeInto } from '../../publish/merge-into.js';
import { runAsync, runSync, type Steps, slowCall } from '../../runtime/steps.js';
import { type ArchiveCall, canBeReadTwice } from '../api/arguments.js';
import type { ExtractResult } from '../types.js';
import { Extraction } from './extract-into.js';

export async function extractTo(call: ArchiveCall, destination: string, overwrite: boolean): Promise<ExtractResult> {
  return runAsync(extractAndMerge(call, destination, overwrite, false));
}

export function extractToSync(call: ArchiveCall, destination: string, overwrite: boolean): ExtractResult {
  return runSync(extractAndMerge(call, destination, overwrite, true));
}

function* extractAndMerge(
  call: ArchiveCall,
  destination: string,
  overwrite: boolean,
  isSync: boolean,
): Steps<ExtractResult> {
  const replacedLinks: string[] = [];
  const extraction = yield* mergeInto<Extraction>(destination, {
    overwrite,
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
    check: (filled, view) => filled.checkLinksAmong(view),
    namesOf: (filled) => filled.names,
    onLinkReplaced: (path) => replacedLinks.push(path),
  });
  for (const path of replacedLinks) {
    const name = relative(attempt(() => realPath(destination)) ?? destination, path).replaceAll(sep, '/');
    const message = `${printable(path)} was a link that did not lead to a folder inside the destination. A folder has replaced it.`;
    extraction.context.warn('LINK_REPLACED', name, message);
  }
  return yield* extraction.result();
}
