/** A header breaks its format's rules. Whoever catches this knows whether a wrong password could be the cause. */
export class InvalidHeader extends Error {}

export function cutShort(): InvalidHeader {
  return new InvalidHeader('it is cut short (truncated)');
}

/** Reads the little-endian fields of a header in turn, and throws `InvalidHeader` rather than pass its end. */
export class HeaderCursor {
  readonly bytes: Buffer;
  position = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  get remaining(): number {
    return this.bytes.length - this.position;
  }

  take(length: number): Buffer {
    return this.bytes.subarray(this.#advance(length), this.position);
  }

  uint8(): number {
    return this.bytes[this.#advance(1)] as number;
  }

  uint16(): number {
    return this.bytes.readUInt16LE(this.#advance(2));
  }

  uint32(): number {
    return this.bytes.readUInt32LE(this.#advance(4));
  }

  /** Exact up to 2^53, which is more than any size that is accepted. */
  uint64(): number {
    return this.uint32() + this.uint32() * 2 ** 32;
  }

  /** Reads Windows's time, in tenths of microseconds since 1601, as milliseconds since 1970. */
  fileTime(): number {
    return Math.round(this.uint64() / 10_000) - 11_644_473_600_000;
  }

  #advance(length: number): number {
    if (length > this.remaining) throw new InvalidHeader('a header ends too soon');
    this.position += length;
    return this.position - length;
  }
}
