import { close, createReadStream, read } from 'node:fs';
import { hasTrueSize } from '../../bytes/blob.js';
import { digestsFor, Verifier } from '../../bytes/integrity.js';
import { open, statSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { type ByteStream, waitFor } from './byte-stream.js';
import { BLOCK, blobBytes, bufferBytes, fileBytes, type RandomAccess } from './random-access.js';
import { Source } from './source.js';
import { openStream } from './stream.js';

/** The one place where what the caller passed becomes bytes. Whatever it opens is closed with `context`. */
export function* openSource(context: ReadContext): Steps<Source> {
  const bytes = yield* openBytes(context);
  const source = yield* 'size' in bytes ? Source.ofStored(bytes, context) : Source.ofStream(bytes, context);
  const { integrity } = context.options;
  if (integrity !== undefined) yield* verify(source, integrity, context);
  return source;
}

/**
 * Stores and checks the whole source before any codec or format sees it. A file stays open, so what is read later is
 * what was checked, even if its path has come to mean another file.
 */
function* verify(source: Source, integrity: string, context: ReadContext): Steps {
  // A download checks its own digest, and throws in place of its end.
  if (context.call.kind === 'download') return void (yield* source.randomAccess());
  const { path, fileName } = context;
  const verifier = new Verifier(digestsFor(integrity, path ?? fileName));
  const bytes = yield* source.randomAccess();
  const scratch = Buffer.allocUnsafe(Math.min(bytes.size, BLOCK));
  for (let at = 0; at < bytes.size; at += BLOCK) {
    verifier.update(yield* bytes.read(at, BLOCK, scratch));
    yield 0;
  }
  verifier.finish(path ?? 'the archive', { path });
}

function* openBytes(context: ReadContext): Steps<RandomAccess | ByteStream> {
  const { kind, source } = context.call;
  if (kind === 'path') return yield* openFile(source, context);
  if (kind === 'bytes') return bufferBytes(source);
  if (kind === 'stream') return openStream(source, context);
  // A Blob over a file of 4 GiB or more reports a wrong size, so it is read as a stream.
  if (kind === 'blob') return (yield* waitFor(hasTrueSize(source))) ? blobBytes(source) : openStream(source, context);
  const { openDownload, openResponse } = require('./response.js') as typeof import('./response.js');
  return kind === 'download' ? openDownload(source, context) : openResponse(source, context);
}

function* openFile(path: string, context: ReadContext): Steps<RandomAccess | ByteStream> {
  const stats = statSync(path);
  if (stats.isDirectory())
    throw context.error('ERR_ARCHIVE_FORMAT', 'is a folder (directory), not an archive. Pass the archive file.');
  if (!stats.isFile()) {
    context.requireAsync('is a pipe or device');
    return openStream(createReadStream(path, { fs: { open, read, close } }), context);
  }
  if (!context.call.asFile && /\.\d{3}$/.test(path)) {
    const { joinNumberedParts } = require('./numbered-parts.js') as typeof import('./numbered-parts.js');
    const set = yield* joinNumberedParts(path, context);
    if (set) return set;
  }
  const bytes = fileBytes(path, stats.size);
  context.defer(bytes.close);
  return bytes;
}
