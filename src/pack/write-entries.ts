// Reads each item in turn, and gives it to the writer of the format.
import type { ArchiveProgress } from '../archive/types.js';
import { TempSpool } from '../resources/temp-spool.js';
import { nextSlice, sliceIsOver } from '../runtime/pace.js';
import type { PackRequest } from './arguments.js';
import type { Item } from './item.js';
import type { Output } from './output.js';
import { ChunkReader, FileReader } from './read-content.js';
import { TarWriter } from './tar/write-tar.js';
import { ZipWriter } from './zip/write-zip.js';

export async function writeEntries(items: Item[], request: PackRequest, output: Output): Promise<void> {
  const { format, level, symlinks, onProgress } = request;
  const writer = format === 'zip' ? new ZipWriter(output, level) : new TarWriter(output, request);
  const hasStream = items.some(({ size }) => size === undefined);
  const totalBytes = hasStream ? undefined : items.reduce((sum, { size = 0 }) => sum + size, 0);
  const progress: ArchiveProgress = { entries: 0, totalEntries: items.length, bytes: 0, totalBytes };

  async function addFile(item: Item): Promise<void> {
    const reader = item.path
      ? new FileReader(item, symlinks === 'follow', output)
      : new ChunkReader(item, output.signal);
    try {
      await writer.add(item, async (target) => {
        const count = await reader.readInto(target);
        progress.bytes += count;
        if (count > 0) onProgress?.({ ...progress });
        return count;
      });
    } finally {
      await reader.close();
    }
  }

  /** A tar states a file's size before its content, so a stream has to be read to its end beforehand. */
  async function addStreamToTar(item: Item): Promise<void> {
    const spool = await TempSpool.create({ content: item.content, signal: output.signal });
    try {
      await addFile({ ...item, content: spool.createReadStream(), size: spool.size });
    } finally {
      await spool.dispose();
    }
  }

  for (const item of items) {
    if (item.type !== 'file') await writer.add(item);
    else if (item.size === undefined && format !== 'zip') await addStreamToTar(item);
    else await addFile(item);
    progress.entries++;
    onProgress?.({ ...progress });
    if (sliceIsOver()) await nextSlice();
    output.signal.throwIfAborted();
  }
  await writer.finish();
}
