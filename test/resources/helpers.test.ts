import {
  createZip,
  disposeAll,
  disposeAllSync,
  leftovers,
  TempDir,
  TempFile,
  withExtractedZip,
  withTempDir,
  withTempDirSync,
  withTempFile,
  withTempFileSync,
  withTempScope,
} from 'tempscope';
import { describe, expect, test, vi } from 'vitest';
import { runProgram } from '../support/child.js';
import { stuck, withFaults } from '../support/faults.js';
import { clearTemp, coded, exists, resourcesIn, thrownBy, warningsDuring } from '../support/sandbox.js';

const helpers = {
  withTempFile,
  withTempDir,
  withTempFileSync,
  withTempDirSync,
  withExtractedZip: (body) => withExtractedZip(createZip({ a: 'a' }), body),
  withTempScope: (body) => withTempScope(async (scope) => body(await scope.file())),
};
const thrownValues = [new Error('body'), undefined, null, Object.freeze({ why: 'frozen' })];

describe.each(Object.entries(helpers))('%s', (_, helper) => {
  let path;
  const bodyThat = (finish) => (resource) => {
    path = resource.path;
    return finish();
  };
  const throwing = (value) =>
    bodyThat(() => {
      throw value;
    });

  test('returns the value', async () => {
    expect(await helper(bodyThat(() => exists(path)))).toBe(true);
    expect(exists(path)).toBe(false);
  });

  test('reports a failed cleanup after a good body', async () => {
    const error = await withFaults(
      stuck(() => path),
      () => thrownBy(() => helper(bodyThat(() => 1))),
    );
    expect(error).toMatchObject({ code: 'ERR_TEMP_CLEANUP', path, cause: { code: 'EIO' } });
    await disposeAll();
    expect(exists(path)).toBe(false);
  });

  test.each(thrownValues)('rethrows %o', async (value) => {
    expect(await thrownBy(() => helper(throwing(value)))).toBe(value);
    expect(exists(path)).toBe(false);
  });

  test.each(thrownValues)('rethrows %o untouched when the cleanup fails too', async (value) => {
    const keys = Reflect.ownKeys(Object(value));
    await warningsDuring(async () => {
      expect(
        await withFaults(
          stuck(() => path),
          () => thrownBy(() => helper(throwing(value))),
        ),
      ).toBe(value);
    });
    expect(Reflect.ownKeys(Object(value))).toEqual(keys);
    expect(leftovers()).toMatchObject([{ path, error: { code: 'ERR_TEMP_CLEANUP' } }]);
    disposeAllSync();
  });

  test('refuses a body that is not a function', async () => {
    if (_ === 'withTempScope') await expect(withTempScope({})).rejects.toEqual(coded('ERR_TEMP_OPTION'));
    else expect(await thrownBy(() => helper({}))).toEqual(coded('ERR_TEMP_OPTION'));
  });
});

test.each([withTempFileSync, withTempDirSync])('%o refuses an async body', async (helper) => {
  expect(await thrownBy(() => helper(() => Promise.reject(new Error('late'))))).toEqual(
    coded('ERR_TEMP_OPTION', /promise/),
  );
  expect(resourcesIn()).toEqual([]);
});

test.each(['withTempDir', 'withTempFileSync'])(
  'keepOnError makes %s keep the resource past exit, and say where',
  async (helper) => {
    const { stdout, stderr } = await runProgram(`
    await ${helper}(() => {}, { keepOnError: true });
    try { await ${helper}(({ path }) => { throw path; }, { keepOnError: true }); } catch (path) { say(path); }`);
    expect(stderr).toBe(`tempscope: kept ${stdout.trim()} after an error\n`);
    expect(exists(stdout.trim())).toBe(true);
    expect(resourcesIn()).toHaveLength(1);
    clearTemp();
  },
);

test('using reports a double failure as SuppressedError', async () => {
  let path;
  const error = await withFaults(
    stuck(() => path),
    () =>
      thrownBy(() => {
        using file = TempFile.createSync();
        path = file.path;
        throw new Error('body');
      }),
  );
  expect(error).toMatchObject({
    name: 'SuppressedError',
    error: { code: 'ERR_TEMP_CLEANUP' },
    suppressed: { message: 'body' },
  });
  disposeAllSync();
});

test.each([disposeAll, disposeAllSync])('%o goes on past a failure', async (dispose) => {
  const [first, middle, last] = [TempDir.createSync(), TempFile.createSync(), TempFile.createSync()];
  last.share();
  const error = await withFaults(
    stuck(() => middle.path),
    () => thrownBy(dispose),
  );
  expect(error).toMatchObject({ code: 'ERR_TEMP_CLEANUP', path: middle.path });
  expect([first, middle, last].map(({ disposed }) => disposed)).toEqual([true, false, true]);
  await dispose();
});

test('fake timers do not hold up creation, extraction or disposal', async () => {
  vi.useFakeTimers();
  try {
    const files = Object.fromEntries(Array.from({ length: 500 }, (_, index) => [index, 'x']));
    expect(await withExtractedZip(createZip(files), (zip) => zip.list())).toHaveLength(500);
  } finally {
    vi.useRealTimers();
  }
});
