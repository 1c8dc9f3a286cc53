import { createReadStream, createWriteStream, type ReadStream, type WriteStream } from 'node:fs';
import { promisify } from 'node:util';
import { attempt } from '../base/attempt.js';
import { open, openSync, statSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { OpenFile } from './open-file.js';

// Node's own file streams, with their calls routed through an OpenFile so that a removal can close them at once.

type Callback = (error: unknown, result?: number, bytes?: Uint8Array) => void;

/** The callback runs outside the promise, so that what it throws is an uncaught exception as with `node:fs`. */
function answer(callback: Callback, work: () => Promise<number | undefined>, bytes?: Uint8Array): void {
  work().then(
    (result) => process.nextTick(callback, null, result, bytes),
    (error) => process.nextTick(callback, error),
  );
}

/**
 * Like `fs.createReadStream`. A regular file is opened at once, so the stream reads this file even if another one takes
 * its name. A file that cannot be opened gives an `error` event.
 */
export function readStreamOf(
  path: string,
  options: { start?: number; end?: number; signal?: AbortSignal } = {},
): ReadStream {
  let file: OpenFile;
  const fs = {
    open: (_path: string, flags: string, _mode: number, callback: Callback): void =>
      answer(callback, async () => {
        // Opening a FIFO blocks until it has a writer, so it is left to the thread pool. Windows has no FIFOs.
        file =
          openedAtOnce ?? new OpenFile(path, IS_WINDOWS ? openSync(path, flags) : await promisify(open)(path, flags));
        return file.fd;
      }),
    read: (_fd: number, bytes: Buffer, at: number, length: number, position: number | null, callback: Callback): void =>
      answer(callback, () => file.readSome(bytes.subarray(at, at + length), position), bytes),
    close: (_fd: number, callback: Callback): void => answer(callback, async () => void file.close()),
  };
  const stream = createReadStream(path, { ...options, fs });
  const openedAtOnce = attempt(() => (statSync(path).isFile() ? OpenFile.open(path, 'r') : undefined));
  return stream;
}

/** Like `fs.createWriteStream`, one chunk at a time. The stream closes `file`. */
export function writeStreamOf(file: OpenFile): WriteStream {
  const fs = {
    write: (_fd: number, bytes: Buffer, at: number, length: number, _position: unknown, callback: Callback): void =>
      answer(callback, () => file.write(bytes.subarray(at, at + length)).then(() => length), bytes),
    close: (_fd: number, callback: Callback): void => answer(callback, async () => void file.close()),
  };
  return createWriteStream(file.path, { fd: file.fd, fs });
}
