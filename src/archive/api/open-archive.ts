import type { Readable } from 'node:stream';
import { ignore } from '../../base/attempt.js';
import { checkBody } from '../../base/options.js';
import { runBody } from '../../resources/body.js';
import type { Archive, ArchiveOptions, ArchiveSource } from '../types.js';
import { type Verb, withArchiveCall } from './arguments.js';

/** These calls also take `parent`, the folder in which a stream is spooled. */
const openingVerb = (name: string): Verb => ({ name, options: ['parent'] });

/** Opens an archive to list and read its entries without extracting them. Dispose of the result to close it. */
export function openArchive(source: ArchiveSource, options: ArchiveOptions = {}): Promise<Archive> {
  return withArchiveCall(openingVerb('openArchive'), source, options, async (call) =>
    (await import('../extract/opened-archive.js')).open(call),
  );
}

/** A stream of one file in an archive. It closes the archive when it ends, fails or is destroyed. */
export function openEntry(source: ArchiveSource, name: string, options: ArchiveOptions = {}): Promise<Readable> {
  return openEntryFor('openEntry', source, name, options);
}

/** @internal */
export function openEntryFor(
  verb: string,
  source: ArchiveSource,
  name: string,
  options: ArchiveOptions,
): Promise<Readable> {
  return withArchiveCall(openingVerb(verb), source, options, async (call) =>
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
  checkBody('withEntry(source, name, body, options)', body, options);
  const stream = await openEntryFor('withEntry', source, name, options);
  const closed = new Promise<void>((resolve) => stream.once('close', resolve));
  const close = (): Promise<void> => {
    stream.on('error', ignore).destroy();
    return closed;
  };
  return runBody({ [Symbol.asyncDispose]: close }, () => body(stream));
}
