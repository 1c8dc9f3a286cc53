// Node's public API inflates synchronously only from one whole buffer to another, which a large file would not fit in.
// So this file, and no other, uses the private handle under a zlib stream, as Node's own `inflateRawSync` does.
import { constants, createInflateRaw } from 'node:zlib';
import type { Steps } from '../../runtime/steps.js';
import type { ByteReader } from '../source/byte-reader.js';
import type { ByteStream } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';

interface Internals {
  _handle: {
    writeSync(flush: number, input: Buffer, from: number, length: number, to: Buffer, at: number, room: number): void;
    onerror(message: string, errno: number, code: string): void;
    close(): void;
  };
  /** After each write: the room that is left in the output, and the bytes that are left in the input. */
  _writeState: Uint32Array;
}

/** Like `inflate`, on this thread. Where zlib has no such handle, the slower decoder in JavaScript does the work. */
export function inflateSync(reader: ByteReader, chunkSize: number): ByteStream {
  const stream = createInflateRaw({ chunkSize: constants.Z_MIN_CHUNK });
  const { _handle: handle, _writeState: state } = stream as Partial<Internals>;
  if (typeof handle?.writeSync !== 'function' || typeof handle.close !== 'function' || state?.length !== 2) {
    return (require('./inflate-in-js.js') as typeof import('./inflate-in-js.js')).inflateInJs(reader, 'Deflate');
  }
  let failure: Error | undefined;
  handle.onerror = (message, errno, code): void => {
    failure = Object.assign(new Error(message), { errno, code });
  };
  let hasEnded = false;
  let isClosed = false;
  return {
    *next(): Steps<Buffer | undefined> {
      while (!hasEnded) {
        const input = (yield* reader.next(BLOCK)) ?? Buffer.alloc(0);
        // Writing to a closed handle would abort the process.
        if (isClosed) throw new Error('The stream has been closed.');
        const output = Buffer.allocUnsafe(chunkSize);
        // Z_FINISH makes zlib report a stream that is cut short.
        const flush = input.length > 0 ? constants.Z_NO_FLUSH : constants.Z_FINISH;
        handle.writeSync(flush, input, 0, input.length, output, 0, output.length);
        if (failure) throw failure;
        const [room = 0, left = 0] = state;
        reader.putBack(input.subarray(input.length - left));
        hasEnded = room > 0 && (left > 0 || input.length === 0);
        if (room < output.length) return output.subarray(0, output.length - room);
      }
      return undefined;
    },
    close(): void {
      // `stream.destroy` would keep the stream until the next tick, and a synchronous call can make millions before that.
      if (!isClosed) handle.close();
      isClosed = true;
    },
  };
}
