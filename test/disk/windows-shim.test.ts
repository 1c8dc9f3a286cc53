// Two rules of Windows that Wine does not show, played by a shim on a POSIX disk.
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { rawTar } from '../support/build-archive.js';
import { runProgram } from '../support/child.js';
import { box, inWork, modeOf, plant, posixTest, treeOf } from '../support/sandbox.js';

/**
 * MoveFileEx and CreateFile refuse to replace or write a read-only file, which Node reports as EPERM.
 * CreateSymbolicLink fixes a link's kind for good. Without a kind, Node picks it by what the target is at that moment.
 */
function shim() {
  const fs = require('node:fs');
  const path = require('node:path');
  Object.defineProperty(process, 'platform', { value: 'win32' });
  const { renameSync, openSync, symlinkSync } = fs;
  const refuseReadOnly = (file, syscall) => {
    const stats = fs.lstatSync(file, { throwIfNoEntry: false });
    if (stats?.isFile() && !(stats.mode & 0o200)) throw Object.assign(new Error('EPERM'), { code: 'EPERM', syscall });
  };
  fs.renameSync = (from, to) => {
    refuseReadOnly(to, 'rename');
    renameSync(from, to);
  };
  fs.openSync = (file, flags = 'r', mode = undefined) => {
    if (typeof flags === 'number' ? flags & 3 : flags !== 'r') refuseReadOnly(file, 'open');
    return openSync(file, flags, mode);
  };
  const kinds = new Map();
  fs.symlinkSync = (target, link, kind) => {
    const found = fs.statSync(path.resolve(path.dirname(String(link)), String(target)), { throwIfNoEntry: false });
    symlinkSync(target, link);
    kinds.set(fs.lstatSync(link).ino, kind ?? (found?.isDirectory() ? 'dir' : 'file'));
  };
  globalThis.kindOf = (link) => kinds.get(fs.lstatSync(link).ino);
}

async function onWindows(code) {
  const preload = join(box.base, 'shim.cjs');
  fs.writeFileSync(preload, `(${shim})()`);
  const { stdout, stderr } = await runProgram(code, { flags: ['--require', preload] });
  expect(stderr).toBe('');
  return stdout.trim();
}

describe('a read-only file is replaced by', () => {
  posixTest.each([
    `dir.write('old', tempscope.file('new'))`,
    `dir.writeSync({ old: 'new' })`,
    `dir.cp('source/old')`,
    `dir.cpSync('source', '.')`,
    `dir.write('other', 'new').then(() => dir.mv('other', 'old'))`,
    `extract(createZip({ old: 'new' }), dir, { overwrite: true })`,
    `TempFile.createSync({ content: 'new' }).persist(dir.resolve('old'), { overwrite: true })`,
    `TempDir.createSync({ from: 'source' }).persist(dir.path, { update: true })`,
  ])('%s', async (call) => {
    plant('source', { old: 'new' });
    const path = await onWindows(`
      const dir = TempDir.createSync({ parent: '.', files: { old: tempscope.file('old', { mode: 0o444 }) } });
      await ${call};
      say(dir.keep());`);
    expect(treeOf(path)).toEqual({ old: 'new' });
  });

  posixTest('anything but a plain write, which refuses it as on other systems', async () => {
    const code = `const dir = TempDir.createSync({ files: { old: tempscope.file('old', { mode: 0o444 }) } });
      await dir.write('old', 'new').catch((error) => say(error.code + dir.readSync('old')));`;
    expect(await onWindows(code)).toBe('EPERMold');
  });

  posixTest('files on top of a template, which stays as it is', async () => {
    fs.chmodSync(join(plant('template', { old: 'old' }), 'old'), 0o444);
    const code = `say(TempDir.createSync({ from: 'template', files: { old: 'new' } }).readSync('old'))`;
    expect([await onWindows(code), modeOf(inWork('template/old'))]).toEqual(['new', 0o444]);
  });
});

describe('a link to a link to a folder is a folder link after', () => {
  // Whether they are made forwards, backwards or sorted, one comes before its target.
  const LINKS = { a: 'b', b: 'd', c: 'b', d: 'folder', e: 'c/inner', f: 'c/inner/file' };
  const tree = `{ ...Object.fromEntries(Object.entries(${JSON.stringify(LINKS)}).map(([name, to]) => [name, tempscope.symlink(to)])),
    'folder/inner/file': 'x' }`;

  posixTest.each([
    ['files', `TempDir.createSync({ files: ${tree} })`],
    ['write', `TempDir.createSync(); await dir.write(${tree})`],
    ['from', `TempDir.createSync({ from: 'source' })`],
    ['cp', `TempDir.createSync(); await dir.cp('source', '.')`],
    ['an extraction', `await TempUnzip.create('links.tar')`],
    [
      'an update',
      `TempDir.createSync(); await TempDir.createSync({ from: 'source' }).persist(dir.path, { update: true })`,
    ],
    [
      'a persist that copies',
      `{ path: 'out' }; const stage = TempDir.createSync({ from: 'source' }); TempFile.createSync({ parent: stage });
      await stage.persist('out')`,
    ],
    [
      'an update that copies',
      `TempDir.createSync(); const stage = TempDir.createSync({ from: 'source' }); TempFile.createSync({ parent: stage });
      await stage.persist(dir.path, { update: true })`,
    ],
  ])('%s', async (_, make) => {
    plant('source', { 'folder/inner/file': 'x' });
    for (const [name, target] of Object.entries(LINKS)) fs.symlinkSync(target, inWork('source', name));
    const links = Object.entries(LINKS).map(([name, target]) => ({ name, flag: '2', target }));
    fs.writeFileSync(inWork('links.tar'), rawTar([...links, { name: 'folder/inner/file', data: 'x' }]));
    const kinds = await onWindows(`const dir = ${make};
      say([...'abcdef'].map((name) => kindOf(dir.path + '/' + name)));`);
    expect(kinds).toBe('dir,dir,dir,dir,dir,file');
  });
});
