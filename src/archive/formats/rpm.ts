// An RPM package is a lead, a signature, a header, and then a cpio of the files to install.
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { ByteReader } from '../source/byte-reader.js';
import type { ByteStream } from '../source/byte-stream.js';
import { cutShort, invalidHeader } from './sequential/members.js';

const LEAD_SIZE = 96;
const HEADER_MAGIC = 0x8eade801;
const HEADER_START_SIZE = 16;
const TAG_SIZE = 16;
/** What rpm itself accepts. */
const LARGEST_HEADER: number = 256 << 20;

/** The bytes of the cpio, still compressed. */
export function rpmPayload(input: ByteStream, context: ReadContext): ByteStream {
  const bytes = new ByteReader(input, context.signal);

  /** The signature has the same form as the header. Returns where it ends. */
  function* endOfHeaderAt(position: number): Steps<number> {
    yield* bytes.skipTo(position);
    const start = yield* bytes.take(HEADER_START_SIZE);
    if (start.length < HEADER_START_SIZE) throw cutShort(context);
    const size = start.readUInt32BE(8) * TAG_SIZE + start.readUInt32BE(12);
    if (start.readUInt32BE(0) !== HEADER_MAGIC || size > LARGEST_HEADER) throw invalidHeader(position, context);
    return bytes.position + size;
  }

  return {
    *next(): Steps<Buffer | undefined> {
      if (bytes.position === 0) {
        const signatureEnd = yield* endOfHeaderAt(LEAD_SIZE);
        const headerEnd = yield* endOfHeaderAt(Math.ceil(signatureEnd / 8) * 8);
        if (!(yield* bytes.skipTo(headerEnd))) throw cutShort(context);
      }
      return yield* bytes.next();
    },
    close: () => bytes.close(),
  };
}
