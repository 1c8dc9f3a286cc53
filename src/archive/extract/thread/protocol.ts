/** The cells of `gate`. Each side sets its own before it reads the other's, so they cannot both go ahead. */
export const STOPPED = 0;
export const WRITING = 1;

/** What both threads see. */
export interface Shared {
  /** The folder that the files go into. */
  root: string;
  gate: Int32Array;
  slots: Uint8Array[];
}

/** Files to write. Flat lists pass between threads several times faster than an object for each file. */
export interface Order {
  /** Which of the slots holds the contents. */
  slot: number;
  paths: string[];
  /** Four for each path: the mode, the time, and where the content starts and ends in the slot. */
  numbers: Float64Array;
}

/** One for each order, in turn, after a first that says the thread is ready. An Error would lose its code on the way. */
export type Reply = { failure?: { message: string; code?: string } };
