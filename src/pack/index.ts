// The public calls that make archives. They only check their arguments: the rest is loaded on first use.
import { basename } from 'node:path';
import type { Readable } from 'node:stream';
import {
  checkType,
  type PathLike,
  refuseUnknownOptions,
  toAbsolutePath,
  warnOfUnknownOptions,
} from '../base/options.js';
import { captureStreams, consuming, discardStream } from '../bytes/capture.js';
import { describeStream, streamOf } from '../bytes/content-stream.js';
import { type FolderLike, isTempDir } from '../lifecycle/claims/claim-key.js';
import { hasAnyMark } from '../lifecycle/recovery/record-format.js';
import { withTurn } from '../publish/turn.js';
import { whileUsing } from '../resources/perform.js';
import { contentsOf, type Tree } from '../resources/tree.js';
import { formatOf, type PackRequest, SHARED_OPTIONS, toRequest } from './arguments.js';
import type { PackOptions, PackResult, StreamTarOptions, StreamZipOptions } from './types.js';

export type { PackOptions, PackResult, StreamTarOptions, StreamZipOptions } from './types.js';
export { createZip } from './zip/create-zip.js';

/**
 * Writes a folder's contents, or a {@link Tree}, to a zip, tar, tgz or tar.zst. The file appears whole or not at
 * all, and it is left out of itself if it is inside the folder.
 */
export function pack(source: FolderLike | Tree, destination: PathLike, options: PackOptions = {}): Promise<PackResult> {
  return consuming(contentsOf(source), async () => {
    refuseUnknownOptions('pack', options, [...SHARED_OPTIONS, 'format', 'overwrite']);
    const { overwrite } = options;
    checkType('overwrite', overwrite, 'boolean');
    const path = toAbsolutePath('destination', destination);
    const request = toRequest(source, formatOf(path, options.format), options);
    return whileUsing(source, options.signal, (signal) =>
      withTurn(async (takeTurn) => {
        const turn = takeTurn({ destination: path, effect: 'replaces' });
        // A folder is listed only after earlier calls that write around the destination have ended. A tree does not
        // wait for them, since its streams and theirs may be parts of one upload, which would then stall.
        await (typeof request.source === 'string' ? turn.mayPublish(signal) : turn.mayStage(signal));
        const { packToFile } = await import('./write-archive.js');
        return packToFile(request, { path, overwrite, signal, turn });
      }),
    );
  });
}

/** A zip of a folder's contents or of a {@link Tree}, as a stream. No large file is held in memory whole. */
export function streamZip(source: FolderLike | Tree, options: StreamZipOptions = {}): Readable {
  return archiveStream(source, options, () => {
    warnOfUnknownOptions('streamZip', options, SHARED_OPTIONS);
    return toRequest(source, 'zip', options, { keepsTreeOrder: true });
  });
}

/** A tar of a folder's contents or of a {@link Tree}, as a stream. `gzip: true` compresses it. */
export function streamTar(source: FolderLike | Tree, options: StreamTarOptions = {}): Readable {
  return archiveStream(source, options, () => {
    refuseUnknownOptions('streamTar', options, [...SHARED_OPTIONS, 'gzip']);
    checkType('gzip', options.gzip, 'boolean');
    return toRequest(source, options.gzip ? 'tgz' : 'tar', options);
  });
}

/** The call takes over a tree's streams, so it closes them even if `checkArguments` throws. */
function archiveStream(source: unknown, options: StreamZipOptions, checkArguments: () => PackRequest): Readable {
  const contents = contentsOf(source);
  captureStreams(contents);
  const cleanUp = (): void => contents.forEach(discardStream);
  const stop = new AbortController();
  const removal = isTempDir(source) ? (Reflect.get(source, 'signal') as AbortSignal) : undefined;
  async function* chunksOfRequest(request: PackRequest): AsyncGenerator<Buffer> {
    yield* (await import('./write-archive.js')).packToChunks(request, stop.signal, removal);
  }
  try {
    const request = checkArguments();
    const stream = streamOf(chunksOfRequest(request), {
      signal: options.signal,
      interrupt: () => stop.abort(),
      cleanUp,
    });
    return describeStream(stream, { name: `${downloadName(request)}.${request.format}` });
  } catch (error) {
    cleanUp();
    throw error;
  }
}

/** What a browser saves the archive as. The random name of a temp folder would mean nothing to its user. */
function downloadName({ root, source }: PackRequest): string {
  const folder = typeof source === 'string' && !hasAnyMark(source) ? basename(source) : '';
  return root[0] ?? (folder || 'archive');
}
