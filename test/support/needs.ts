import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { delimiter, join } from 'node:path';
import { beforeEach } from 'vitest';
import { box, inWork, isLinux, isWindows } from './sandbox.js';

/** `.ci/run` sets this, so that no test is skipped there for something that the machine lacks. */
export const MUST_RUN = process.env.TEMPSCOPE_TEST_STRICT === '1';

export const isRoot = process.geteuid?.() === 0;
/** Wine passes its own variables on to the program. */
export const isWine = isWindows && 'WINECONFIGDIR' in process.env;

/** How often to repeat a test's step. Wine gets a tenth, since each file-system call takes many times as long there. */
export const rounds = (count) => (isWine ? Math.ceil(count / 10) : count);

/** Call it inside a test. The reason is printed beside the test's name. */
export function skipIf(condition, reason) {
  if (condition) box.skip(reason);
}

/** Call it inside a `describe`, to skip each of its tests with the reason. */
export function skipAllIf(condition, reason) {
  if (condition) beforeEach(({ skip }) => skip(reason));
}

export const hasTool = (name) =>
  (process.env.PATH ?? '')
    .split(delimiter)
    .some((folder) => fs.existsSync(join(folder, name + (isWindows ? '.exe' : ''))));

function canMakeLinks() {
  const link = inWork('.link-probe');
  try {
    // Wine reports success and makes nothing.
    fs.symlinkSync('target', link);
    fs.unlinkSync(link);
    return true;
  } catch {
    return false;
  }
}

const ABILITIES = {
  root: [() => isRoot, 'root'],
  links: [canMakeLinks, 'symbolic links'],
  namespaces: [
    () => isLinux && isRoot && spawnSync('unshare', ['-pfun', '--mount-proc', 'true']).status === 0,
    'root on Linux, with the right to make namespaces',
  ],
  fuse: [() => isRoot && fs.existsSync('/dev/fuse'), 'root and /dev/fuse'],
  loop: [() => isRoot && fs.existsSync('/dev/loop-control'), 'root and loop devices'],
};
const known = new Map();

/** Whether this machine has a command, or one of the abilities above. Call it inside a test. */
export function has(name) {
  if (!known.has(name)) known.set(name, ABILITIES[name]?.[0]() ?? hasTool(name));
  return known.get(name);
}

/**
 * Call it inside a test, with names of commands or of the abilities above. If one is missing the test is skipped,
 * or under `.ci/run` it fails.
 */
export function needs(...names) {
  for (const name of names) {
    if (has(name)) continue;
    const description = ABILITIES[name]?.[1] ?? `the ${name} command`;
    if (MUST_RUN) throw new Error(`This test needs ${description}, and TEMPSCOPE_TEST_STRICT forbids skipping it.`);
    box.skip(`needs ${description}`);
  }
}

/** For tests of gigabytes or hundreds of rounds. */
export const needsLarge = () => skipIf(process.env.TEMPSCOPE_TEST_LARGE !== '1', 'runs with TEMPSCOPE_TEST_LARGE=1');
