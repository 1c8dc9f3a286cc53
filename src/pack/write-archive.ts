// Lists a source and writes its archive: as chunks for a stream, or to a file that appears whole.
import { createHash } from 'node:crypto';
import { SMALL_IO, writeAllSync } from '../disk/descriptor.js';
import { OpenFile } from '../disk/open-file.js';
import { replace } from '../publish/replace.js';
import type { Turn } from '../publish/turn.js';
import type { Workspace } from '../publish/workspace.js';
import { asyncCall, runAsync, type Steps } from '../runtime/steps.js';
import type { PackRequest } from './arguments.js';
import type { Item } from './item.js';
import { listItems } from './list/list-items.js';
import { Output } from './output.js';
import type { PackOptions, PackResult } from './types.js';
import { writeEntries } from './write-entries.js';

function chunksOfArchive(request: PackRequest, items: Item[], signal: AbortSignal): AsyncGenerator<Buffer> {
  const output = new Output();
  return output.run(() => writeEntries(items, request, output), signal);
}

/** `removal` is the signal of a `TempDir` that is packed, which fires when its removal begins. */
export async function* packToChunks(
  request: PackRequest,
  signal: AbortSignal,
  removal?: AbortSignal,
): AsyncGenerator<Buffer> {
  const items = await listItems(request, signal);
  // If the folder's removal began during the listing, files may be missing from it without any error.
  removal?.throwIfAborted();
  yield* chunksOfArchive(request, items, signal);
}

interface Destination extends Pick<PackOptions, 'overwrite' | 'signal'> {
  path: string;
  turn: Turn;
}

export async function packToFile(request: PackRequest, destination: Destination): Promise<PackResult> {
  const { path, overwrite, signal, turn } = destination;
  // Listed first, so that the archive has neither the workspace nor the folders that are made for the destination.
  const items = await listItems(request, signal, path);
  let result: PackResult | undefined;
  function* prepare(workspace: Workspace): Steps<string> {
    const staged = workspace.newPath();
    const chunks = chunksOfArchive(request, items, workspace.signal);
    result = { path, ...(yield* asyncCall(() => writeFile(staged, chunks))) };
    yield* asyncCall(() => turn.mayPublish(workspace.signal));
    return staged;
  }
  const canRepeat = items.every(({ size }) => size !== undefined);
  await runAsync(
    replace({ destination: path, isFolder: false, followLink: false, overwrite, signal, canRepeat, prepare }),
  );
  return result as PackResult;
}

function writeFile(path: string, chunks: AsyncIterable<Buffer>): Promise<Omit<PackResult, 'path'>> {
  return OpenFile.open(path, 'wx').use(async (file) => {
    const hash = createHash('sha256');
    let size = 0;
    for await (const chunk of chunks) {
      hash.update(chunk);
      size += chunk.length;
      if (chunk.length <= SMALL_IO) writeAllSync(file.fd, chunk);
      else await file.write(chunk);
    }
    return { size, integrity: `sha256-${hash.digest('base64')}` };
  });
}
