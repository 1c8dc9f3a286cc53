import type { OpenMode, Stats } from 'node:fs';
import { attempt } from '../base/attempt.js';
import { systemError } from '../base/errors.js';
import { badOption } from '../base/options.js';
import { type Content, checkSize, chunksOf, isSyncContent, toBuffer } from '../bytes/content.js';
import { SMALL_IO, usingDescriptorSync, writeAllSync } from '../disk/descriptor.js';
import { LARGE_FILE, OpenFile } from '../disk/open-file.js';
import { openSync, promises, readFileSync, statSync } from '../runtime/fs.js';
import { asyncCall, type Steps, slowCall } from '../runtime/steps.js';

/** Node's own limit for reading a file whole. */
const LARGEST_READ: number = 2 ** 31 - 1;

export function checkEncoding(encoding: unknown): void {
  if (encoding === undefined || Buffer.isEncoding(encoding as string)) return;
  throw badOption('encoding', 'a Buffer encoding such as "utf8"', encoding);
}

export function* readBytes(path: string | Buffer, signal?: AbortSignal, knownStats?: Stats): Steps<Buffer> {
  // Lets the event loop run. Otherwise a loop that polls the file would block the code that is to write it.
  yield 0;
  const stats = knownStats ?? statSync(path);
  if (stats.isDirectory()) throw systemError('EISDIR', `${path} is a folder, not a file.`, String(path));
  const readNow = (): Buffer => readFileSync(path);
  if (stats.isFile() && stats.size <= SMALL_IO) return readNow();
  return yield* slowCall(readNow, async () => {
    try {
      if (!stats.isFile() || stats.size > LARGEST_READ) return await promises.readFile(path, { signal });
      return await OpenFile.open(path, 'r').use((file) => file.read(Buffer.allocUnsafeSlow(stats.size), 0));
    } catch (error) {
      throw signal?.aborted ? signal.reason : error;
    }
  });
}

export function* readWhole(path: string, encoding?: BufferEncoding, signal?: AbortSignal): Steps<Buffer | string> {
  checkEncoding(encoding);
  const bytes = yield* readBytes(path, signal);
  return encoding === undefined ? bytes : bytes.toString(encoding);
}

interface Writing {
  flags: OpenMode;
  /** The mode, if the file has to be created. */
  mode?: number;
  /** Checked as a stream arrives. */
  maxBytes?: number | undefined;
  /** Every asynchronous call has one, so without it the content is written synchronously. */
  signal: AbortSignal | undefined;
}

export function* writeWhole(path: string, content: Content, writing: Writing): Steps {
  const { flags, mode, maxBytes = Infinity, signal } = writing;
  if (isSyncContent(content) && (!signal || content.length <= SMALL_IO)) {
    usingDescriptorSync(openSync(path, flags, mode), (fd) => writeAllSync(fd, toBuffer(content)));
    return;
  }
  // Opened before the first `yield`, so that none of our other work can put a link in the path after it was checked.
  const file = OpenFile.open(path, flags, mode);
  try {
    yield* asyncCall(async () => {
      let size = 0;
      for await (const chunk of chunksOf(content, signal)) {
        size += chunk.length;
        checkSize(size, maxBytes, path);
        // A direct write is faster, but once a file is large the system may block the write while it flushes.
        if (chunk.length <= SMALL_IO && size < LARGE_FILE) writeAllSync(file.fd, chunk);
        else await file.write(chunk);
      }
      if (size >= LARGE_FILE) await file.closeInPool();
    });
  } catch (error) {
    attempt(() => file.close());
    throw error;
  }
  file.close();
}
