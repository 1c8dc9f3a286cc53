import { crc32 } from 'node:zlib';
import { formatBytes } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { spoolLimit } from '../../api/limits.js';
import type { Source } from '../../source/source.js';
import { describeAttributes } from '../attributes.js';
import { checkLinkLength } from '../format.js';
import { invalidHeader, type Member, Members } from '../sequential/members.js';
import { readText } from '../tar/header.js';
import { HardLinks } from './hard-links.js';
import { type CpioHeader, parseHeader, type Variant, variantOf } from './header.js';

/** The name of the empty member that ends an archive. */
const TRAILER = 'TRAILER!!!';
/** How much of their content two names must share, beside inode, size, mode and time, to count as one file. */
const COMPARED_BYTES: number = 64 << 10;
/** Fewer bytes after the end cannot be another archive. */
const SMALLEST_ARCHIVE = 32;

export class CpioMembers extends Members {
  readonly leastSize: number;
  readonly #variant: Variant;
  readonly #hardLinks: HardLinks;
  /** Members that have been read but not yet returned, the next one last. */
  #ready: Member[] = [];
  #contentEnd = 0;
  #count = 0;
  #hasEnded = false;

  constructor(source: Source, context: ReadContext) {
    super(source, context);
    const variant = variantOf(source.head);
    if (!variant) throw context.corrupt('the first header of its cpio archive is invalid or cut short');
    this.leastSize = variant.headerSize;
    this.#variant = variant;
    this.#hardLinks = new HardLinks(context);
  }

  *next(): Steps<Member | undefined> {
    while (this.#ready.length === 0 && !this.#hasEnded) this.#ready = (yield* this.#readMember()).reverse();
    return this.#ready.pop();
  }

  /** Reads one header, and returns the members that it makes ready: none, or a file and then its hard links. */
  *#readMember(): Steps<Member[]> {
    const { bytes, context } = this;
    const { alignment, headerSize } = this.#variant;
    const start = yield* this.skipTo(this.#contentEnd, alignment);
    const header = parseHeader(yield* this.take(headerSize), this.#variant);
    const nameField = header && (yield* this.take(header.nameSize));
    if (!header || nameField?.at(-1) !== 0) throw invalidHeader(start, context);
    const name = readText(nameField);
    const { size, mtime, byteSum } = header;
    this.#contentEnd = (yield* this.skipTo(bytes.position, alignment)) + size;
    if (name === TRAILER && size === 0) {
      this.#hasEnded = true;
      yield* this.#readToEnd();
      return this.#hardLinks.rest();
    }

    // Counted here too, since the policy does not see the hard links that are still waiting for their content.
    context.checkMaxEntries(++this.#count);
    const { type, mode } = describeAttributes(header.mode);
    const member: Member = { name, linkName: '', type, mode, size, mtime, byteSum };
    if (type === 'symlink') {
      checkLinkLength(name, size, context);
      member.linkName = readText(yield* this.take(size));
    }
    if (type !== 'file' || header.links < 2) return [member];
    return this.#hardLinks.add(member, header, yield* this.#fingerprintOf(header));
  }

  *#fingerprintOf({ size, mode, mtime }: CpioHeader): Steps<string | undefined> {
    if (size === 0 && this.#variant.storesContentOnce) return undefined;
    return [size, mode, mtime, crc32(yield* this.bytes.peek(Math.min(size, COMPARED_BYTES)))].join();
  }

  /** Reads on to the very end, where a compression keeps its checksum. As in `cpio`, nothing there is extracted. */
  *#readToEnd(): Steps {
    const { bytes, context } = this;
    if (yield* this.skipPadding()) return;
    const start = bytes.position;
    if (yield* bytes.skipTo(start + spoolLimit(context.limits)))
      throw context.overLimit('maxBytes', `holds at least ${formatBytes(bytes.position)}`);
    if (bytes.position - start >= SMALLEST_ARCHIVE) this.unreadFrom = start;
  }
}
