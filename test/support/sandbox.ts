import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const DIST = join(ROOT, 'dist');
export const isWindows = process.platform === 'win32';
export const isLinux = process.platform === 'linux';

/** A `test` that is skipped, with the reason shown, when `condition` holds. */
export const testUnless = (condition, reason) =>
  condition ? test.extend({ skipped: [({ skip }) => skip(reason), { auto: true }] }) : test;
export const posixTest = testUnless(isWindows, 'needs POSIX modes, links, signals or tools');
export const linuxTest = testUnless(!isLinux, 'needs Linux');
export const windowsTest = testUnless(!isWindows, 'needs Windows');

/** Fresh for each test. `temp` is the temp root, which must end up empty, and `work` is for anything else. */
export const box = { base: '', temp: '', work: '', cleanups: [], skip: undefined };

export const inWork = (...names) => join(box.work, ...names);
export const fixture = (name) => join(ROOT, 'fixtures', name);
export const exists = (path) => fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined;
export const modeOf = (path) => fs.lstatSync(path).mode & 0o7777;
export const text = (path) => fs.readFileSync(path, 'utf8');
export const resourcesIn = (folder = box.temp) =>
  fs.readdirSync(folder).filter((name) => !/^\.tempscope(-\d+)?$/.test(name));
export const coded = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

/** For a test that leaves something in the temp root on purpose. */
export function clearTemp() {
  for (const name of fs.readdirSync(box.temp)) fs.rmSync(join(box.temp, name), { recursive: true });
}

/** Writes files in `work` without the code under test, and returns the folder. */
export function plant(folder, files) {
  fs.mkdirSync(inWork(folder), { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(join(inWork(folder, name), '..'), { recursive: true });
    fs.writeFileSync(inWork(folder, name), content);
  }
  return inWork(folder);
}

/** What a folder holds, read without the code under test: text for files, `-> target` for links, `/` for empty folders. */
export function treeOf(folder, prefix = '') {
  const tree = {};
  for (const child of fs.readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, child.name);
    const name = prefix + child.name;
    if (child.isSymbolicLink()) tree[name] = `-> ${fs.readlinkSync(path).replaceAll('\\', '/')}`;
    else if (!child.isDirectory()) tree[name] = text(path);
    else if (fs.readdirSync(path).length === 0) tree[name] = '/';
    else Object.assign(tree, treeOf(path, `${name}/`));
  }
  return tree;
}

/** The open descriptors that lead into this test's folders, deleted files included. Only Linux tells. */
export function openFiles() {
  if (!isLinux) return [];
  const targets = fs.readdirSync('/proc/self/fd').map((fd) => {
    try {
      return fs.readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return '';
    }
  });
  return targets.filter((target) => target.startsWith(box.base));
}

export async function thrownBy(action) {
  try {
    await action();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown.');
}

export async function warningsDuring(action) {
  const warnings = [];
  const { emitWarning } = process;
  process.emitWarning = (message, options) => warnings.push({ message, ...options });
  try {
    await action(warnings);
  } finally {
    process.emitWarning = emitWarning;
  }
  return warnings;
}

/** The parts of the library that load on first use. A part of the command would run the command, so those are left out. */
export const LAZY_CHUNKS = fs
  .readdirSync(DIST)
  .filter((name) => /^chunk-.*\.js$/.test(name) && !text(join(DIST, name)).includes('./cli.js'));

export const NOBODY = 65534;

/** Hands this test's folders to the ordinary user. Call it after planting files and before mounting anything. */
export function giveBoxToOrdinaryUser() {
  if (process.geteuid?.() !== 0) return;
  for (const name of ['', ...fs.readdirSync(box.base, { recursive: true })])
    fs.lchownSync(join(box.base, name), NOBODY, NOBODY);
}

/** Root ignores permissions. Call this before the test has made any resource. */
export async function asOrdinaryUser(action) {
  if (process.geteuid?.() !== 0) return action();
  // The checkout may be closed to that user.
  const require = createRequire(join(DIST, 'index.js'));
  for (const name of LAZY_CHUNKS) require(`./${name}`);
  require('adm-zip');
  require('yauzl');
  giveBoxToOrdinaryUser();
  // Node ignores TMPDIR while the real and the effective user differ.
  const { tmpdir } = os;
  os.tmpdir = () => box.temp;
  process.setegid(NOBODY);
  process.seteuid(NOBODY);
  try {
    return await action();
  } finally {
    process.seteuid(0);
    process.setegid(0);
    os.tmpdir = tmpdir;
  }
}

/** A folder on another device than the sandbox, if this machine has one. */
export const OTHER_DEVICE =
  isLinux && exists('/dev/shm') && fs.statSync('/dev/shm').dev !== fs.statSync('/tmp').dev ? '/dev/shm' : undefined;
