// The engine's input and output, as its worker sees them. Both block the thread until the main thread has answered.
import { INPUT_BLOCK, INPUT_SLOTS, PENDING, type Report, type SharedMemory, UNTAKEN_CHUNKS } from './protocol.js';

const BLOCKS_AHEAD = 3;
const OUTPUT_CHUNK: number = 1 << 20;
const MOST_UNTAKEN_CHUNKS = 6;

type Send = (report: Report, transfer?: ArrayBuffer[]) => void;

/** Fetches blocks of the input from the main thread, a little before the engine needs them. */
export class Input {
  readonly #shared: SharedMemory;
  readonly #send: Send;
  readonly #size: number;
  /** The slot of each block that has been asked for, the least recently used first. */
  readonly #slots = new Map<number, number>();

  constructor(shared: SharedMemory, send: Send, size = Infinity) {
    this.#shared = shared;
    this.#send = send;
    this.#size = size;
  }

  /** Fills the start of `target` and returns how much of it: 0 only at the end of the input. */
  read(target: Uint8Array, position: number): number {
    if (position >= this.#size) return 0;
    const block = Math.floor(position / INPUT_BLOCK);
    const slot = this.#request(block);
    for (let next = block + 1; next <= block + BLOCKS_AHEAD && next * INPUT_BLOCK < this.#size; next++) {
      this.#request(next);
    }
    const from = position % INPUT_BLOCK;
    const length = Math.max(Math.min(this.#waitFor(slot) - from, target.length), 0);
    const start = slot * INPUT_BLOCK + from;
    // A Buffer's `copy` is several times faster than `set` when the source is shared memory.
    return Buffer.from(this.#shared.slots.buffer, start, length).copy(target);
  }

  #request(block: number): number {
    let slot = this.#slots.get(block);
    if (slot === undefined) {
      slot = this.#slots.size < INPUT_SLOTS ? this.#slots.size : this.#freeOldestSlot();
      Atomics.store(this.#shared.cells, slot, PENDING);
      this.#send({ kind: 'read', block, slot });
    }
    this.#slots.delete(block);
    this.#slots.set(block, slot);
    return slot;
  }

  #freeOldestSlot(): number {
    const [block, slot] = this.#slots.entries().next().value as [number, number];
    // A block that is still on its way would be mistaken for the next one that is asked for in this slot.
    this.#waitFor(slot);
    this.#slots.delete(block);
    return slot;
  }

  #waitFor(slot: number): number {
    const { cells } = this.#shared;
    while (Atomics.load(cells, slot) === PENDING) Atomics.wait(cells, slot, PENDING);
    return Atomics.load(cells, slot);
  }
}

/**
 * Gathers the engine's output into chunks. A full chunk is sent only when the next byte comes: by then the engine has
 * judged the checksum of every member that ends in it, so a damaged member never arrives whole.
 */
export class Output {
  readonly #cells: Int32Array;
  readonly #send: Send;
  #chunk: Buffer<ArrayBuffer> = Buffer.allocUnsafeSlow(OUTPUT_CHUNK);
  #filled = 0;

  constructor({ cells }: SharedMemory, send: Send) {
    this.#cells = cells;
    this.#send = send;
  }

  write(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; ) {
      if (this.#filled === OUTPUT_CHUNK) this.#sendChunk();
      const piece = bytes.subarray(at, at + OUTPUT_CHUNK - this.#filled);
      this.#chunk.set(piece, this.#filled);
      this.#filled += piece.length;
      at += piece.length;
    }
  }

  /** A copy of what has not been sent. The next run starts with an empty chunk. */
  takeRest(): Uint8Array<ArrayBuffer> {
    const rest = new Uint8Array(this.#chunk.subarray(0, this.#filled));
    this.#filled = 0;
    return rest;
  }

  #sendChunk(): void {
    while (Atomics.load(this.#cells, UNTAKEN_CHUNKS) >= MOST_UNTAKEN_CHUNKS) {
      Atomics.wait(this.#cells, UNTAKEN_CHUNKS, MOST_UNTAKEN_CHUNKS);
    }
    Atomics.add(this.#cells, UNTAKEN_CHUNKS, 1);
    this.#send({ kind: 'output', bytes: this.#chunk }, [this.#chunk.buffer]);
    this.#chunk = Buffer.allocUnsafeSlow(OUTPUT_CHUNK);
    this.#filled = 0;
  }
}
