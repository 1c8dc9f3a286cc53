// The only file that uses a private part of zlib: the handle under a stream, which Node's own `inflateRawSync` drives in
// the same way. The public API cannot inflate piece by piece synchronously, and it takes fresh memory for all its output,
// whose page faults make extracting a zip a tenth slower. Callers have another way for when the handle is missing.
import { constants, createGunzip, createInflateRaw } from 'node:zlib';
import { type Steps, slowCall } from '../../runtime/steps.js';
import type { ByteReader } from '../source/byte-reader.js';
import type { ByteStream } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';

type Write = (flush: number, input: Buffer, from: number, length: number, to: Buffer, at: number, room: number) => void;

interface Internals {
  _handle: {
    write: Write;
    writeSync: Write;
    close(): void;
    /** Called when `write` is done. */
    cb?(): void;
    onerror(message: string, errno: number, code: string): void;
  };
  /** After each write: the room that is left in the output, and the bytes that are left in the input. */
  _writeState: Uint32Array;
}

const NO_OWN_OUTPUT = { chunkSize: constants.Z_MIN_CHUNK };
let isThere: boolean | undefined;

export function hasZlibHandle(): boolean {
  if (isThere === undefined) {
    const { _handle: handle, _writeState: state } = createInflateRaw(NO_OWN_OUTPUT) as Partial<Internals>;
    const methods = [handle?.write, handle?.writeSync, handle?.close];
    isThere = state?.length === 2 && methods.every((method) => typeof method === 'function');
  }
  return isThere;
}

interface HandleOptions {
  isGzip?: boolean;
  /** Whether an asynchronous call inflates in the thread pool. */
  usesPool: boolean;
  /** Gives the memory for each chunk of output. */
  nextOutput(): Buffer;
}

/** At its end, `reader` stands just after the compressed stream. Closing the result leaves `reader` open. */
export function inflateWithHandle(reader: ByteReader, { isGzip, usesPool, nextOutput }: HandleOptions): ByteStream {
  const stream = (isGzip ? createGunzip : createInflateRaw)(NO_OWN_OUTPUT);
  // A stream that counts as destroyed leaves the outcome of a write to `cb`.
  if (usesPool) Object.defineProperty(stream, 'destroyed', { value: true });
  const { _handle: handle, _writeState: state } = stream as unknown as Internals;
  let failure: Error | undefined;
  let hasEnded = false;
  let isClosed = false;
  handle.onerror = (message, errno, code): void => {
    failure = Object.assign(new Error(message), { errno, code });
    handle.cb?.();
  };

  function* step(input: Buffer, output: Buffer): Steps {
    const write = (how: 'write' | 'writeSync'): void => {
      // Writing to a closed handle would abort the process.
      if (isClosed) throw new Error('The stream has been closed.');
      // Z_FINISH makes zlib report a stream that is cut short.
      const flush = input.length > 0 ? constants.Z_NO_FLUSH : constants.Z_FINISH;
      handle[how](flush, input, 0, input.length, output, 0, output.length);
    };
    const writeInPool = (): Promise<void> =>
      new Promise((resolve) => {
        // Until it is called, this closure also keeps the two buffers from being collected.
        handle.cb = () => resolve();
        write('write');
      });
    if (usesPool && input.length > 0) yield* slowCall(() => write('writeSync'), writeInPool);
    else write('writeSync');
    if (failure) throw failure;
  }

  return {
    *next(): Steps<Buffer | undefined> {
      for (let output: Buffer | undefined; !hasEnded; ) {
        const input = (yield* reader.next(BLOCK)) ?? Buffer.alloc(0);
        output ??= nextOutput();
        yield* step(input, output);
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
