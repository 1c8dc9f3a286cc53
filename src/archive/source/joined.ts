// Ways to make one RandomAccess out of others, without copying them.
import type { Steps } from '../../runtime/steps.js';
import { ByteReader } from './byte-reader.js';
import type { ByteStream } from './byte-stream.js';
import type { RandomAccess } from './random-access.js';

/** `size` bytes of `whole`, from `start`. */
export function sliceOf(whole: RandomAccess, start: number, size: number): RandomAccess {
  return {
    size,
    read: (position, length, scratch) =>
      whole.read(start + position, Math.max(Math.min(length, size - position), 0), scratch),
  };
}

/** The parts end to end. */
export function joined(parts: readonly RandomAccess[]): RandomAccess {
  const ends: number[] = [];
  for (const part of parts) ends.push((ends.at(-1) ?? 0) + part.size);
  const size = ends.at(-1) ?? 0;
  const partAt = (position: number): number => {
    let [low, high] = [0, parts.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((ends[middle] as number) <= position) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  return {
    size,
    *read(position, length, scratch): Steps<Buffer> {
      const end = Math.min(position + length, size);
      const pieces: Buffer[] = [];
      for (let index = partAt(position), at = position; at < end; index++) {
        const wanted = Math.min(end, ends[index] as number) - at;
        const room = wanted === end - position ? scratch : undefined;
        const piece = yield* (parts[index] as RandomAccess).read(at - (ends[index - 1] ?? 0), wanted, room);
        pieces.push(piece);
        // A part has shrunk since it was measured. The next part's bytes must not fill the gap.
        if (piece.length < wanted) break;
        at += wanted;
      }
      return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
    },
  };
}

/** Random access to a stream, which is opened again for each step back. Only one read may be in flight. */
export function rewinding(size: number, open: () => Steps<ByteStream>): RandomAccess & { close(): void } {
  let reader: ByteReader | undefined;
  let isClosed = false;
  return {
    size,
    *read(position, length): Steps<Buffer> {
      if (!reader || reader.position > position) {
        reader?.close();
        reader = new ByteReader(yield* open());
      }
      if (isClosed) reader.close();
      yield* reader.skipTo(position);
      const bytes = yield* reader.take(Math.min(length, size - position));
      // A stream verifies its checksum only when it is read past its last byte.
      if (reader.position === size) yield* reader.next();
      return bytes;
    },
    close(): void {
      isClosed = true;
      reader?.close();
    },
  };
}
