// Makes a new file or folder that only its owner can use, and fails if the name is taken. `tmp` does the work.
import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { mkdirSync, openSync } from '../runtime/fs.js';

type Tmp = typeof import('tmp');

const TMP: symbol = Symbol.for('tempscope.tmp');

/**
 * Each load of `tmp` adds an `exit` listener to `process`. So it loads on first use, and is kept on that `process`,
 * where we find it again after `jest.resetModules`. The listener stays: a program that uses `tmp` too may need it.
 *
 * By then `node_modules` may be out of reach, under `mock-fs` or after a server has given up root. In that case the
 * callers make the one system call themselves.
 */
function loadTmp(): Tmp | undefined {
  if (!(TMP in process)) Object.defineProperty(process, TMP, { value: attempt(() => require('tmp')) });
  return Reflect.get(process, TMP);
}

export function createPrivateFile(folder: string, name: string): void {
  const tmp = loadTmp();
  if (tmp) tmp.fileSync({ tmpdir: folder, name, keep: true, discardDescriptor: true });
  else closeSync(openSync(join(folder, name), 'wx', 0o600));
}

export function createPrivateFolder(folder: string, name: string): void {
  const tmp = loadTmp();
  if (tmp) tmp.dirSync({ tmpdir: folder, name, keep: true });
  else mkdirSync(join(folder, name), 0o700);
}
