// A Blob comes in three kinds: Node's own, one over a file from `fs.openAsBlob`, and a test environment's (jsdom).
import { Blob as NodeBlob } from 'node:buffer';
import { loadCrypto } from '../runtime/host.js';

/** Before Node 26, the size of a Blob over a file is counted in 32 bits. */
const WRAPS_AT: number = 2 ** 32;

/** Duck typing, because under Jest and jsdom `instanceof Blob` fails for either Node's Blob or jsdom's. */
export function isBlob(value: unknown): value is Blob {
  const blob = value as Blob | undefined;
  if (typeof blob?.size !== 'number') return false;
  return typeof blob.stream === 'function' || /^\[object (Blob|File)]$/.test(Object.prototype.toString.call(blob));
}

/** Every byte of it, even where its `size` is wrong. */
export function streamOfBlob(blob: Blob): ReadableStream | AsyncIterable<Buffer> {
  if (typeof blob.stream === 'function') return blob.stream();
  return (async function* () {
    yield await readBlob(blob, 0, blob.size);
  })();
}

/** The bytes from `start` up to `end`. The result is right only if {@link hasTrueSize} is true. */
export async function readBlob(blob: Blob, start: number, end: number): Promise<Buffer> {
  const part = blob.slice(start, end);
  if (typeof part.arrayBuffer === 'function') return Buffer.from(await part.arrayBuffer());
  // Older jsdom offers only FileReader, which is not always a global and waits on timers that a test may have faked. So
  // this reads jsdom's private buffer.
  for (const key of Object.getOwnPropertySymbols(part)) {
    const bytes: unknown = Reflect.get(part, key)?._buffer;
    if (ArrayBuffer.isView(bytes)) return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }
  throw new TypeError('This Blob has neither stream() nor arrayBuffer(). Pass its bytes instead.');
}

/** False if `size` and `slice` cannot be trusted, as for a file of 4 GiB or more. Read such a Blob as a stream. */
export async function hasTrueSize(blob: Blob): Promise<boolean> {
  if (!(blob instanceof NodeBlob) || process.versions.bun) return true;
  // Nothing says that a size has wrapped. But if it is true, bytes that are appended are found at that offset.
  const sentinel = loadCrypto().randomBytes(16);
  const end = blob.size + sentinel.length;
  if (end >= WRAPS_AT) return Number.parseInt(process.versions.node, 10) >= 26;
  return sentinel.equals(await readBlob(new NodeBlob([blob, sentinel]) as Blob, blob.size, end));
}

/** Its real size, which takes a pass through it if {@link hasTrueSize} is false. */
export async function trueSizeOf(blob: Blob, signal?: AbortSignal): Promise<number> {
  if (await hasTrueSize(blob)) return blob.size;
  let size = 0;
  for await (const chunk of blob.stream()) {
    signal?.throwIfAborted();
    size += chunk.length;
  }
  return size;
}
