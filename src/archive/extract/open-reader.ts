import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { fileNameOf } from '../api/file-name.js';
import { codecFor, MOST_LAYERS } from '../codecs/table.js';
import type { Reader } from '../formats/format.js';
import { NameDecoder } from '../formats/names/decoder.js';
import { formatFor, tar } from '../formats/table.js';
import { openSource } from '../source/open-source.js';
import type { Source } from '../source/source.js';

interface OpenedReader {
  reader: Reader;
  source: Source;
}

const COMPRESSED_NAME = /^(.+)\.(?:gz|xz|bz2|zst)(?:\.\d{3})?$/is;
/** Matches `a.tar`, and also `a.tar.gz`, which is what remains of `a.tar.gz.gz`. */
const TAR_NAME = /\.(tar|tgz|txz|tbz2?|tzst)(\.(gz|xz|bz2|zst|z|lz|lzma))*$/i;
/** The compressions in which programs are published. The signatures of the rest are short enough to match by chance. */
const UNDONE_BY_AS_FILE: string[] = ['gzip', 'xz', 'Zstandard', 'bzip2'];

/**
 * Opens the source, peels off its compressions, and opens the format that is inside.
 * With `mustRepeat`, a stream is spooled, so that entries can be read again later.
 */
export function* openReader(context: ReadContext, mustRepeat: boolean): Steps<OpenedReader> {
  const { asFile } = context.call;
  const names = new NameDecoder(context);
  let source = yield* openSource(context);
  // These callbacks are shown each entry's size. For a lone file, finding that takes a pass of its own.
  const showsSize = Boolean(context.options.filter ?? context.options.map);
  if (asFile) {
    if (showsSize) yield* source.randomAccess();
    const codec = codecFor(source.head);
    if (codec && UNDONE_BY_AS_FILE.includes(codec.name)) source = yield* source.decodedBy(codec);
    return openLoneFile(source, asFile.name, showsSize, context);
  }
  if (source.head.length === 0)
    throw context.error('ERR_ARCHIVE_FORMAT', 'is empty (0 bytes). Check how it was made or downloaded.');
  const loneName = loneFileName(context);
  const needsLoneSize = loneName !== undefined && (mustRepeat || showsSize);
  for (let layers = 0; ; layers++) {
    const format = formatFor(source);
    if (format !== tar && layers > 0 && loneName !== undefined)
      return openLoneFile(source, loneName, needsLoneSize, context);
    const codec = format ? undefined : codecFor(source.head);
    if (codec && layers === MOST_LAYERS) {
      const problem = `is compressed more than ${MOST_LAYERS} times over`;
      throw context.error('ERR_ARCHIVE_LIMIT', `${problem}. Decompress it first.`);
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

function openLoneFile(source: Source, name: string, needsSizeFirst: boolean, context: ReadContext): OpenedReader {
  const { loneFileReader } = require('../formats/lone-file.js') as typeof import('../formats/lone-file.js');
  return { reader: loneFileReader(source, name, needsSizeFirst, context), source };
}

/** A lone file is a compressed file that holds no tar. Its one entry is named after it: `data.csv` for `data.csv.gz`. */
function loneFileName({ call: { kind, source }, fileName = '' }: ReadContext): string | undefined {
  // An address such as /latest names no file, but the one that it redirects to may.
  const redirectedName = kind === 'download' ? fileNameOf({ url: source.finalUrl }) : undefined;
  const name = (COMPRESSED_NAME.exec(fileName) ?? COMPRESSED_NAME.exec(redirectedName ?? ''))?.[1];
  return name === undefined || name === '.' || name === '..' || TAR_NAME.test(name) ? undefined : name;
}
