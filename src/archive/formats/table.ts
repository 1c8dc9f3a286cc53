// The formats that are known by their first bytes. All but zip load on first use.
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { codecFor } from '../codecs/table.js';
import { atOnce } from '../source/byte-stream.js';
import type { Compressed, Source } from '../source/source.js';
import { variantOf } from './cpio/header.js';
import type { Format } from './format.js';
import { otherFormat } from './not-an-archive.js';
import type { Members } from './sequential/members.js';
import { checksumHolds, TAR_BLOCK } from './tar/header.js';
import { openZip } from './zip/open.js';

export const SEVEN_ZIP_MAGIC = '7z\xbc\xaf\x27\x1c';
/** RAR 4 and RAR 5 differ in what follows. */
export const RAR_MAGIC = 'Rar!\x1a\x07';

function startingWith(...signatures: string[]): Format['bid'] {
  return ({ head }) =>
    signatures.some((each) => head.toString('latin1', 0, each.length) === each) ? 'sure' : undefined;
}

/** Opens a format that is a row of members. `startPass` reads its headers from the start. */
function byMembers(startPass: (source: Source, context: ReadContext) => Members): Format['open'] {
  return (source, context, names) => {
    const { MemberReader } = require('./sequential/reader.js') as typeof import('./sequential/reader.js');
    return atOnce(new MemberReader(source, () => startPass(source, context), context, names));
  };
}

export const tar: Format = {
  bid({ head }) {
    if (head.length >= TAR_BLOCK && checksumHolds(head)) return 'sure';
    // The magic alone still counts, so that a damaged tar is called damaged.
    return /^ustar[\0 ]/.test(head.toString('latin1', 257, 263)) ? 'likely' : undefined;
  },
  open: byMembers((source, context) => {
    const { TarMembers } = require('./tar/members.js') as typeof import('./tar/members.js');
    return new TarMembers(source, context);
  }),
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

const ar: Format = {
  bid: startingWith('!<arch>\n'),
  open: byMembers((source, context) => {
    const { ArMembers } = require('./ar/members.js') as typeof import('./ar/members.js');
    return new ArMembers(source.stream(), context);
  }),
};

const cpio: Format = {
  bid({ head }) {
    if (variantOf(head)) return 'sure';
    // A first header that is damaged or cut short, but no text that starts with the same digits.
    return /^07070[127]([\da-f]*$|.*\0)/is.test(head.toString('latin1', 0, 512)) ? 'likely' : undefined;
  },
  open: byMembers((source, context) => {
    const { CpioMembers } = require('./cpio/members.js') as typeof import('./cpio/members.js');
    return new CpioMembers(source, context);
  }),
};

const deb: Format = {
  bid: startingWith('!<arch>\ndebian-binary ', '!<arch>\ndebian-binary/'),
  *open(source, context, names) {
    const { debPayload } = require('./ar/deb.js') as typeof import('./ar/deb.js');
    const payload = yield* payloadOf(source, { name: 'a Debian package', decode: debPayload }, context);
    return yield* tar.open(payload, context, names);
  },
};

const rpm: Format = {
  bid: startingWith('\xed\xab\xee\xdb'),
  *open(source, context, names) {
    const { rpmPayload } = require('./rpm/payload.js') as typeof import('./rpm/payload.js');
    const payload = yield* payloadOf(source, { name: 'an RPM package', decode: rpmPayload }, context);
    return yield* cpio.open(payload, context, names);
  },
};

/** A package's payload without its compression, if it has one. `unwrap` cuts it out of the package. */
function* payloadOf(source: Source, unwrap: Compressed['codec'], context: ReadContext): Steps<Source> {
  const stored = yield* source.decodedBy(unwrap);
  const codec = formatFor(stored) ? undefined : codecFor(stored.head);
  const payload = codec ? yield* stored.decodedBy(codec) : stored;
  const other = formatFor(payload) ? undefined : otherFormat(payload.head);
  if (!other) return payload;
  throw context.error(
    'ERR_ARCHIVE_UNSUPPORTED',
    `is ${unwrap.name} that holds ${other}. tempscope does not read that.`,
  );
}

/** Among equal bids, the first row wins. */
const FORMATS: readonly Format[] = [tar, zip, sevenZip, rar, deb, ar, rpm, cpio];

/** The format with the best bid. If there is none, the source is compressed or is left to `openUnmarked`. */
export function formatFor(source: Source): Format | undefined {
  const bids = FORMATS.map((format) => format.bid(source));
  return FORMATS[bids.indexOf('sure')] ?? (codecFor(source.head) ? undefined : FORMATS[bids.indexOf('likely')]);
}
