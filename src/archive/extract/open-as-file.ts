import type { Steps } from '../../runtime/steps.js';
import type { ArchiveCall } from '../api/arguments.js';
import type { ReadContext } from '../api/context.js';
import { codecFor } from '../codecs/table.js';
import { loneFileReader } from '../formats/lone-file.js';
import { openSource } from '../source/open-source.js';
import type { OpenedReader } from './open-reader.js';

/** The compressions in which programs are published. The signatures of the rest are short enough to match by chance. */
const UNDONE: string[] = ['gzip', 'xz', 'Zstandard', 'bzip2'];

/** For `asFile`: presents the source as an archive whose one entry is `name`. */
export function* openAsFile(call: ArchiveCall, context: ReadContext, name: string): Steps<OpenedReader> {
  let source = yield* openSource(call, context);
  // These callbacks are shown the size, which takes a pass of its own.
  const needsSizeFirst = Boolean(context.options.filter ?? context.options.map);
  if (needsSizeFirst) yield* source.randomAccess();
  const codec = codecFor(source.head);
  if (codec && UNDONE.includes(codec.name)) source = yield* source.decodedBy(codec);
  return { reader: loneFileReader(source, name, needsSizeFirst, context), source };
}
