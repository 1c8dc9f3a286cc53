// Joins the three stages of an extraction: a reader finds the entries, the layout decides on them, the writer writes them.

import { join, sep } from 'node:path';
import { ignore } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { despiteReadOnly } from '../../disk/read-only.js';
import { unlinkSync } from '../../runtime/fs.js';
import { sliceIsOver } from '../../runtime/pace.js';
import { runAsync, runSync, type Steps } from '../../runtime/steps.js';
import type { ArchiveCall } from '../api/arguments.js';
import { ReadContext } from '../api/context.js';
import type { IndexedReader, SequentialReader } from '../formats/format.js';
import type { DiskRules } from '../policy/disk-names.js';
import { Layout } from '../policy/layout.js';
import { checkLinks, type Surroundings } from '../policy/links.js';
import { giveContentToOrphanedLinks, type Placement } from '../policy/placement.js';
import type { ExtractResult } from '../types.js';
import { rulesOfDisk } from './disk-rules.js';
import { type OpenedReader, openReader } from './open-reader.js';
import { stripTopFolder } from './strip-top-folder.js';
import { deliverInOrder, withIndex } from './with-index.js';
import { Writer } from './writer.js';

const NOTHING: Buffer = Buffer.alloc(0);
const LONGEST_WINDOWS_PATH = 32_000;

/** Extracts into the new, empty folder `root`. Even after a failure, no write is still in flight. */
export async function extractInto(call: ArchiveCall, root: string, signal: AbortSignal): Promise<ExtractResult> {
  const extraction = new Extraction(call, root, signal, false);
  await extraction.run();
  return runAsync(extraction.result());
}

export function extractIntoSync(call: ArchiveCall, root: string): ExtractResult {
  const extraction = new Extraction(call, root, call.options.signal, true);
  extraction.runSync();
  return runSync(extraction.result());
}

export class Extraction {
  readonly context: ReadContext;
  readonly #call: ArchiveCall;
  readonly #root: string;
  readonly #rules: DiskRules;
  readonly #layout: Layout;
  readonly #writer: Writer;
  /**
   * The entries of a tar that are written in a second pass: hard links to a file that was left out, and entries that
   * came while the archive was implying so many folders that it would probably be refused.
   */
  readonly #postponed = new Set<Placement>();

  constructor(call: ArchiveCall, root: string, signal: AbortSignal | undefined, isSync: boolean) {
    this.context = new ReadContext(call, signal, isSync);
    this.context.willReadAll = true;
    this.#call = call;
    this.#root = root;
    this.#rules = rulesOfDisk(root);
    this.#layout = new Layout(this.context, this.#rules);
    this.#writer = new Writer(root, this.context);
  }

  /** The names of all that was written. */
  get names(): string[] {
    return this.#layout.taken.map(({ name }) => name);
  }

  *result(): Steps<ExtractResult> {
    return { entries: yield* this.#layout.entries(), warnings: this.context.warnings };
  }

  async run(): Promise<void> {
    try {
      await runAsync(this.#steps(), this.context);
    } finally {
      await this.context.close().catch(ignore);
    }
  }

  runSync(): void {
    try {
      runSync(this.#steps());
    } finally {
      this.context.close().catch(ignore);
    }
  }

  *#steps(): Steps {
    try {
      const { needsIndex } = this.#layout;
      const { reader, source } = yield* this.#open(needsIndex);
      if (reader.hasIndex || needsIndex) yield* this.#fromIndex(withIndex(reader));
      else yield* this.#asTheyCome(reader, source.canRepeat);
      yield* this.#writer.finish(this.#layout.placements);
      this.#layout.warnIfNothingIsLeft();
    } catch (error) {
      throw this.#explain(error);
    }
  }

  #open(mustRepeat: boolean): Steps<OpenedReader> {
    const { asFile } = this.#call;
    if (!asFile) return openReader(this.#call, this.context, mustRepeat);
    const { openAsFile } = require('./open-as-file.js') as typeof import('./open-as-file.js');
    return openAsFile(this.#call, this.context, asFile.name);
  }

  /** A link that is harmless by itself can lead out through one that the destination has. Returns whether it removed any. */
  *checkLinksAmong(surroundings: Surroundings): Steps<boolean> {
    const skipped = yield* checkLinks(this.#layout.links, this.#rules, this.context, surroundings);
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
    yield* layout.mendLinks();
    layout.stripTopFolder();
    giveContentToOrphanedLinks(placements);
    for (const { type, raw, isLeftOut } of placements) {
      if (!isLeftOut && type !== 'directory') reader.checkReadable(raw);
      if (sliceIsOver()) yield 0;
    }
    yield* checkLinks(layout.links, this.#rules, this.context);
    const { taken } = layout;
    this.#writer.expect(taken);
    yield 0;
    yield* reader.deliver(
      placements.filter(({ sameAs }) => !sameAs),
      this.#writer,
    );
    for (const placement of taken.filter(({ needsContent }) => !needsContent)) {
      yield* this.#writeWithoutContent(placement);
      if (sliceIsOver()) yield 0;
    }
  }

  /** Without an index, each entry is judged and written as it arrives. */
  *#asTheyCome(reader: SequentialReader, canGoBack: boolean): Steps {
    const layout = this.#layout;
    const postponed = this.#postponed;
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
      else if (needsContent && placement.size === 0)
        yield* this.#writer.batch([{ item: placement, start: 0 }], NOTHING);
      else if (needsContent || (sameAs && postponed.has(sameAs))) postponed.add(placement);
      else yield* this.#writeWithoutContent(placement);
      // A lone compressed file shows its size only once it has been read.
      if (needsContent) placement.size = placement.raw.size || placement.size;
      if (!canGoBack) placement.forgetContent();
    }
    yield* this.#writePostponed(reader);
    yield* layout.mendLinks();
    const top = layout.stripTopFolder();
    if (top !== undefined) yield* stripTopFolder(this.#root, top);
    yield* checkLinks(layout.links, this.#rules, this.context);
  }

  *#writePostponed(reader: SequentialReader): Steps {
    giveContentToOrphanedLinks(this.#postponed);
    const wanted = [...this.#postponed].filter(({ isLeftOut }) => !isLeftOut);
    yield* deliverInOrder(reader, wanted, this.#writer);
    for (const placement of wanted) {
      if (!placement.needsContent) yield* this.#writeWithoutContent(placement);
      if (sliceIsOver()) yield 0;
    }
  }

  *#writeWithoutContent(placement: Placement): Steps {
    const { sameAs } = placement;
    if (sameAs) yield* this.#writer.writeHardLink(placement, sameAs);
    else this.#writer.reserve(placement);
  }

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
