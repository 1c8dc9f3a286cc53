import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import type { Source } from '../../source/source.js';
import type { IndexedReader } from '../format.js';
import type { NameDecoder } from '../names/decoder.js';
import { checkReadable, zipContent } from './content.js';
import { deliverZip } from './deliver.js';
import { listZip } from './entries.js';
import { locateDirectory } from './locate.js';
import type { ZipRecord } from './record.js';

export function* openZip(source: Source, context: ReadContext, names: NameDecoder): Steps<IndexedReader<ZipRecord>> {
  const given = yield* source.randomAccess();
  const found = yield* locateDirectory(given, context);
  // For any part of a split zip, `bytes` are those of the whole set.
  const { bytes, directory } =
    'start' in found
      ? { bytes: given, directory: found }
      : yield* (require('./split.js') as typeof import('./split.js')).joinSplitZip(given, found, context);
  return {
    hasIndex: true,
    list: (admit) => listZip(bytes, directory, context, names, admit),
    checkReadable: (record) => checkReadable(record, context),
    deliver: (items, sink) => deliverZip(bytes, context, items, sink),
    content: (record) => zipContent(bytes, record, context),
  };
}
