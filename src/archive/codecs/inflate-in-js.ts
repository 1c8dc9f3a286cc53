// A decoder for Deflate (RFC 1951) and for Deflate64, which zlib lacks. Deflate64 makes three changes: a window of
// 64 KiB, the distance codes 30 and 31, and 16 extra bits on the length code 285.
import type { Steps } from '../../runtime/steps.js';
import type { ByteReader } from '../source/byte-reader.js';
import type { ByteStream } from '../source/byte-stream.js';
import { BLOCK } from '../source/random-access.js';

type Variant = 'Deflate' | 'Deflate64';

const WINDOW = 65_536;
const LONGEST_MATCH = 65_538;
const OUTPUT_CHUNK: number = 256 * 1024;
/** More than the longest block header, so that nothing has to stop half-way for want of input. */
const LOOKAHEAD = 1024;
const CODE_LENGTH_ORDER: number[] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const FIXED_LITERAL_LENGTHS: Uint8Array = new Uint8Array(288).fill(8).fill(9, 144, 256).fill(7, 256, 280);
const END_OF_BLOCK = 256;

/** Coded like zlib's own errors, so that callers treat both alike. */
function invalid(problem: string, code = 'Z_DATA_ERROR'): Error {
  return Object.assign(new Error(problem), { code });
}

/** Indexed by the next bits of input. Each cell is `symbol << 4 | length`, or 0 where no code starts so. */
function buildTable(lengths: Uint8Array): Uint16Array {
  const longest = Math.max(1, ...lengths);
  const table = new Uint16Array(1 << longest);
  for (let length = 1, code = 0; length <= longest; length++, code <<= 1) {
    for (let symbol = lengths.indexOf(length); symbol >= 0; symbol = lengths.indexOf(length, symbol + 1), code++) {
      if (code >> length) throw invalid('too many codes of one length');
      let reversed = 0;
      for (let bit = 0; bit < length; bit++) reversed |= ((code >> bit) & 1) << (length - 1 - bit);
      for (let cell = reversed; cell < table.length; cell += 1 << length) table[cell] = (symbol << 4) | length;
    }
  }
  return table;
}

class DeflateDecoder {
  finished = false;
  readonly #variant: Variant;
  #input: Buffer = Buffer.alloc(4);
  #inputLength = 0;
  #bitPosition = 0;
  readonly #output = Buffer.allocUnsafe(WINDOW + OUTPUT_CHUNK + LONGEST_MATCH);
  #written = 0;
  #isLastBlock = false;
  #storedLeft = 0;
  #tables: [literals: Uint16Array, distances: Uint16Array] | undefined;

  constructor(variant: Variant) {
    this.#variant = variant;
  }

  /** Once it has finished: the input that came after the stream. */
  get bytesAfter(): Buffer {
    return this.#input.subarray(Math.ceil(this.#bitPosition / 8), this.#inputLength);
  }

  add(chunk: Buffer): void {
    const unread = this.#input.subarray(this.#bitPosition >>> 3, this.#inputLength);
    this.#inputLength = unread.length + chunk.length;
    // The zeros after it let the last code be read like any other.
    this.#input = Buffer.concat([unread, chunk], this.#inputLength + LOOKAHEAD);
    this.#bitPosition &= 7;
  }

  /** The next chunk of output, or nothing if that takes more input. */
  inflate(isAllInput: boolean): Buffer | undefined {
    if (this.#written > WINDOW) {
      this.#output.copyWithin(0, this.#written - WINDOW, this.#written);
      this.#written = WINDOW;
    }
    const start = this.#written;
    const lastBit = (isAllInput ? this.#inputLength : this.#inputLength - LOOKAHEAD) * 8;
    while (!this.finished && this.#written < WINDOW + OUTPUT_CHUNK && this.#bitPosition <= lastBit) {
      if (this.#tables) this.#decodeSymbol(this.#tables);
      else if (this.#storedLeft > 0) {
        this.#output[this.#written++] = this.#bits(8);
        this.#storedLeft--;
      } else if (this.#isLastBlock) this.finished = true;
      else this.#startBlock();
    }
    if (this.#bitPosition > this.#inputLength * 8) throw invalid('unexpected end of data', 'Z_BUF_ERROR');
    return this.#written > start ? Buffer.from(this.#output.subarray(start, this.#written)) : undefined;
  }

  #peek(): number {
    return this.#input.readUInt32LE(this.#bitPosition >>> 3) >>> (this.#bitPosition & 7);
  }

  #bits(count: number): number {
    const value = this.#peek() & ((1 << count) - 1);
    this.#bitPosition += count;
    return value;
  }

  #symbol(table: Uint16Array): number {
    const cell = table[this.#peek() & (table.length - 1)];
    if (!cell) throw invalid('invalid code');
    this.#bitPosition += cell & 15;
    return cell >> 4;
  }

  #startBlock(): void {
    this.#isLastBlock = this.#bits(1) === 1;
    const type = this.#bits(2);
    if (type === 0) {
      this.#bitPosition = (this.#bitPosition + 7) & ~7;
      this.#storedLeft = this.#bits(16);
      if ((this.#storedLeft ^ this.#bits(16)) !== 0xffff) throw invalid('invalid stored block length');
    } else if (type === 1) this.#tables = FIXED_TABLES;
    else if (type === 2) this.#readTables();
    else throw invalid('invalid block type');
  }

  #readTables(): void {
    const literalCount = this.#bits(5) + 257;
    const lengths = new Uint8Array(literalCount + this.#bits(5) + 1);
    const lengthsOfLengths = new Uint8Array(19);
    for (const symbol of CODE_LENGTH_ORDER.slice(0, this.#bits(4) + 4)) lengthsOfLengths[symbol] = this.#bits(3);
    const table = buildTable(lengthsOfLengths);
    for (let at = 0; at < lengths.length; ) {
      const symbol = this.#symbol(table);
      const value = symbol < 16 ? symbol : symbol === 16 ? lengths[at - 1] : 0;
      const count = symbol < 16 ? 1 : symbol === 18 ? 11 + this.#bits(7) : 3 + this.#bits(symbol - 14);
      if (value === undefined || at + count > lengths.length) throw invalid('invalid code lengths');
      lengths.fill(value, at, at + count);
      at += count;
    }
    this.#tables = [buildTable(lengths.subarray(0, literalCount)), buildTable(lengths.subarray(literalCount))];
  }

  #decodeSymbol(tables: [Uint16Array, Uint16Array]): void {
    const symbol = this.#symbol(tables[0]);
    const output = this.#output;
    if (symbol < END_OF_BLOCK) output[this.#written++] = symbol;
    else if (symbol === END_OF_BLOCK) this.#tables = undefined;
    else {
      if (symbol > 285) throw invalid('invalid length code');
      const length =
        3 + (symbol < 285 ? this.#ranged(symbol - 257, 2) : this.#variant === 'Deflate' ? 255 : this.#bits(16));
      const distance = 1 + this.#ranged(this.#symbol(tables[1]), 1);
      if (distance > this.#written) throw invalid('distance too far back');
      const end = this.#written + length;
      for (let at = this.#written; at < end; at++) output[at] = output[at - distance] as number;
      this.#written = end;
    }
  }

  /** Lengths and distances come in ranges that double in width after every `2 ** groupBits` codes. */
  #ranged(code: number, groupBits: number): number {
    const extraBits = (code >> groupBits) - 1;
    if (extraBits <= 0) return code;
    const group = 1 << groupBits;
    return ((group + (code & (group - 1))) << extraBits) + this.#bits(extraBits);
  }
}

const FIXED_TABLES: [Uint16Array, Uint16Array] = [
  buildTable(FIXED_LITERAL_LENGTHS),
  buildTable(new Uint8Array(32).fill(5)),
];

/** Like `inflate`, without zlib. */
export function inflateInJs(reader: ByteReader, variant: Variant): ByteStream {
  const decoder = new DeflateDecoder(variant);
  let isAllInput = false;
  return {
    *next(): Steps<Buffer | undefined> {
      while (!decoder.finished) {
        yield 0;
        const chunk = decoder.inflate(isAllInput);
        if (decoder.finished) reader.putBack(decoder.bytesAfter);
        if (chunk || decoder.finished) return chunk;
        const input = yield* reader.next(BLOCK);
        if (input) decoder.add(input);
        else isAllInput = true;
      }
      return undefined;
    },
    close(): void {},
  };
}
