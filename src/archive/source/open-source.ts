import { close, createReadStream, read } from 'node:fs';
import { hasTrueSize } from '../../bytes/blob.js';
import { open, statSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import type { ArchiveCall } from '../api/arguments.js';
import type { ReadContext } from '../api/context.js';
import { type ByteStream, waitFor } from './byte-stream.js';
import { blobBytes, bufferBytes, fileBytes, type RandomAccess } from './random-access.js';
import { Source } from './source.js';
import { openStream } from './stream.js';
import { verifying, verifyStored } from './verify.js';

/** The one place where what the caller passed becomes bytes. Whatever it opens is closed with `context`. */
export function* openSource(call: ArchiveCall, context: ReadContext): Steps<Source> {
  const { integrity } = context.options;
  const bytes = yield* openBytes(call, context);
  if ('size' in bytes) {
    if (integrity !== undefined) yield* verifyStored(bytes, integrity, context);
    return yield* Source.ofStored(bytes, context);
  }
  if (integrity === undefined) return yield* Source.ofStream(bytes, context);
  // A download checks its own digest. Storing a stream reads it to its end, where a wrong one is thrown.
  const opened = yield* Source.ofStream(
    call.kind === 'download' ? bytes : verifying(bytes, integrity, context),
    context,
  );
  yield* opened.randomAccess();
  return opened;
}

function* openBytes({ kind, source }: ArchiveCall, context: ReadContext): Steps<RandomAccess | ByteStream> {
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
  if (!context.asFile && /\.\d{3}$/.test(path)) {
    const { joinNumberedParts } = require('./numbered-parts.js') as typeof import('./numbered-parts.js');
    const set = yield* joinNumberedParts(path, context);
    if (set) return set;
  }
  const bytes = fileBytes(path, stats.size);
  context.defer(bytes.close);
  return bytes;
}
