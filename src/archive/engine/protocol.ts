// What the main thread and the engine's worker agree on. The engine blocks its thread while it runs, so the worker
// cannot take messages then. Input and backpressure go through shared memory instead.

/** The input is asked for in blocks of this size. Only the last one is shorter. */
export const INPUT_BLOCK: number = 256 * 1024;
/** How many blocks the shared memory holds. The BCJ2 filter of 7z reads at four places, each a few blocks ahead. */
export const INPUT_SLOTS = 20;
/** Each slot has a number in `cells`: this until its block has arrived, and then the block's length. */
export const PENDING = -1;
/** The index in `cells` that counts how many chunks of output have been sent and not yet taken. */
export const UNTAKEN_CHUNKS: number = INPUT_SLOTS;

/** The memory that both threads see. */
export interface SharedMemory {
  cells: Int32Array;
  slots: Uint8Array;
}

/** The worker gets the engine ready-made, so it needs no access to the disk. */
export interface EngineCode {
  script: string;
  wasm: object;
}

/** One run of the engine, which decodes its whole input into one stream of bytes. */
export interface Task {
  code: EngineCode | undefined;
  /** 7-Zip's name for the format. */
  type: string;
  /** The size of an input that can be read at any position. Without one, it is read once from start to end. */
  size: number | undefined;
  password: string | undefined;
  /** The engine is stopped when it asks for more memory than this. */
  maxMemory: number;
}

export interface Failure {
  /** `memory` is the caller's limit, and `no-memory` the engine's or the machine's. */
  kind: 'invalid' | 'checksum' | 'cut' | 'bytes-after' | 'password' | 'method' | 'memory' | 'no-memory' | 'start';
  /** Why it could not start. */
  reason?: string;
}

export type Report =
  | { kind: 'read'; block: number; slot: number }
  | { kind: 'output'; bytes: Uint8Array }
  | { kind: 'end'; bytes: Uint8Array; failure: Failure | undefined };
