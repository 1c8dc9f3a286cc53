// The formats that are known by their first bytes. All but zip load on first use.
import { codecFor } from '../codecs/table.js';
import { atOnce } from '../source/byte-stream.js';
import type { Source } from '../source/source.js';
import type { Format } from './format.js';
import { checksumHolds, TAR_BLOCK } from './tar/header.js';
import { openZip } from './zip/open.js';

export const SEVEN_ZIP_MAGIC = '7z\xbc\xaf\x27\x1c';
/** RAR 4 and RAR 5 differ in what follows. */
export const RAR_MAGIC = 'Rar!\x1a\x07';

function startingWith(...signatures: string[]): Format['bid'] {
  return ({ head }) =>
    signatures.some((each) => head.toString('latin1', 0, each.length) === each) ? 'sure' : undefined;
}

export const tar: Format = {
  bid({ head }) {
    if (head.length >= TAR_BLOCK && checksumHolds(head)) return 'sure';
    // The magic alone still counts, so that a damaged tar is called damaged.
    return /^ustar[\0 ]/.test(head.toString('latin1', 257, 263)) ? 'likely' : undefined;
  },
  open(source, context, names) {
    const { TarReader } = require('./sequential/reader.js') as typeof import('./sequential/reader.js');
    return atOnce(new TarReader(source, context, names));
  },
};

export const zip: Format = {
  // An entry, the end record of an empty zip, and the two marks that tools for split zips put first.
  bid: startingWith('PK\x03\x04', 'PK\x05\x06', 'PK\x07\x08', 'PK00PK'),
  open: openZip,
};

export const sevenZip: Format = {
  bid: (source) => (source.decodedFrom ? undefined : startingWith(SEVEN_ZIP_MAGIC)(source)),
  *open(source, context, names) {
    context.requireAsync('is a 7z archive');
    const { openSevenZip } = require('./seven-zip/open.js') as typeof import('./seven-zip/open.js');
    return yield* openSevenZip(yield* source.randomAccess(), context, names);
  },
};

export const rar: Format = {
  bid: (source) => (source.decodedFrom ? undefined : startingWith(RAR_MAGIC)(source)),
  *open(source, context, names) {
    context.requireAsync('is a RAR archive');
    const { openRar } = require('./rar/open.js') as typeof import('./rar/open.js');
    return yield* openRar(yield* source.randomAccess(), context, names);
  },
};

/** Among equal bids, the first row wins. */
const FORMATS: readonly Format[] = [tar, zip, sevenZip, rar];

/** The format with the best bid. If there is none, the source is compressed or is left to `openUnmarked`. */
export function formatFor(source: Source): Format | undefined {
  const bids = FORMATS.map((format) => format.bid(source));
  return FORMATS[bids.indexOf('sure')] ?? (codecFor(source.head) ? undefined : FORMATS[bids.indexOf('likely')]);
}
