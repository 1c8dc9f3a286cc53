import type { ReadContext } from '../api/context.js';
import { codecFor } from '../codecs/table.js';
import { atOnce } from '../source/byte-stream.js';
import type { Compressed, Source } from '../source/source.js';
import { variantOf } from './cpio/header.js';
import type { Format } from './format.js';
import { otherFormat } from './not-an-archive.js';
import type { Members } from './sequential/members.js';
import { hasAt, RAR_MAGIC, SEVEN_ZIP_MAGIC } from './signatures.js';
import { checksumHolds, TAR_BLOCK } from './tar/header.js';
import { openZip } from './zip/open.js';

function startingWith(...signatures: string[]): Format['bid'] {
  return ({ head }) => (signatures.some((each) => hasAt(head, 0, each)) ? 'sure' : undefined);
}

/** Opens a format that is a row of members. `load` gives the class that reads its headers. */
function byMembers(load: () => new (source: Source, context: ReadContext) => Members): Format['open'] {
  return (source, context, names) => {
    const { MemberReader } = require('./sequential/reader.js') as typeof import('./sequential/reader.js');
    return atOnce(new MemberReader(source, () => new (load())(source, context), context, names));
  };
}

/** Opens the archive inside a package, which may be compressed. `load` gives the function that cuts it out. */
function byPayload(name: string, format: Format, load: () => Compressed['codec']['decode']): Format['open'] {
  return function* (source, context, names) {
    const stored = yield* source.decodedBy({ name, decode: load() });
    const codec = formatFor(stored) ? undefined : codecFor(stored.head);
    const payload = codec ? yield* stored.decodedBy(codec) : stored;
    const other = formatFor(payload) ? undefined : otherFormat(payload.head);
    if (!other) return yield* format.open(payload, context, names);
    throw context.error('ERR_ARCHIVE_UNSUPPORTED', `is ${name} that holds ${other}. tempscope does not read that.`);
  };
}

export const tar: Format = {
  bid({ head }) {
    if (head.length >= TAR_BLOCK && checksumHolds(head)) return 'sure';
    // The magic alone still counts, so that a damaged tar is called damaged.
    return /^ustar[\0 ]/.test(head.toString('latin1', 257, 263)) ? 'likely' : undefined;
  },
  open: byMembers(() => (require('./tar/members.js') as typeof import('./tar/members.js')).TarMembers),
};

export const zip: Format = {
  // An entry, the end record of an empty zip, and the two marks that tools for split zips put first.
  bid: startingWith('PK\x03\x04', 'PK\x05\x06', 'PK\x07\x08', 'PK00PK'),
  open: openZip,
};

export const sevenZip: Format = {
  bid: (source) => (source.decodedFrom ? undefined : startingWith(SEVEN_ZIP_MAGIC)(source)),
  open: (...given) => (require('./seven-zip/open.js') as typeof import('./seven-zip/open.js')).openSevenZip(...given),
};

export const rar: Format = {
  bid: (source) => (source.decodedFrom ? undefined : startingWith(RAR_MAGIC)(source)),
  open: (...given) => (require('./rar/open.js') as typeof import('./rar/open.js')).openRar(...given),
};

const ar: Format = {
  bid: startingWith('!<arch>\n'),
  open: byMembers(() => (require('./ar/members.js') as typeof import('./ar/members.js')).ArMembers),
};

const cpio: Format = {
  bid({ head }) {
    if (variantOf(head)) return 'sure';
    // A first header that is damaged or cut short, but no text that starts with the same digits.
    return /^07070[127]([\da-f]*$|.*\0)/is.test(head.toString('latin1', 0, 512)) ? 'likely' : undefined;
  },
  open: byMembers(() => (require('./cpio/members.js') as typeof import('./cpio/members.js')).CpioMembers),
};

const deb: Format = {
  bid: startingWith('!<arch>\ndebian-binary ', '!<arch>\ndebian-binary/'),
  open: byPayload('a Debian package', tar, () => (require('./ar/deb.js') as typeof import('./ar/deb.js')).debPayload),
};

const rpm: Format = {
  bid: startingWith('\xed\xab\xee\xdb'),
  open: byPayload('an RPM package', cpio, () => (require('./rpm.js') as typeof import('./rpm.js')).rpmPayload),
};

/** Among equal bids, the first row wins. */
const FORMATS: readonly Format[] = [tar, zip, sevenZip, rar, deb, ar, rpm, cpio];

/** The format with the best bid. If there is none, the source is compressed or is left to `openUnmarked`. */
export function formatFor(source: Source): Format | undefined {
  const firstThatIs = (bid: 'sure' | 'likely'): Format | undefined => FORMATS.find((each) => each.bid(source) === bid);
  return firstThatIs('sure') ?? (codecFor(source.head) ? undefined : firstThatIs('likely'));
}
