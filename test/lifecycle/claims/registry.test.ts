import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runProgram } from '../../support/child.js';
import { DIST } from '../../support/sandbox.js';

test('the shared registry is set at the first use, and not by importing', async () => {
  const isSet = `say(Symbol.for('tempscope.registry.v1') in globalThis);`;
  expect((await runProgram(`${isSet} TempFile.createSync(); ${isSet}`)).stdout).toBe('false\ntrue\n');
});

test('30 copies of the package share their resources and one set of listeners', async () => {
  const { stdout, stderr } = await runProgram(`
    const listeners = () => process.eventNames().map((name) => process.listenerCount(name)).join();
    TempFile.createSync();
    const before = listeners();
    for (let copy = 0; copy < 30; copy++) {
      for (const path in require.cache) if (path.startsWith(${JSON.stringify(DIST)})) delete require.cache[path];
      require(${JSON.stringify(join(DIST, 'index.js'))}).TempFile.createSync();
    }
    say([listeners() === before, tempscope.leftovers().length]);`);
  expect([stdout, stderr]).toEqual(['true,31\n', '']);
});
