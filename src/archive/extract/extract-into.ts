// Joins the three stages of an extraction: a reader finds the entries, the layout decides on them, the writer writes them.

import { join, sep } from 'node:path';
import { ignore } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { despiteReadOnly } from '../../disk/read-only.js';
import { unlinkSync } from '../../runtime/fs.js';
import { sliceIsOver } from '../../runtime/pace.js';
import { runAsync, runSync, type Steps, slowCall } from '../../runtime/steps.js';
import type { ArchiveCall } from '../api/arguments.js';
import { ReadContext } from '../api/context.js';
import type { IndexedReader, SequentialReader } from '../formats/format.js';
import { Layout } from '../policy/layout.js';
import type { Surroundings } from '../policy/links.js';
import { giveContentToOrphanedLinks, type Placement } from '../policy/placement.js';
import type { ExtractResult } from '../types.js';
import { rulesOfDisk } from './disk-rules.js';
import { openReader } from './open-reader.js';
import { stripTopFolder } from './strip-top-folder.js';
import { withIndex } from './with-index.js';
import { Writer } from './writer.js';

const NOTHING: Buffer = Buffer.alloc(0);
const LONGEST_WINDOWS_PATH = 32_000;

/** Extracts into the new, empty folder `root`. */
export function* extractInto(call: ArchiveCall, root: string, signal: AbortSignal | undefined): Steps<ExtractResult> {
  const extraction = yield* new Extraction(call, root, signal).run();
  return yield* extraction.result();
}

export class Extraction {
  readonly context: ReadContext;
  readonly #root: string;
  readonly #layout: Layout;
  readonly #writer: Writer;

  constructor(call: ArchiveCall, root: string, signal: AbortSignal | undefined) {
    this.context = new ReadContext(call, signal);
    this.context.willReadAll = true;
    this.#root = root;
    this.#layout = new Layout(this.context, rulesOfDisk(root));
    this.#writer = new Writer(root, this.context);
  }

  /** The names of all that was written. */
  get names(): string[] {
    return this.#layout.taken.map(({ name }) => name);
  }

  *result(): Steps<ExtractResult> {
    return { entries: yield* this.#layout.entries(), warnings: this.context.warnings };
  }

  /** The signal interrupts the writing, but not the closing. So even after a failure, no write is still in flight. */
  *run(): Steps<this> {
    const close = (): Promise<void> => this.context.close().catch(ignore);
    const runNow = (): void => {
      try {
        runSync(this.#steps());
      } finally {
        void close();
      }
    };
    yield* slowCall(runNow, () => runAsync(this.#steps(), this.context).finally(close));
    return this;
  }

  *#steps(): Steps {
    try {
      const { needsIndex } = this.#layout;
      const { reader, source } = yield* openReader(this.context, needsIndex);
      if (reader.hasIndex || needsIndex) yield* this.#fromIndex(withIndex(reader));
      else yield* this.#asTheyCome(reader, source.canRepeat);
      yield* this.#writer.finish(this.#layout.placements);
      this.#layout.warnIfNothingIsLeft();
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /**
   * Checks the links again before a merge, since a harmless one can lead outside through a link that the destination
   * already has. Returns whether `symlinks: 'skip-outside'` removed any.
   */
  *checkLinksAmong(surroundings: Surroundings): Steps<boolean> {
    const skipped = yield* this.#layout.checkLinks(surroundings);
    for (const { name } of skipped) {
      const path = join(this.#root, surroundings.placeOf(name));
      despiteReadOnly(path, () => unlinkSync(path));
    }
    return skipped.length > 0;
  }

  /** Every entry is judged before anything is written. */
  *#fromIndex(reader: IndexedReader): Steps {
    const layout = this.#layout;
    const { placements } = layout;
    yield* layout.admitAll(reader);
    yield* layout.finish();
    giveContentToOrphanedLinks(placements);
    for (const { type, raw, isLeftOut } of placements) {
      if (!isLeftOut && type !== 'directory') reader.checkReadable(raw);
      if (sliceIsOver()) yield 0;
    }
    yield* layout.checkLinks();
    this.#writer.expect(layout.taken);
    yield 0;
    yield* this.#writeAll(reader, placements);
  }

  /** Without an index, each entry is judged and written as it arrives. */
  *#asTheyCome(reader: SequentialReader, canGoBack: boolean): Steps {
    const layout = this.#layout;
    // These wait for a second pass. A hard link to a file that was left out needs that file's content. And while a tar
    // looks set to pass `maxImpliedFolders`, making its folders would only delay the refusal.
    const postponed = new Set<Placement>();
    layout.canGoBack = canGoBack;
    layout.onReplaced = (earlier, later) => {
      const staysFolder = earlier.type === 'directory' && later.type === 'directory';
      if (!staysFolder && !postponed.has(earlier)) this.#writer.clear(earlier);
    };
    for (let raw = yield* reader.next(); raw; raw = yield* reader.next()) {
      if (sliceIsOver()) yield 0;
      const placement = layout.admit(raw);
      if (!placement) continue;
      const { sameAs, needsContent } = placement;
      if (canGoBack && layout.isHeadingForRefusal) postponed.add(placement);
      else if (needsContent && placement.raw === raw) yield* reader.deliver(placement, this.#writer);
      // A hard link to an empty file that was left out. Even a stream need not go back for that.
      else if (needsContent && placement.size === 0)
        yield* this.#writer.batch([{ item: placement, start: 0 }], NOTHING);
      else if (needsContent || (sameAs && postponed.has(sameAs))) postponed.add(placement);
      else yield* this.#writeWithoutContent(placement);
      // A lone compressed file shows its size only once it has been read.
      if (needsContent) placement.size = placement.raw.size || placement.size;
      if (!canGoBack) placement.forgetContent();
    }
    giveContentToOrphanedLinks(postponed);
    yield* this.#writeAll(withIndex(reader), [...postponed]);
    const top = yield* layout.finish();
    if (top !== undefined) yield* stripTopFolder(this.#root, top);
    yield* layout.checkLinks();
  }

  /** Contents come first, since a hard link needs its file. */
  *#writeAll(reader: IndexedReader, placements: Placement[]): Steps {
    const withoutHardLinks = placements.filter(({ sameAs }) => !sameAs);
    yield* reader.deliver(withoutHardLinks, this.#writer);
    for (const placement of placements) {
      if (!placement.isLeftOut && !placement.needsContent) yield* this.#writeWithoutContent(placement);
      if (sliceIsOver()) yield 0;
    }
  }

  *#writeWithoutContent(placement: Placement): Steps {
    const { sameAs } = placement;
    if (sameAs) yield* this.#writer.writeHardLink(placement, sameAs);
    else this.#writer.reserve(placement);
  }

  /** Turns the system's error for a path that is too long into one that names the entry. */
  #explain(error: unknown): unknown {
    const { path, dest = path } = Object(error) as { path?: unknown; dest?: unknown };
    if (typeof dest !== 'string' || !dest.includes(this.#root + sep)) return error;
    // Windows does not say what is wrong with such a path.
    if (!hasCode(error, 'ENAMETOOLONG') && dest.length < LONGEST_WINDOWS_PATH) return error;
    const name = dest.slice(dest.indexOf(this.#root) + this.#root.length + 1).replaceAll(sep, '/');
    const problem = `has a path or link target that is too long for this disk, at ${quote(name)}`;
    const advice = 'Extract into a folder with a shorter path, or use strip or filter.';
    return this.context.error('ERR_ARCHIVE_LIMIT', `${problem}. ${advice}`, name, error);
  }
}
