import { ignore } from '../base/attempt.js';

/**
 * Lets one producer run ahead of one consumer, but only by so much. Each item has a weight, such as its bytes, and the
 * producer waits for `room()` while the waiting items weigh `capacity` or more.
 */
export class BoundedQueue<T> {
  readonly #capacity: number;
  readonly #waiting: { item: T; weight: number }[] = [];
  #weight = 0;
  #outcome: { error: unknown } | 'ended' | undefined;
  #wakeConsumer = ignore;
  #wakeProducer = ignore;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** False after `end`, `fail` or `close`. From then on `push` does nothing, so the producer should stop. */
  get isOpen(): boolean {
    return this.#outcome === undefined;
  }

  get isFull(): boolean {
    return this.isOpen && this.#weight >= this.#capacity;
  }

  /** Adds an item, even to a full queue. */
  push(item: T, weight = 1): void {
    if (!this.isOpen) return;
    this.#waiting.push({ item, weight });
    this.#weight += weight;
    this.#wakeConsumer();
  }

  /** Resolves once the queue has room, or is no longer open. */
  async room(): Promise<void> {
    while (this.isFull) {
      await new Promise<void>((resolve) => {
        this.#wakeProducer = resolve;
      });
    }
  }

  /** Says that no more items will come. */
  end(): void {
    this.#settle('ended');
  }

  /** Like `end`, but the consumer gets `error` once it has taken the items that came before. */
  fail(error: unknown): void {
    this.#settle({ error });
  }

  /** Drops the waiting items and stops both sides. `take` then rejects, so a closed queue never looks complete. */
  close(reason: unknown = new Error('The stream has been closed.')): void {
    this.takeWaiting();
    this.#outcome = undefined;
    this.fail(reason);
  }

  /** The next item, or nothing after the last one. */
  async take(): Promise<T | undefined> {
    while (this.#waiting.length === 0 && this.isOpen) {
      await new Promise<void>((resolve) => {
        this.#wakeConsumer = resolve;
      });
    }
    const next = this.#waiting.shift();
    if (!next && typeof this.#outcome === 'object') throw this.#outcome.error;
    this.#weight -= next?.weight ?? 0;
    this.#wakeProducer();
    return next?.item;
  }

  /** All the items that are waiting now, which may be none. */
  takeWaiting(): T[] {
    this.#weight = 0;
    this.#wakeProducer();
    return this.#waiting.splice(0).map(({ item }) => item);
  }

  #settle(outcome: { error: unknown } | 'ended'): void {
    this.#outcome ??= outcome;
    this.#wakeConsumer();
    this.#wakeProducer();
  }
}

/** Starts to read `chunks` into a queue of about `mostBytes`. Closing the queue stops that, after the read in flight. */
export function readAhead(chunks: AsyncIterable<Buffer>, mostBytes: number): BoundedQueue<Buffer> {
  const queue = new BoundedQueue<Buffer>(mostBytes);
  const fill = async (): Promise<void> => {
    for await (const chunk of chunks) {
      queue.push(chunk, chunk.length);
      await queue.room();
      if (!queue.isOpen) return;
    }
  };
  fill().then(
    () => queue.end(),
    (error) => queue.fail(error),
  );
  return queue;
}
