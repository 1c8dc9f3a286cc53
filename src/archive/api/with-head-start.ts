import type { ArchiveCall } from './arguments.js';

let isFirstCall = true;

/** Runs `extract`, which loads the archive code. If that is still to do, a gzip file starts to inflate meanwhile. */
export async function withHeadStart<T>({ source, options }: ArchiveCall, extract: () => Promise<T>): Promise<T> {
  const isWorthIt = isFirstCall && typeof source === 'string' && /\.t?gz$/i.test(source);
  isFirstCall = false;
  // No decoder may see a source before its digest has been checked.
  if (!isWorthIt || options.integrity !== undefined) return extract();
  const { beginHeadStart, takeHeadStart } =
    require('../codecs/head-start.js') as typeof import('../codecs/head-start.js');
  beginHeadStart(source);
  try {
    return await extract();
  } finally {
    takeHeadStart(source)?.zlib.close();
  }
}
