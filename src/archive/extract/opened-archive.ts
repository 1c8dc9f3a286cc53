import { constants } from 'node:buffer';
import { posix } from 'node:path';
import type { Readable } from 'node:stream';
import { ignore } from '../../base/attempt.js';
import { disposedError } from '../../base/errors.js';
import { badOption } from '../../base/options.js';
import { formatBytes, quote } from '../../base/text.js';
import { describeStream, streamOf } from '../../bytes/content-stream.js';
import { Activities } from '../../lifecycle/claims/activities.js';
import { warnOfFailedCleanup } from '../../lifecycle/claims/create.js';
import { checkEncoding } from '../../resources/whole-file.js';
import { runAsync, type Steps } from '../../runtime/steps.js';
import type { ArchiveCall } from '../api/arguments.js';
import { ReadContext } from '../api/context.js';
import type { IndexedReader, RawEntry } from '../formats/format.js';
import { Layout } from '../policy/layout.js';
import { followLinks } from '../policy/links.js';
import type { Placement } from '../policy/placement.js';
import { toAsync } from '../source/byte-stream.js';
import type { Archive, ArchiveEntry, ArchiveWarning } from '../types.js';
import { openReader } from './open-reader.js';
import { withIndex } from './with-index.js';

const MOST_NAMES_TO_SEARCH = 2000;

export async function open(call: ArchiveCall): Promise<OpenArchive> {
  const context = new ReadContext(call, call.options.signal);
  try {
    return await runAsync(listEntries(context), context);
  } catch (error) {
    await context.close().catch(ignore);
    throw error;
  }
}

function* listEntries(context: ReadContext): Steps<OpenArchive> {
  const reader = withIndex((yield* openReader(context, true)).reader);
  const layout = new Layout(context);
  yield* layout.admitAll(reader);
  yield* layout.finish();
  layout.warnIfNothingIsLeft();
  const entries = yield* layout.entries();
  context.signal?.throwIfAborted();
  return new OpenArchive(reader, context, layout, entries);
}

export async function openOneEntry(call: ArchiveCall, name: string): Promise<Readable> {
  const archive = await open(call);
  try {
    return archive.streamThenClose(name);
  } catch (error) {
    await archive.dispose().catch(ignore);
    throw error;
  }
}

class OpenArchive implements Archive {
  readonly entries: ArchiveEntry[];
  readonly warnings: ArchiveWarning[];
  readonly #reader: IndexedReader;
  readonly #context: ReadContext;
  readonly #layout: Layout;
  readonly #streams = new Activities();
  #closing: Promise<void> | undefined;

  constructor(reader: IndexedReader, context: ReadContext, layout: Layout, entries: ArchiveEntry[]) {
    this.entries = entries;
    this.warnings = context.warnings;
    this.#reader = reader;
    this.#context = context;
    this.#layout = layout;
  }

  get disposed(): boolean {
    return this.#closing !== undefined;
  }

  read(name: string): Promise<Buffer>;
  read(name: string, encoding: BufferEncoding): Promise<string>;
  async read(name: string, encoding?: BufferEncoding): Promise<Buffer | string> {
    checkEncoding(encoding);
    const { size } = this.#findFile(name);
    if (size > constants.MAX_LENGTH) {
      const problem = `has ${quote(name)} at ${formatBytes(size)}, too large for a Buffer`;
      throw this.#context.error('ERR_ARCHIVE_LIMIT', `${problem}. Use stream().`, name);
    }
    // No Buffer of that size is made beforehand, since the size may be a lie.
    const bytes = Buffer.concat(await this.stream(name).toArray());
    return encoding === undefined ? bytes : bytes.toString(encoding);
  }

  stream(name: string): Readable {
    return this.#streams.adopt(this.#streamOf(name));
  }

  streamThenClose(name: string): Readable {
    return this.#streamOf(name, () => this.dispose());
  }

  async dispose(): Promise<void> {
    await this.#close();
    await this.#streams.ended();
  }

  disposeSync(): void {
    this.#close().catch(warnOfFailedCleanup);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose();
  }

  [Symbol.dispose](): void {
    this.disposeSync();
  }

  #close(): Promise<void> {
    this.#streams.stop(() => disposedError('The archive'));
    this.#closing ??= this.#context.close();
    return this.#closing;
  }

  #streamOf(name: string, cleanUp?: () => Promise<void>): Readable {
    const { size, raw } = this.#findFile(name);
    this.#reader.checkReadable(raw);
    const stream = streamOf(this.#chunksOf(raw), { cleanUp, signal: this.#context.signal });
    return describeStream(stream, { name: posix.basename(name), size });
  }

  async *#chunksOf(raw: RawEntry): AsyncGenerator<Buffer> {
    yield* toAsync(await runAsync(this.#reader.content(raw)));
  }

  #findFile(name: string): Placement {
    if (typeof name !== 'string')
      throw badOption('name', 'a string', name, 'name' in Object(name) ? 'For an entry, pass its .name.' : undefined);
    if (this.disposed) throw disposedError('The archive');
    const resolved = followLinks(name, (each) => this.#layout.find(each)?.linkTarget);
    const found = resolved === undefined ? undefined : this.#layout.find(resolved);
    if (found?.type === 'file') return found;
    // A link that could not be decrypted has no target. "It needs a password" then says more than "it is no file".
    if (found) this.#reader.checkReadable(found.raw);
    const problem = found ? `has ${quote(name)} as a folder, not a file` : `has no file named ${quote(name)}`;
    const near = found ? undefined : this.#nameLike(name);
    const advice = near === undefined ? 'See its entries for what it holds.' : `Did you mean ${quote(near)}?`;
    throw this.#context.error('ERR_ARCHIVE_NO_ENTRY', `${problem}. ${advice}`, name);
  }

  /** A file whose name differs only in case, in its separators or by the folders above it. */
  #nameLike(name: string): string | undefined {
    const wanted = `/${name.replaceAll('\\', '/').normalize().toLowerCase()}`;
    // Programs probe for optional files, so a miss must stay cheap in a large archive.
    const candidates = this.entries.slice(0, MOST_NAMES_TO_SEARCH);
    return candidates.find(
      (entry) => entry.type === 'file' && `/${entry.name.normalize().toLowerCase()}`.endsWith(wanted),
    )?.name;
  }
}
