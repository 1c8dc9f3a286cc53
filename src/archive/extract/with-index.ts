import { sliceIsOver } from '../../runtime/pace.js';
import type { Steps } from '../../runtime/steps.js';
import type { IndexedReader, Reader } from '../formats/format.js';

/** Lets a format without an index, such as tar, be listed before it is read. Its source must be one that `canRepeat`. */
export function withIndex(reader: Reader): IndexedReader {
  if (reader.hasIndex) return reader;
  return {
    hasIndex: true,
    *list(admit): Steps {
      for (let raw = yield* reader.next(); raw; raw = yield* reader.next()) {
        admit(raw);
        if (sliceIsOver()) yield 0;
      }
    },
    checkReadable(): void {},
    *deliver(items, sink): Steps {
      // In the archive's order, one more pass over it serves them all.
      const files = items.filter(({ needsContent }) => needsContent);
      for (const file of files.sort((a, b) => (a.raw.offset ?? 0) - (b.raw.offset ?? 0))) {
        yield* reader.deliver(file, sink);
        if (sliceIsOver()) yield 0;
      }
    },
    content: (entry) => reader.content(entry),
  };
}
