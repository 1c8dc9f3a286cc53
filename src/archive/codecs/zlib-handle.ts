import { ignore } from '../../base/attempt.js';
import { IS_NODE } from '../../runtime/host.js';

const NO_FLUSH = 0;

type Write = (flush: number, input: Buffer, from: number, length: number, to: Buffer, at: number, room: number) => void;

/** What lies under every zlib stream. Node's own `gunzipSync` drives it the same way, and so does the `tar` package. */
interface Internals {
  _handle: {
    write: Write;
    writeSync: Write;
    /** Called when `write` is done. */
    cb(): void;
    onerror(message: string, errno: number, code: string): void;
    reset(): void;
    close(): void;
  };
  /** After each write: the room that is left in the output, and the bytes that are left in the input. */
  _writeState: Uint32Array;
}

export interface InflateStep {
  taken: number;
  written: number;
  isFull: boolean;
}

/** The error that zlib itself gives when its input ends too soon. */
export function cutShort(): Error {
  return Object.assign(new Error('unexpected end of file'), { code: 'Z_BUF_ERROR' });
}

/** Inflating, a step at a time. Node's streams can neither use the caller's buffer nor go on after an end. */
export class ZlibHandle {
  readonly #stream: Internals;
  #failure: Error | undefined;
  /** The buffers of a step in the pool, which nothing else need keep from the collector. */
  #inUse: Buffer[] = [];
  #isClosed = false;

  constructor(kind: 'raw' | 'gzip' = 'raw') {
    // Loaded here, since this file shares its chunk with code that needs no zlib.
    const { createGunzip, createInflateRaw } = process.getBuiltinModule('node:zlib');
    this.#stream = (kind === 'raw' ? createInflateRaw : createGunzip)({ chunkSize: 64 }) as unknown as Internals;
    // A stream that takes itself for destroyed leaves the outcome of a write to `cb`.
    Object.defineProperty(this.#stream, 'destroyed', { value: true });
    const handle = this.#stream._handle;
    handle.cb = ignore;
    handle.onerror = (message, errno, code): void => {
      this.#failure = Object.assign(new Error(message), { errno, code });
      handle.cb();
    };
  }

  step(input: Buffer, output: Buffer): InflateStep {
    this.#write('writeSync', input, output);
    return this.#outcome();
  }

  /** One step at a time. Other runtimes only imitate Node's internals, so there the step runs on this thread. */
  async stepInPool(input: Buffer, output: Buffer): Promise<InflateStep> {
    if (!IS_NODE) return this.step(input, output);
    await new Promise<void>((resolve) => {
      this.#stream._handle.cb = resolve;
      this.#write('write', input, output);
    });
    return this.#outcome();
  }

  reset(): void {
    if (!this.#isClosed) this.#stream._handle.reset();
  }

  close(): void {
    if (!this.#isClosed) this.#stream._handle.close();
    this.#isClosed = true;
  }

  #write(how: 'write' | 'writeSync', input: Buffer, output: Buffer): void {
    // Node would abort the process.
    if (this.#isClosed) throw new Error('The stream has been closed.');
    this.#inUse = [input, output];
    this.#stream._handle[how](NO_FLUSH, input, 0, input.length, output, 0, output.length);
  }

  #outcome(): InflateStep {
    if (this.#failure) throw this.#failure;
    const [input, output] = this.#inUse as [Buffer, Buffer];
    const [room = 0, left = 0] = this.#stream._writeState;
    return { taken: input.length - left, written: output.length - room, isFull: room === 0 };
  }
}
