import { PassThrough } from 'node:stream';
import { TempScope } from 'tempscope';
import { expect, test } from 'vitest';
import { stuck, withFaults } from '../support/faults.js';
import { coded, exists, resourcesIn, thrownBy } from '../support/sandbox.js';

test('disposes newest first', async () => {
  const seen = [];
  {
    await using scope = new TempScope();
    scope.defer(() => seen.push(`first ${exists(dir.path)}`));
    const dir = await scope.dir();
    scope.use({ [Symbol.dispose]: () => seen.push(`sync ${exists(dir.path)}`) });
    scope.defer(() => new Promise(setImmediate).then(() => seen.push('async')));
    scope.use(null);
  }
  expect(seen).toEqual(['async', 'sync true', 'first false']);
});

test.each(['dispose', 'disposeSync'])(
  '%s goes on past failures, reports each, and retries resources',
  async (method) => {
    const scope = new TempScope();
    const [good, bad] = [await scope.file(), await scope.file()];
    const failure = new Error('callback');
    scope.defer(() => {
      throw failure;
    });
    const error = await withFaults(
      stuck(() => bad.path),
      () => thrownBy(() => scope[method]()),
    );
    expect(error).toMatchObject({ code: 'ERR_TEMP_CLEANUP', errors: [failure, { path: bad.path }] });
    expect([good.disposed, bad.disposed, scope.disposed]).toEqual([true, false, false]);
    await scope[method]();
    expect([bad.disposed, scope.disposed]).toEqual([true, true]);
  },
);

test('disposeSync says when it cannot wait, and dispose then finishes', async () => {
  const scope = new TempScope();
  let closed = false;
  scope.use({
    [Symbol.asyncDispose]: async () => {
      closed = true;
    },
  });
  expect(() => scope.disposeSync()).toThrow(/await using/);
  await scope.dispose();
  expect(closed).toBe(true);
});

test('stops a creation in flight, and takes nothing afterwards', async () => {
  const scope = new TempScope();
  const creating = thrownBy(() => scope.file({ content: new PassThrough() }));
  await scope.dispose();
  expect(resourcesIn()).toEqual([]);
  expect(await creating).toEqual(coded('ERR_TEMP_DISPOSED'));
  await expect(scope.dir()).rejects.toEqual(coded('ERR_TEMP_DISPOSED'));
  expect(() => scope.defer(() => {})).toThrow(coded('ERR_TEMP_DISPOSED'));
  expect(() => new TempScope().use({})).toThrow(coded('ERR_TEMP_OPTION'));
});

test('`using` does not pass for having awaited a deferred callback', () => {
  expect(() => {
    using scope = new TempScope();
    scope.defer(() => Promise.reject(new Error('Nobody handles this.')));
  }).toThrow(coded('ERR_TEMP_CLEANUP', /await using/));
});

test('a folder that is made just as the scope is disposed is removed', async () => {
  const scope = new TempScope();
  const creating = thrownBy(() => scope.dir());
  await scope.dispose();
  expect([resourcesIn(), await creating]).toEqual([[], coded('ERR_TEMP_DISPOSED')]);
});
