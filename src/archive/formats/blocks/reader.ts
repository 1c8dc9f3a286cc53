import { formatBytes, quote } from '../../../base/text.js';
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { spoolLimit } from '../../api/limits.js';
import { passwordFor } from '../../engine/errors.js';
import { ByteReader } from '../../source/byte-reader.js';
import { atOnce, type ByteStream, readAll } from '../../source/byte-stream.js';
import { StreamRanges } from '../../source/stream-ranges.js';
import { targetInReparseData } from '../attributes.js';
import { checkLinkLength, type IndexedReader, type Sink, SMALL_ENTRY, type Taken, usualMode } from '../format.js';
import type { NameDecoder } from '../names/decoder.js';
import { checkedReads, visitContents } from './contents.js';
import type { Block, BlockArchive, BlockEntry } from './types.js';

/** A block is decoded into a spool if a link lies at least this far into it, up to `MOST_SPOOLED` for all blocks. */
const WORTH_SPOOLING: number = 4 << 20;
const MOST_SPOOLED: number = 512 << 20;
const NO_CONTENT: ByteStream = { next: () => atOnce(undefined), close() {} };

/** The reader for 7z and RAR. */
export class BlockReader implements IndexedReader<BlockEntry> {
  readonly hasIndex = true;
  readonly #archive: BlockArchive;
  readonly #context: ReadContext;
  readonly #names: NameDecoder;
  readonly #ranges: StreamRanges;

  constructor(archive: BlockArchive, context: ReadContext, names: NameDecoder) {
    this.#archive = archive;
    this.#context = context;
    this.#names = names;
    this.#ranges = new StreamRanges(context);
  }

  *list(admit: (entry: BlockEntry) => void): Steps {
    const { entries } = this.#archive;
    yield* this.#names.decodeNames(entries.filter(({ isNameRaw }) => isNameRaw));
    yield* this.#readLinkTargets();
    for (const entry of entries) {
      if (entry.linkTarget !== undefined) {
        checkLinkLength(entry.name, entry.linkTarget.length, this.#context);
        entry.linkTarget = this.#names.decode(entry.linkTarget, entry.madeOnUnix);
      }
      if (entry.type === 'directory') entry.size = 0;
      entry.mode ||= usualMode(entry.type);
      admit(entry);
      if (sliceIsOver()) yield 0;
    }
  }

  checkReadable({ name, content, linkTarget }: BlockEntry): void {
    if (!content || linkTarget !== undefined) return;
    const { unsupportedMethod, isEncrypted } = content.block;
    if (unsupportedMethod) {
      const problem = `stores ${quote(name)} with ${unsupportedMethod}, which tempscope does not read.`;
      throw this.#context.error('ERR_ARCHIVE_UNSUPPORTED', problem, name);
    }
    if (isEncrypted) passwordFor(quote(name), this.#context, name);
  }

  *deliver<T extends Taken<BlockEntry>>(items: readonly T[], sink: Sink<T>): Steps {
    const seen = new Set<unknown>();
    const originals: T[] = [];
    const others: T[] = [];
    for (const item of items) {
      if (!item.needsContent) continue;
      const { content } = item.raw;
      (content && !seen.has(content) ? originals : others).push(item);
      seen.add(content);
    }
    function* deliverFile(item: T, content: ByteStream): Steps {
      if (item.raw.size > SMALL_ENTRY) yield* sink.stream(item, content);
      else yield* sink.batch([{ item, start: 0 }], yield* readAll(content));
    }
    yield* visitContents(originals, this.#decode, this.#context, deliverFile);
    // Empty files, and those that RAR stores as a copy of another.
    for (const item of others) {
      yield* deliverFile(item, yield* this.content(item.raw));
      if (sliceIsOver()) yield 0;
    }
  }

  *content(entry: BlockEntry): Steps<ByteStream> {
    if (!entry.content) return NO_CONTENT;
    const { block, offset } = entry.content;
    const decode = (): ByteStream => this.#decode([block]);
    const range = entry.size === block.size ? decode() : yield* this.#ranges.read(block, decode, offset, entry.size);
    return { next: checkedReads(entry, new ByteReader(range), 0, this.#context), close: () => range.close() };
  }

  readonly #decode = (blocks: Block[]): ByteStream => blocks[0]?.spooled?.() ?? this.#archive.decode(blocks);

  /** Listing a link takes its target, and 7z and RAR 4 store that as the link's content. */
  *#readLinkTargets(): Steps {
    const archive = this.#archive;
    const context = this.#context;
    const links: { raw: BlockEntry }[] = [];
    /** How far into each block its last link lies. */
    const needed = new Map<Block, number>();
    for (const raw of archive.entries) {
      if (raw.type !== 'symlink' || raw.linkTarget !== undefined) continue;
      if (!raw.content) throw context.corrupt(`the link ${quote(raw.name)} has no target`, raw.name);
      // Reparse data holds the target twice, in UTF-16. The exact length is checked once the target is known.
      checkLinkLength(raw.name, raw.size / 4, context);
      // A link that cannot be decoded can still be listed or filtered out. Extracting it fails in `checkReadable`.
      const { block, offset } = raw.content;
      if (block.unsupportedMethod || (block.isEncrypted && context.options.password === undefined)) continue;
      links.push({ raw });
      needed.set(block, offset);
    }
    const targetBytes = links.reduce((sum, { raw }) => sum + raw.size, 0);
    context.checkEntryCount(archive.entries.length, targetBytes);
    // The policy has counted no bytes yet. Without this check, a link at the end of a bomb would have it all decoded.
    const toSkip = [...needed.values()].reduce((sum, offset) => sum + offset, 0);
    const mostToSkip = Math.max(spoolLimit(context.limits), context.options.filter ? spoolLimit() : 0);
    if (toSkip > mostToSkip) throw context.overLimit('maxBytes', `holds at least ${formatBytes(toSkip)}`);

    // A solid block with a link late in it is spooled now. Otherwise most of it would be decoded again for its files.
    let room = MOST_SPOOLED;
    for (const [block, offset] of needed) {
      if (offset < Math.max(block.size / 4, WORTH_SPOOLING) || block.size > room) continue;
      room -= block.size;
      block.spooled = yield* this.#ranges.keep(block, () => archive.decode([block]));
      if (block.spooled) block.canShareRun = false;
    }

    yield* visitContents(links, this.#decode, context, function* ({ raw }, content) {
      const stored = yield* readAll(content);
      raw.linkTarget = raw.hasReparseData ? targetInReparseData(stored) : stored.toString('latin1');
      if (raw.linkTarget === undefined) raw.type = 'file';
    });
  }
}
