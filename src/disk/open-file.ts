import { close, closeSync, type OpenMode, read, readSync, write, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import { attempt } from '../base/attempt.js';
import { disposedError } from '../base/errors.js';
import { openSync } from '../runtime/fs.js';
import { nextSlice, sliceIsOver } from '../runtime/pace.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { isInside } from './inside.js';

/** Node refuses to read or write 2 GiB at once. On Windows the call is synchronous, so it is kept short. */
const LARGEST_CALL: number = IS_WINDOWS ? 1 << 20 : 1 << 30;

/** From this size on, a file is worth {@link OpenFile.closeInPool}. */
export const LARGE_FILE: number = 32 << 20;

const openFiles = new Set<OpenFile>();

/**
 * A file that stays open across an `await`, in a place that may be removed meanwhile. Windows cannot remove a folder
 * that holds an open file, and neither can NFS or FUSE, so a removal may close it: see {@link closeFilesInside}.
 */
export class OpenFile {
  readonly path: string;
  #fd: number | undefined;
  /** Closing waits for these reads and writes, or they could hit another file that reuses the descriptor. */
  #callsInPool = 0;
  #closeWanted = false;
  #onIdle: (() => void) | undefined;

  /** Takes charge of `fd`. `path` must be a real path. */
  constructor(path: string, fd: number) {
    this.path = path;
    this.#fd = fd;
    openFiles.add(this);
  }

  static open(path: string | Buffer, flags: OpenMode, mode?: number): OpenFile {
    return new OpenFile(String(path), openSync(path, flags, mode));
  }

  /** For one synchronous call: never keep the number across an `await`. Throws `ERR_TEMP_DISPOSED` once closed. */
  get fd(): number {
    if (this.#fd === undefined || this.#closeWanted) throw disposedError(this.path, this.path);
    return this.#fd;
  }

  /** Closes the file after `work`. A failure to close counts only if `work` succeeded. */
  async use<T>(work: (file: OpenFile) => Promise<T>): Promise<T> {
    let result: T;
    try {
      result = await work(this);
    } catch (error) {
      attempt(() => this.close());
      throw error;
    }
    this.close();
    return result;
  }

  /** Writes all of `bytes`, at `position` or else where the last write ended. */
  async write(bytes: Uint8Array, position?: number): Promise<void> {
    for (let at = 0; at < bytes.length; ) {
      at += await this.#transfer('write', bytes.subarray(at), position === undefined ? null : position + at);
    }
  }

  /** Fills `buffer`, and returns less of it only at the end of the file. */
  async read(buffer: Buffer, position: number): Promise<Buffer> {
    for (let filled = 0; filled < buffer.length; ) {
      const count = await this.readSome(buffer.subarray(filled), position + filled);
      if (count === 0) return buffer.subarray(0, filled);
      filled += count;
    }
    return buffer;
  }

  /** One read, at `position` or else where the last one ended. Returns the number of bytes, which is 0 at the end. */
  readSome(buffer: Uint8Array, position: number | null = null): Promise<number> {
    return this.#transfer('read', buffer, position);
  }

  /** Safe to repeat. If the thread pool is using the file, it is closed as soon as that call is done. */
  close(): void {
    const fd = this.#fd;
    this.#closeWanted = true;
    if (fd === undefined || this.#callsInPool > 0) return;
    this.#fd = undefined;
    openFiles.delete(this);
    closeSync(fd);
  }

  /**
   * Like `close`, for a file of gigabytes. Closing one can take a second: ext4 starts to flush a file that was
   * truncated, and a file without a name is freed.
   */
  async closeInPool(): Promise<void> {
    const fd = this.#fd;
    if (IS_WINDOWS || fd === undefined) return this.close();
    this.#fd = undefined;
    openFiles.delete(this);
    if (this.#callsInPool > 0) {
      await new Promise<void>((resolve) => {
        this.#onIdle = resolve;
      });
    }
    await promisify(close)(fd);
  }

  async #transfer(direction: 'read' | 'write', bytes: Uint8Array, position: number | null): Promise<number> {
    const length = Math.min(bytes.length, LARGEST_CALL);
    if (IS_WINDOWS) {
      // No thread pool here: a synchronous removal has to close this file first, and cannot wait for the pool.
      if (sliceIsOver()) await nextSlice();
      if (direction === 'read') return readSync(this.fd, bytes, 0, length, position);
      return writeSync(this.fd, bytes, 0, length, position);
    }
    const { fd } = this;
    this.#callsInPool++;
    try {
      return await new Promise<number>((resolve, reject) => {
        const done = (error: Error | null, count: number): void => (error ? reject(error) : resolve(count));
        if (direction === 'read') read(fd, bytes, 0, length, position, done);
        else write(fd, bytes, 0, length, position, done);
      });
    } finally {
      if (--this.#callsInPool === 0) this.#onIdle?.();
      if (this.#closeWanted) attempt(() => this.close());
    }
  }
}

/** Closes every {@link OpenFile} at or below `root`. Returns whether there was one. */
export function closeFilesInside(root: string): boolean {
  const files = [...openFiles].filter((file) => isInside(root, file.path));
  for (const file of files) attempt(() => file.close());
  return files.length > 0;
}
