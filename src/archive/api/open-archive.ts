import type { Readable } from 'node:stream';
import { ignore } from '../../base/attempt.js';
import { runBody } from '../../resources/body.js';
import type { Archive, ArchiveOptions, ArchiveSource } from '../types.js';
import { type Signature, withArchiveCall } from './arguments.js';

/** These calls also take `parent`, the folder in which a stream is spooled. */
const OPEN_OPTIONS: string[] = ['parent'];

/** Opens an archive to list and read its entries without extracting them. Dispose of the result to close it. */
export function openArchive(source: ArchiveSource, options: ArchiveOptions = {}): Promise<Archive> {
  return withArchiveCall({ name: 'openArchive', options: OPEN_OPTIONS }, source, options, async (call) =>
    (await import('../extract/opened-archive.js')).open(call),
  );
}

/** A stream of one file in an archive. It closes the archive when it ends, fails or is destroyed. */
export function openEntry(source: ArchiveSource, name: string, options: ArchiveOptions = {}): Promise<Readable> {
  return openEntryFor({ name: 'openEntry' }, source, name, options);
}

/** @internal */
export function openEntryFor(
  signature: Signature,
  source: ArchiveSource,
  name: string,
  options: ArchiveOptions,
): Promise<Readable> {
  return withArchiveCall({ ...signature, options: OPEN_OPTIONS }, source, options, async (call) =>
    (await import('../extract/opened-archive.js')).openOneEntry(call, name),
  );
}

/** Runs `body` with a stream of one file in an archive, closes both, and returns what `body` returned. */
export async function withEntry<T>(
  source: ArchiveSource,
  name: string,
  body: (stream: Readable) => T | PromiseLike<T>,
  options: ArchiveOptions = {},
): Promise<T> {
  const callback = { body, parameters: 'source, name, body, options' };
  const stream = await openEntryFor({ name: 'withEntry', callback }, source, name, options);
  const closed = new Promise<void>((resolve) => stream.once('close', resolve));
  const close = (): Promise<void> => {
    stream.on('error', ignore).destroy();
    return closed;
  };
  return runBody({ [Symbol.asyncDispose]: close }, () => body(stream));
}
