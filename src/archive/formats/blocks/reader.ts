import { formatBytes, quote } from '../../../base/text.js';
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { spoolLimit } from '../../api/limits.js';
import { passwordFor } from '../../engine/errors.js';
import { atOnce, type ByteStream, readAll } from '../../source/byte-stream.js';
import { StreamRanges } from '../../source/stream-ranges.js';
import { checkLinkLength, type IndexedReader, type Sink, type Taken, usualMode } from '../format.js';
import { asUtf8, type NameDecoder } from '../names/decoder.js';
import { type ContentSink, checkedContent, deliverContents, type Wanted } from './contents.js';
import type { Block, BlockArchive, BlockEntry } from './types.js';

/** A block is decoded into a spool if a link lies at least this far into it, up to `MOST_SPOOLED` for all blocks. */
const WORTH_SPOOLING: number = 4 << 20;
const MOST_SPOOLED: number = 512 << 20;
const NO_CONTENT: ByteStream = { next: () => atOnce(undefined), close() {} };

/** The reader for 7z and RAR. */
export class BlockReader<B extends Block> implements IndexedReader<BlockEntry<B>> {
  readonly hasIndex = true;
  readonly #archive: BlockArchive<B>;
  readonly #context: ReadContext;
  readonly #names: NameDecoder;
  readonly #ranges: StreamRanges;
  /** The blocks that have been decoded into a spool, each with the way to read it. */
  readonly #spooled = new Map<B, () => ByteStream>();

  constructor(archive: BlockArchive<B>, context: ReadContext, names: NameDecoder) {
    const spooled = this.#spooled;
    this.#archive = {
      entries: archive.entries,
      canShareRun: (block) => !spooled.has(block) && archive.canShareRun(block),
      decode: (blocks) => spooled.get(blocks[0] as B)?.() ?? archive.decode(blocks),
      linkTargetIn: (content, entry) => archive.linkTargetIn(content, entry),
    };
    this.#context = context;
    this.#names = names;
    this.#ranges = new StreamRanges(context);
  }

  *list(admit: (entry: BlockEntry<B>) => void): Steps {
    const { entries } = this.#archive;
    const legacyNames = entries.filter(({ name, isNameRaw }) => isNameRaw && asUtf8(name) === undefined);
    this.#names.guessFrom(
      legacyNames.map(({ name }) => name),
      legacyNames.every(({ madeOnUnix }) => madeOnUnix),
    );
    for (const entry of entries) {
      if (entry.isNameRaw) entry.name = this.#decode(entry.name);
      if (sliceIsOver()) yield 0;
    }
    yield* this.#readLinkTargets();
    for (const entry of entries) {
      if (entry.linkTarget !== undefined) {
        checkLinkLength(entry.name, entry.linkTarget.length, this.#context);
        if (asUtf8(entry.linkTarget) === undefined) this.#names.guessFrom([entry.linkTarget], entry.madeOnUnix);
        entry.linkTarget = this.#decode(entry.linkTarget);
      }
      if (entry.type === 'directory') entry.size = 0;
      entry.mode ||= usualMode(entry.type);
      admit(entry);
      if (sliceIsOver()) yield 0;
    }
  }

  checkReadable({ name, content, linkTarget }: BlockEntry<B>): void {
    if (!content || linkTarget !== undefined) return;
    const { unsupportedMethod, isEncrypted } = content.block;
    if (unsupportedMethod) {
      const problem = `stores ${quote(name)} with ${unsupportedMethod}, which tempscope does not read.`;
      throw this.#context.error('ERR_ARCHIVE_UNSUPPORTED', problem, name);
    }
    if (isEncrypted) passwordFor(quote(name), this.#context, name);
  }

  *deliver<T extends Taken<BlockEntry<B>>>(items: readonly T[], sink: Sink<T>): Steps {
    const seen = new Set<unknown>();
    const originals: T[] = [];
    const others: T[] = [];
    for (const item of items) {
      if (!item.needsContent) continue;
      const { content } = item.raw;
      (content && !seen.has(content) ? originals : others).push(item);
      seen.add(content);
    }
    yield* deliverContents(this.#archive, originals, sink, this.#context);
    // Empty files, and those that RAR stores as a copy of another.
    for (const item of others) {
      if (item.raw.content) yield* sink.stream(item, yield* this.content(item.raw));
      else yield* sink.batch([{ item, start: 0 }], Buffer.alloc(0));
      if (sliceIsOver()) yield 0;
    }
  }

  *content(entry: BlockEntry<B>): Steps<ByteStream> {
    if (!entry.content) return NO_CONTENT;
    const { block, offset } = entry.content;
    const decode = (): ByteStream => this.#archive.decode([block]);
    let range = entry.size === block.size ? decode() : undefined;
    let isClosed = false;
    const ranges = this.#ranges;
    function* next(): Steps<Buffer | undefined> {
      range ??= yield* ranges.read(block, decode, offset, entry.size);
      if (isClosed) range.close();
      return yield* range.next();
    }
    const close = (): void => {
      isClosed = true;
      range?.close();
    };
    return checkedContent(entry, next, close, this.#context);
  }

  /** The policy judges a link by its target, which 7z and RAR 4 keep among the contents. */
  *#readLinkTargets(): Steps {
    const archive = this.#archive;
    const context = this.#context;
    const links: Wanted<B>[] = [];
    const needed = new Map<B, number>();
    for (const raw of archive.entries) {
      if (raw.type !== 'symlink' || raw.linkTarget !== undefined) continue;
      if (!raw.content) throw context.corrupt(`the link ${quote(raw.name)} has no target`, raw.name);
      checkLinkLength(raw.name, raw.size / 4, context);
      // A link that cannot be decoded can still be listed or filtered out. Extracting it fails in `checkReadable`.
      const { block, offset } = raw.content;
      if (block.unsupportedMethod || (block.isEncrypted && context.options.password === undefined)) continue;
      links.push({ raw });
      needed.set(block, offset);
    }
    // The policy has counted no bytes yet. Without this check, a link at the end of a bomb would have it all decoded.
    const toSkip = [...needed.values()].reduce((sum, offset) => sum + offset, 0);
    const mostToSkip = Math.max(spoolLimit(context.limits), context.options.filter ? spoolLimit() : 0);
    if (toSkip > mostToSkip) throw context.overLimit('maxBytes', `holds at least ${formatBytes(toSkip)}`);

    // A solid block with a link late in it is spooled now. Otherwise most of it would be decoded again for its files.
    let room = MOST_SPOOLED;
    for (const [block, offset] of needed) {
      if (offset < Math.max(block.size / 4, WORTH_SPOOLING) || block.size > room) continue;
      room -= block.size;
      const reopen = yield* this.#ranges.keep(block, () => archive.decode([block]));
      if (reopen) this.#spooled.set(block, reopen);
    }

    const setTarget = ({ raw }: Wanted<B>, content: Buffer): void => {
      raw.linkTarget = archive.linkTargetIn(content, raw);
      if (raw.linkTarget === undefined) raw.type = 'file';
    };
    const sink: ContentSink<Wanted<B>> = {
      batch(files, bytes) {
        for (const { item, start } of files) setTarget(item, bytes.subarray(start, start + item.raw.size));
        return atOnce(undefined);
      },
      *stream(item, content) {
        setTarget(item, yield* readAll(content));
      },
    };
    yield* deliverContents(archive, links, sink, context);
  }

  #decode(raw: string): string {
    return asUtf8(raw) ?? this.#names.decode(raw);
  }
}
