import type { Steps } from '../../runtime/steps.js';
import type { ArchiveCall } from '../api/arguments.js';
import type { ReadContext } from '../api/context.js';
import { fileNameOf } from '../api/file-name.js';
import { codecFor, MOST_LAYERS } from '../codecs/table.js';
import type { Reader } from '../formats/format.js';
import { NameDecoder } from '../formats/names/decoder.js';
import { formatFor, tar } from '../formats/table.js';
import { openSource } from '../source/open-source.js';
import type { Source } from '../source/source.js';

export interface OpenedReader {
  reader: Reader;
  source: Source;
}

const COMPRESSED_NAME = /^(.+)\.(?:gz|xz|bz2|zst)(?:\.\d{3})?$/is;
/** Also when it has been compressed before. */
const TAR_NAME = /\.(tar|tgz|txz|tbz2?|tzst)(\.(gz|xz|bz2|zst|z|lz|lzma))*$/i;

/**
 * Opens the source, peels off its compressions, and opens the format that is inside.
 * With `mustRepeat`, a stream is spooled, so that entries can be read again later.
 */
export function* openReader(call: ArchiveCall, context: ReadContext, mustRepeat: boolean): Steps<OpenedReader> {
  const names = new NameDecoder(context);
  let source = yield* openSource(call, context);
  if (source.head.length === 0)
    throw context.error('ERR_ARCHIVE_FORMAT', 'is empty (0 bytes). Check how it was made or downloaded.');
  const loneName = loneFileName(call, context);
  const needsLoneSize =
    loneName !== undefined && (mustRepeat || Boolean(context.options.filter ?? context.options.map));
  for (let layers = 0; ; layers++) {
    const format = formatFor(source);
    if (format !== tar && layers > 0 && loneName !== undefined) {
      const { loneFileReader } = require('../formats/lone-file.js') as typeof import('../formats/lone-file.js');
      return { reader: loneFileReader(source, loneName, needsLoneSize, context), source };
    }
    const codec = format ? undefined : codecFor(source.head);
    if (codec && layers === MOST_LAYERS) {
      throw context.error(
        'ERR_ARCHIVE_LIMIT',
        `is compressed more than ${MOST_LAYERS} times over. Decompress it first.`,
      );
    }
    if (!format && !codec) {
      const { openUnmarked } = require('../formats/unmarked.js') as typeof import('../formats/unmarked.js');
      return { reader: yield* openUnmarked(source, context, names), source };
    }
    if ((mustRepeat || needsLoneSize) && !source.canRepeat) yield* source.randomAccess();
    if (format) return { reader: yield* format.open(source, context, names), source };
    if (codec) source = yield* source.decodedBy(codec);
  }
}

/** The name of the one entry, should the source be a compressed file that holds no tar. */
function loneFileName({ kind, source }: ArchiveCall, { fileName = '' }: ReadContext): string | undefined {
  // An address such as /latest names no file, but the one that it redirects to may.
  const redirectedName = kind === 'download' ? fileNameOf({ url: source.finalUrl }) : undefined;
  const name = (COMPRESSED_NAME.exec(fileName) ?? COMPRESSED_NAME.exec(redirectedName ?? ''))?.[1];
  return name === undefined || name === '.' || name === '..' || TAR_NAME.test(name) ? undefined : name;
}
