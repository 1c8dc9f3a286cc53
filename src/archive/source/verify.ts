// With `integrity`, the whole source is stored and checked before any codec or format sees it.

import { digestsFor, Verifier } from '../../bytes/integrity.js';
import { sliceIsOver } from '../../runtime/pace.js';
import type { Steps } from '../../runtime/steps.js';
import type { ReadContext } from '../api/context.js';
import { type ByteStream, transformed } from './byte-stream.js';
import { BLOCK, type RandomAccess } from './random-access.js';

/** Reads `bytes` through once. They are read again later from the same open file, whatever its path leads to by then. */
export function* verifyStored(bytes: RandomAccess, integrity: string, context: ReadContext): Steps {
  const verifier = verifierFor(integrity, context);
  const scratch = Buffer.allocUnsafe(Math.min(bytes.size, BLOCK));
  for (let at = 0; at < bytes.size; at += BLOCK) {
    verifier.update(yield* bytes.read(at, BLOCK, scratch));
    if (sliceIsOver()) yield 0;
  }
  verifier.finish(context.path ?? 'the archive', { path: context.path });
}

/** The same chunks. A wrong digest is thrown in place of the end. */
export function verifying(stream: ByteStream, integrity: string, context: ReadContext): ByteStream {
  const verifier = verifierFor(integrity, context);
  return transformed(stream, (chunk) => {
    if (chunk) verifier.update(chunk);
    else verifier.finish(context.path ?? 'the archive', { path: context.path });
    return chunk ? [chunk] : [];
  });
}

function verifierFor(integrity: string, { path, fileName }: ReadContext): Verifier {
  return new Verifier(digestsFor(integrity, path ?? fileName));
}
