import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BoundedQueue, readAhead } from '../../src/bytes/bounded-queue.js';

test('reads ahead only up to its capacity, and stops the source when it is closed', async () => {
  let made = 0;
  let hasStopped = false;
  async function* endless() {
    try {
      for (;;) yield Buffer.alloc(10, ++made);
    } finally {
      hasStopped = true;
    }
  }
  const queue = readAhead(endless(), 30);
  await nextTurn();
  expect(made).toBe(3);
  expect((await queue.take())[0]).toBe(1);
  await nextTurn();
  expect(queue.takeWaiting().map((chunk) => chunk[0])).toEqual([2, 3, 4]);
  await nextTurn();
  queue.close();
  await nextTurn();
  expect([made, hasStopped]).toEqual([7, true]);
});

test('a failure comes after the items before it', async () => {
  async function* failing() {
    yield Buffer.of(1);
    throw new Error('broken');
  }
  const queue = readAhead(failing(), 30);
  await nextTurn();
  expect(await queue.take()).toEqual(Buffer.of(1));
  await expect(queue.take()).rejects.toThrow('broken');
});

test('a waiting consumer learns of the end', async () => {
  const queue = new BoundedQueue(1);
  const taking = queue.take();
  queue.end();
  expect(await taking).toBeUndefined();
});

test('items that were dropped never look like the end', async () => {
  const queue = new BoundedQueue(1);
  queue.push('dropped');
  queue.end();
  queue.close(new Error('aborted'));
  await expect(queue.take()).rejects.toThrow('aborted');
});
