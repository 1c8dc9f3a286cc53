// What a worker thread has on Windows in place of a liveness socket: a file that it keeps open and shares with nobody.
// Node closes it when the worker is terminated, which nothing else would show while the process lives on.
import { closeSync, constants } from 'node:fs';
import { succeeds } from '../../base/attempt.js';
import { OpenFile } from '../../disk/open-file.js';
import { tryUnlink } from '../../disk/remove.js';
import { openSync } from '../../runtime/fs.js';
import { IS_NODE, isMainThread } from '../../runtime/host.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import type { LivenessFile } from './liveness-socket.js';

export const THREAD_SUFFIX = 'thread';
/** libuv's flag to open a file without sharing it. Node passes it on, but does not export it. */
const UNSHARED = 0x10000000;

/** Returns nothing for the main thread and on other systems. It throws only if the folder is gone. */
export function openThreadFile(stem: string): LivenessFile | undefined {
  if (!IS_WINDOWS || !IS_NODE || isMainThread()) return undefined;
  const path = `${stem}.${THREAD_SUFFIX}`;
  const file = OpenFile.open(path, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL | UNSHARED);
  const close = (): void => {
    file.close();
    tryUnlink(path);
  };
  // A disk that lets anyone open it would make a live thread look dead.
  return isThreadGone(path) ? void close() : { path, close };
}

export function isThreadGone(path: string): boolean {
  return IS_WINDOWS && path.endsWith(THREAD_SUFFIX) && succeeds(() => closeSync(openSync(path, 'r')));
}
