import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import type { RandomAccess } from '../../source/random-access.js';
import type { Source } from '../../source/source.js';
import type { IndexedReader } from '../format.js';
import type { NameDecoder } from '../names/decoder.js';
import { checkReadable, zipContent } from './content.js';
import { deliverZip } from './deliver.js';
import { listZip } from './entries.js';
import { type Directory, locateDirectory } from './locate.js';
import type { ZipRecord } from './record.js';

export function* openZip(source: Source, context: ReadContext, names: NameDecoder): Steps<IndexedReader<ZipRecord>> {
  const { bytes, directory } = yield* findDirectory(yield* source.randomAccess(), context);
  return {
    hasIndex: true,
    list: (admit) => listZip(bytes, directory, context, names, admit),
    checkReadable: (record) => checkReadable(record, context),
    deliver: (items, sink) => deliverZip(bytes, context, items, sink),
    content: (record) => zipContent(bytes, record, context),
  };
}

/** For any part of a split zip, the bytes are those of the whole set. */
function* findDirectory(
  bytes: RandomAccess,
  context: ReadContext,
): Steps<{ bytes: RandomAccess; directory: Directory }> {
  const found = yield* locateDirectory(bytes, context);
  if ('start' in found) return { bytes, directory: found };
  return yield* (require('./split.js') as typeof import('./split.js')).joinSplitZip(bytes, found, context);
}
