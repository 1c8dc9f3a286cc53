// The fixtures `tempDir` and `tempScope`.
import { tmpdir } from 'node:os';
import { attempt } from '../base/attempt.js';
import { printable } from '../base/text.js';
import { realPath } from '../disk/real-path.js';
import { keepAfterError } from '../resources/body.js';
import { TempDir } from '../resources/temp-dir.js';
import { TempScope } from '../resources/temp-scope.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { afterEveryTry } from './internals.js';

interface TestError {
  message: string;
  stack?: string | undefined;
}

/** What the fixtures read of a vitest test. */
export interface TestTask {
  name: string;
  fails?: boolean | undefined;
  retry?: unknown;
  result?:
    | {
        state: string;
        retryCount?: number | undefined;
        repeatCount?: number | undefined;
        errors?: TestError[] | undefined;
      }
    | undefined;
}

interface RetryOptions {
  count?: number;
  condition?: unknown;
}

type Use<T> = (value: T) => Promise<void>;
type Hook = () => Promise<void>;

/** macOS allows the path of a Unix socket 104 bytes, of which the last is a NUL. */
const LONGEST_SOCKET_PATH = 103;
/** What follows the test's name in the path of a socket: a dash, the random part, and a short file name. */
const AFTER_NAME: number = '-'.length + 22 + '/app.sock'.length;

/** The start of the test's name, cut so that a socket in the folder still has a usable path. */
function prefixFor(testName: string): string {
  const root = attempt(() => realPath(tmpdir())) ?? '';
  const room = IS_WINDOWS ? Infinity : LONGEST_SOCKET_PATH - Buffer.byteLength(`${root}/`) - AFTER_NAME;
  const letters = [...testName.replace(/[^\p{L}\p{N}]+/gu, '-').replace(/^-/, '')].slice(0, 40);
  // If hardly a letter would fit, no socket path will work there, so the name is left uncut.
  while (room >= 4 && Buffer.byteLength(letters.join('')) > room) letters.pop();
  return `${letters.join('').replace(/-$/, '') || 'test'}-`;
}

export async function provideTempDir(task: TestTask, use: Use<TempDir>): Promise<void> {
  const dir = await TempDir.create({ prefix: prefixFor(task.name) });
  // The errors of earlier tries are still there in a retry.
  const earlierErrors = task.result?.errors?.length ?? 0;
  await useUntilTestEnds(task, use(dir), async () => {
    const error = task.result?.state === 'pass' ? undefined : task.result?.errors?.[earlierErrors];
    if (!error || task.fails || willRetry(task) || !keepAfterError(dir)) return dir.dispose();
    // The path is added to the error as well, since not every reporter shows stderr.
    const note = `\nThe test's folder is kept at ${printable(dir.path)}`;
    error.message += note;
    error.stack = error.stack?.replace(/\n\s+at |$/, (frame) => note + frame);
  });
}

export async function provideTempScope(task: TestTask, use: Use<TempScope>): Promise<void> {
  const scope = new TempScope();
  let disposal: Promise<void> | undefined;
  const dispose = async (): Promise<void> => {
    if (disposal) return;
    disposal = scope.dispose();
    await disposal;
  };
  // Disposed at its own teardown, so that fixtures end in reverse order. If vitest skips that, at the end of the test.
  await useUntilTestEnds(task, use(scope).then(dispose), dispose);
}

/** Whether vitest will retry the test. Only the last try's folder is kept, so one that passes in the end leaves none. */
function willRetry({ retry, result }: TestTask): boolean {
  const { count = 0, condition } = (typeof retry === 'number' ? { count: retry } : (retry ?? {})) as RetryOptions;
  return result?.state === 'fail' && condition === undefined && (result.retryCount ?? 0) < count;
}

/**
 * Calls `end` once, when the test's outcome is known. That is later than the fixture's `teardown`, since other fixtures
 * and `onTestFinished` can still fail the test. And if one of those fixtures throws, vitest never begins this teardown.
 * Where vitest gives no later moment, `end` follows the teardown.
 */
async function useUntilTestEnds(task: TestTask, teardown: Promise<void>, end: Hook): Promise<void> {
  let isTornDown = false;
  let finishedTry: number | undefined;
  let hasEnded = false;
  const endOnce = async (): Promise<void> => {
    if (hasEnded) return;
    hasEnded = true;
    await end();
  };
  const isHooked = afterEveryTry(task, async () => {
    finishedTry = task.result?.retryCount ?? 0;
    // If the teardown was skipped and a retry follows, vitest reuses the fixture, so it must not end yet.
    if (isTornDown || !willRetry(task)) await endOnce();
  });
  if (!isHooked) return teardown.finally(end);
  await teardown;
  isTornDown = true;
  if (finishedTry === (task.result?.retryCount ?? 0)) await endOnce();
}
