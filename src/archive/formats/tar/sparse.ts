// A sparse member stores only the parts of a file that are not holes, and a map of where they belong.
import type { Steps } from '../../../runtime/steps.js';
import type { ByteReader } from '../../source/byte-reader.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { BLOCK } from '../../source/random-access.js';
import type { Regions } from '../format.js';
import { readNumber, readText, TAR_BLOCK } from './header.js';

/** A map is held in memory. This is enough for a file of 16 GiB in which every other disk block is a hole. */
const MOST_NUMBERS: number = 4 << 20;
const FIELD = 12;

/** The map as the archive gives it, not yet checked: a start and a length for each region. */
interface SparseMap {
  size: number;
  numbers: number[];
}

/** The old form has four regions in the header, and more in the blocks after it. Returns nothing if it is damaged. */
export function* readOldMap(header: Buffer, bytes: ByteReader): Steps<SparseMap | undefined> {
  // Schilling's `star` marks its headers as ustar, and has these fields at other offsets than GNU tar.
  const [mapAt, moreAt, sizeAt] = readText(header, 257, 6) === 'ustar' ? [356, 355, 452] : [386, 482, 483];
  const numbers: number[] = [];
  const collect = (block: Buffer, from: number, count: number): void => {
    for (let at = from; at < from + count * 2 * FIELD && block[at + FIELD] !== 0; at += 2 * FIELD)
      numbers.push(readNumber(block, at, FIELD), readNumber(block, at + FIELD, FIELD));
  };
  collect(header, mapAt, 4);
  for (let hasMore = header[moreAt] !== 0, blocks = 0; hasMore; blocks++) {
    const block = yield* bytes.take(TAR_BLOCK);
    if (block.length < TAR_BLOCK || blocks * 42 > MOST_NUMBERS) return undefined;
    collect(block, 0, 21);
    hasMore = block[504] !== 0;
  }
  return { size: readNumber(header, sizeAt, FIELD), numbers };
}

/** The pax forms 0.0 and 0.1 have the map in their records, and 1.0 at the start of the content, which ends at `end`. */
export function* readPaxMap(fields: Map<string, string>, bytes: ByteReader, end: number): Steps<SparseMap | undefined> {
  const size = toNumber(fields.get('GNU.sparse.realsize') ?? fields.get('GNU.sparse.size') ?? '');
  const major = fields.get('GNU.sparse.major') ?? '0';
  if (major === '0') return { size, numbers: fields.get('GNU.sparse.map')?.split(',').map(toNumber) ?? [] };
  if (major !== '1') return undefined;

  // Decimal numbers, one on each line: the count of regions, then the regions.
  const numbers: number[] = [];
  let wanted: number | undefined;
  let rest = '';
  while (wanted === undefined || numbers.length < wanted) {
    if (bytes.position + TAR_BLOCK > end || rest.length > TAR_BLOCK) return undefined;
    const block = yield* bytes.take(TAR_BLOCK);
    if (block.length < TAR_BLOCK) return undefined;
    const lines = (rest + block.toString('latin1')).split('\n');
    rest = lines.pop() as string;
    for (const line of lines) {
      // libarchive allows lines of comment in the map.
      if (line.startsWith('#')) continue;
      if (wanted === undefined) wanted = 2 * toNumber(line);
      else if (numbers.length < wanted) numbers.push(toNumber(line));
    }
    if (wanted !== undefined && !(wanted <= MOST_NUMBERS)) return undefined;
  }
  return { size, numbers };
}

function toNumber(text: string): number {
  return /^\d+$/.test(text) ? Number(text) : Number.NaN;
}

/** Returns nothing unless the regions are in order, lie inside the file and add up to the bytes that are stored. */
export function toRegions({ size, numbers }: SparseMap, storedSize: number): Regions | undefined {
  const kept: number[] = [];
  let end = 0;
  let total = 0;
  for (let index = 0; index < numbers.length; index += 2) {
    const start = numbers[index] as number;
    const length = numbers[index + 1] ?? Number.NaN;
    if (length === 0) continue;
    if (!(start >= end && length > 0)) return undefined;
    end = start + length;
    total += length;
    kept.push(start, length);
  }
  return Number.isSafeInteger(size) && end <= size && total === storedSize ? Float64Array.from(kept) : undefined;
}

/** The whole file, with zeros for its holes. `data` gives the stored bytes, and fails if it has too few. */
export function withHolesFilled(data: ByteReader, regions: Regions, size: number): ByteStream {
  let at = 0;
  let index = 0;
  return {
    *next(): Steps<Buffer | undefined> {
      if (at === size) return undefined;
      const start = regions[index] ?? size;
      const end = start + (regions[index + 1] ?? 0);
      const chunk = at < start ? Buffer.alloc(Math.min(start - at, BLOCK)) : ((yield* data.next(end - at)) as Buffer);
      at += chunk.length;
      if (at === end) index += 2;
      return chunk;
    },
    close: () => data.close(),
  };
}
