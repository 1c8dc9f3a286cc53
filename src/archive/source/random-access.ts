import { readSync } from 'node:fs';
import { attempt } from '../../base/attempt.js';
import { disposedError } from '../../base/errors.js';
import { readBlob } from '../../bytes/blob.js';
import { SMALL_IO } from '../../disk/descriptor.js';
import { OpenFile } from '../../disk/open-file.js';
import { realPath } from '../../disk/real-path.js';
import type { TempSpool } from '../../resources/temp-spool.js';
import { openSync } from '../../runtime/fs.js';
import { type Steps, slowCall } from '../../runtime/steps.js';
import { atOnce, type ByteStream, oneChunkAhead, waitFor } from './byte-stream.js';

export const BLOCK: number = 1 << 20;

/** Bytes that can be read at any position: a file, a buffer, a Blob or a spool. */
export interface RandomAccess {
  readonly size: number;
  /** Returns fewer bytes only at the end. The result may lie in `scratch` or the caller's memory: do not change it. */
  read(position: number, length: number, scratch?: Buffer): Steps<Buffer>;
}

/** Memory for a read that stops at the end of `size` bytes: `scratch` if that is large enough. */
function bufferFor(size: number, position: number, length: number, scratch?: Buffer): Buffer {
  const wanted = Math.max(Math.min(length, size - position), 0);
  return scratch && scratch.length >= wanted ? scratch.subarray(0, wanted) : Buffer.allocUnsafe(wanted);
}

export function bufferBytes(buffer: Buffer): RandomAccess {
  return { size: buffer.length, read: (position, length) => atOnce(buffer.subarray(position, position + length)) };
}

export function blobBytes(blob: Blob): RandomAccess {
  return { size: blob.size, read: (position, length) => waitFor(readBlob(blob, position, position + length)) };
}

export function spoolBytes(spool: TempSpool): RandomAccess {
  return {
    size: spool.size,
    read: (position, length, scratch) =>
      waitFor(spool.readInto(bufferFor(spool.size, position, length, scratch), position)),
  };
}

/** `close` closes the file at once, or else when the reads in flight are done. */
export function fileBytes(path: string, size: number): RandomAccess & { close(): Promise<void> } {
  // The archive may lie in a temp folder, whose removal finds open files by their real paths.
  const file = new OpenFile(attempt(() => realPath(path)) ?? path, openSync(path, 'r'));
  const inFlight = new Set<Promise<unknown>>();
  let isClosed = false;
  const readNow = (buffer: Buffer, position: number): Buffer => {
    let filled = 0;
    for (let count = 1; count > 0 && filled < buffer.length; filled += count)
      count = readSync(file.fd, buffer, filled, buffer.length - filled, position + filled);
    return filled === buffer.length ? buffer : buffer.subarray(0, filled);
  };
  const readInPool = (buffer: Buffer, position: number): Promise<Buffer> => {
    const reading = file.read(buffer, position);
    inFlight.add(reading);
    return reading.finally(() => inFlight.delete(reading));
  };
  return {
    size,
    *read(position, length, scratch): Steps<Buffer> {
      if (isClosed) throw disposedError('The archive');
      const buffer = bufferFor(size, position, length, scratch);
      if (buffer.length <= SMALL_IO) return readNow(buffer, position);
      return yield* slowCall(
        () => readNow(buffer, position),
        () => readInPool(buffer, position),
      );
    },
    async close(): Promise<void> {
      isClosed = true;
      attempt(() => file.close());
      await Promise.allSettled(inFlight);
    },
  };
}

/** Alternates between two buffers, so that one chunk stays valid while the next is filled. Reuse avoids page faults. */
export class TwoBuffers {
  readonly #buffers: Buffer[] = [];

  next(size: number): Buffer {
    let buffer = this.#buffers.length === 2 ? this.#buffers.shift() : undefined;
    // Rounded up, so that it need not grow again and again. Pages that are never touched cost nothing.
    if (!buffer || buffer.length < size)
      buffer = Buffer.allocUnsafeSlow(size > SMALL_IO ? Math.max(size, 2 * BLOCK) : size);
    this.#buffers.push(buffer);
    return buffer.subarray(0, size);
  }
}

/**
 * The bytes from `start` up to `end`. An asynchronous call reads one block ahead of the consumer. With `memory`, a block
 * is valid only until the next is asked for.
 */
export function blocksOf(
  bytes: RandomAccess,
  start: number,
  end: number,
  isSync: boolean,
  memory?: TwoBuffers,
): ByteStream {
  let at = start;
  const blocks: ByteStream = {
    *next(): Steps<Buffer | undefined> {
      const length = Math.min(BLOCK, end - at);
      if (length <= 0) return undefined;
      const block = yield* bytes.read(at, length, memory?.next(length));
      at += block.length;
      return block.length > 0 ? block : undefined;
    },
    close(): void {
      at = Infinity;
    },
  };
  return isSync || end - start <= BLOCK ? blocks : oneChunkAhead(blocks);
}
