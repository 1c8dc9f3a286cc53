import { sep } from 'node:path';
import { TempError } from '../../base/errors.js';
import { badOption, checkMode, type PathLike, refuseUnknownOptions, toAbsolutePath } from '../../base/options.js';
import { printable } from '../../base/text.js';
import { discardStream } from '../../bytes/capture.js';
import { isRequest, isResponse } from '../../download/options.js';
import { withTurn } from '../../publish/turn.js';
import { readdirSync } from '../../runtime/fs.js';
import { runAsync } from '../../runtime/steps.js';
import type { ArchiveSource, AsFile, ExtractOnceOptions } from '../types.js';
import { type ArchiveCall, canBeReadTwice, type Signature, withArchiveCall } from './arguments.js';

/** The folder that {@link extractOnce} filled or found. */
export interface ExtractOnceResult {
  /** The destination, as an absolute path. */
  path: string;
  /** True if this call extracted the archive, and false if the folder was there already or another caller filled it. */
  fresh: boolean;
}

const SIGNATURE: Signature = { name: 'extractOnce', options: ['flush', 'map', 'asFile'], isStrict: true };

/**
 * Extracts `source` to `destination`, unless that is a finished folder with content. Then the source is not even opened.
 * Of several callers, in any process, one extracts while the others wait. A new folder appears whole, in one rename.
 */
export function extractOnce(
  source: ArchiveSource,
  destination: PathLike,
  options: ExtractOnceOptions = {},
): Promise<ExtractOnceResult> {
  return withTurn((takeTurn) =>
    withArchiveCall(SIGNATURE, source, options, async (checked) => {
      const call = { ...checked, asFile: checkAsFile(options.asFile) };
      const path = toAbsolutePath('destination', destination);
      // A Request's signal must also end the wait for another caller, during which no request is open.
      const signal = isRequest(source) ? either(source.signal, options.signal) : options.signal;
      await takeTurn({ destination: path, effect: 'replaces' }).mayPublish(signal);
      const { publishOnce } = await import('../../publish/once.js');
      const fresh = await publishOnce(path, {
        signal,
        canRepeat: canBeReadTwice(call),
        flush: options.flush ?? true,
        onlyFile: options.map || options.strip ? undefined : call.asFile?.name,
        fill: (root, stop) => fill(call, root, stop),
      });
      // Nobody will read it now, and it may hold a connection or a descriptor.
      if (!fresh) discardStream(isResponse(source) ? source.body : source);
      return { path, fresh };
    }),
  );
}

function either(first: AbortSignal, second: AbortSignal | undefined): AbortSignal {
  return second ? AbortSignal.any([first, second]) : first;
}

async function fill(call: ArchiveCall, root: string, signal: AbortSignal): Promise<void> {
  const { extractInto } = await import('../extract/extract-into.js');
  const { entries } = await runAsync(extractInto(call, root, signal));
  // An empty file from a server or a pipe means that something failed there. It must not be cached for good.
  const isNothing = call.asFile && entries[0]?.size === 0 && !canBeReadTwice(call) && !call.options.integrity;
  // An empty folder would not count as done, so every later call would download the archive again.
  if (readdirSync(root).length > 0 && !isNothing) return;
  const problem = 'has nothing to extract: it is empty, or strip or filter left out every entry.';
  throw new TempError('ERR_ARCHIVE_NO_ENTRY', `${printable(call.label)} ${problem}`, {
    path: typeof call.source === 'string' ? call.source : undefined,
  });
}

function checkAsFile(asFile: AsFile | undefined): AsFile | undefined {
  if (asFile === undefined) return undefined;
  if (typeof asFile !== 'object' || asFile === null) throw badOption('asFile', '{ name, mode }', asFile);
  refuseUnknownOptions('asFile', asFile, ['name', 'mode']);
  const { name, mode } = asFile;
  const isUnusable = (part: string): boolean => /^\.{0,2}$|^[a-z]:$|\0/i.test(part);
  if (typeof name !== 'string' || name.split(/[/\\]/).some(isUnusable))
    throw badOption('asFile.name', 'a relative path, such as "jq" or "bin/jq"', name);
  checkMode(mode, 'asFile.mode');
  return { name: name.replaceAll(sep, '/'), mode };
}
