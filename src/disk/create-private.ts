// Makes a new file or folder that only its owner can use, through the `tmp` package, and fails if the name is taken.
import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { mkdirSync, openSync } from '../runtime/fs.js';

type Tmp = typeof import('tmp');

const TMP: symbol = Symbol.for('tempscope.tmp');

/**
 * Each load of `tmp` adds an `exit` listener to `process`. So it is loaded on first use, and stored on `process`, where
 * it survives `jest.resetModules`. We leave the listener, because a program that uses `tmp` too may need it.
 * Returns nothing if `node_modules` is out of reach at first use, as under `mock-fs` or after a server has given up
 * root. The callers then make the system call themselves.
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
