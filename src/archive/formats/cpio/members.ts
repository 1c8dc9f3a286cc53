import { crc32 } from 'node:zlib';
import { formatBytes } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { spoolLimit } from '../../api/limits.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { Source } from '../../source/source.js';
import { describeAttributes } from '../blocks/attributes.js';
import { checkLinkLength } from '../format.js';
import {
  cutShort,
  invalidHeader,
  type Member,
  type Members,
  skipPadding,
  takeExactly,
  textOf,
} from '../sequential/members.js';
import { HardLinks } from './hard-links.js';
import { type CpioHeader, parseHeader, type Variant, variantOf } from './header.js';

/** The name of the empty member that ends an archive. */
const TRAILER = 'TRAILER!!!';
/** How much of their content two names must share, beside inode, size, mode and time, to count as one file. */
const COMPARED_BYTES: number = 64 << 10;
/** Fewer bytes after the end cannot be another archive. */
const SMALLEST_ARCHIVE = 32;

export class CpioMembers implements Members {
  readonly bytes: ByteReader;
  readonly leastSize: number;
  unreadFrom: number | undefined;
  readonly #context: ReadContext;
  readonly #variant: Variant;
  readonly #hardLinks: HardLinks;
  /** Members that have been read but not yet returned, the next one last. */
  #ready: Member[] = [];
  #contentEnd = 0;
  #count = 0;
  #hasEnded = false;

  constructor(source: Source, context: ReadContext) {
    const variant = variantOf(source.head);
    if (!variant) throw context.corrupt('the first header of its cpio archive is invalid or cut short');
    this.bytes = new ByteReader(source.stream(), context.signal);
    this.leastSize = variant.headerSize;
    this.#context = context;
    this.#variant = variant;
    this.#hardLinks = new HardLinks(context);
  }

  *next(): Steps<Member | undefined> {
    while (this.#ready.length === 0 && !this.#hasEnded) this.#ready = (yield* this.#readMember()).reverse();
    return this.#ready.pop();
  }

  /** Reads one header, and returns the members that it makes ready: none, or a file and then its hard links. */
  *#readMember(): Steps<Member[]> {
    const { bytes } = this;
    const context = this.#context;
    const start = yield* this.#skipToAligned(this.#contentEnd);
    const header = parseHeader(yield* takeExactly(bytes, this.#variant.headerSize, context), this.#variant);
    const nameField = header && (yield* takeExactly(bytes, header.nameSize, context));
    if (!header || nameField?.at(-1) !== 0) throw invalidHeader(start, context);
    const name = textOf(nameField);
    const { size, mtime, byteSum } = header;
    this.#contentEnd = (yield* this.#skipToAligned(bytes.position)) + size;
    if (name === TRAILER && size === 0) {
      this.#hasEnded = true;
      yield* this.#readToEnd();
      return this.#hardLinks.rest();
    }

    // Counted here too, since the policy does not see the hard links that are still waiting for their content.
    if (++this.#count > context.limits.maxEntries)
      throw context.overLimit('maxEntries', `has at least ${this.#count} entries`);
    const { type, mode } = describeAttributes(header.mode);
    const member: Member = { name, linkName: '', type, mode, size, mtime, byteSum };
    if (type === 'symlink') {
      checkLinkLength(name, size, context);
      member.linkName = textOf(yield* takeExactly(bytes, size, context));
    }
    if (type !== 'file' || header.links < 2) return [member];
    return this.#hardLinks.add(member, header, yield* this.#fingerprintOf(header));
  }

  *#fingerprintOf({ size, mode, mtime }: CpioHeader): Steps<string | undefined> {
    if (size === 0 && this.#variant.storesContentOnce) return undefined;
    return [size, mode, mtime, crc32(yield* this.bytes.peek(Math.min(size, COMPARED_BYTES)))].join();
  }

  *#skipToAligned(position: number): Steps<number> {
    const { alignment } = this.#variant;
    const aligned = Math.ceil(position / alignment) * alignment;
    if (!this.bytes.skipIfReady(aligned) && !(yield* this.bytes.skipTo(aligned))) throw cutShort(this.#context);
    return aligned;
  }

  /** A compression keeps its checksum at the very end. Like `cpio`, this extracts nothing that follows the trailer. */
  *#readToEnd(): Steps {
    const { bytes } = this;
    const context = this.#context;
    if (yield* skipPadding(bytes, context)) return;
    const start = bytes.position;
    if (yield* bytes.skipTo(start + spoolLimit(context.limits)))
      throw context.overLimit('maxBytes', `holds at least ${formatBytes(bytes.position)}`);
    if (bytes.position - start >= SMALLEST_ARCHIVE) this.unreadFrom = start;
  }
}
