import type { ChildProcess } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import { ignore } from '../base/attempt.js';
import { badOption, checkType, isSignal, warnOfUnknownOptions } from '../base/options.js';
import { whenAborted } from '../runtime/abort.js';

/** What `disposeWith` can wait for: a Node stream, an HTTP response, a child process or an `AbortSignal`. */
export type DisposeTarget = AbortSignal | ChildProcess | ServerResponse | NodeJS.ReadableStream | NodeJS.WritableStream;

/** Options of `disposeWith`. */
export interface DisposeWithOptions {
  /** For a child process: if the resource is removed first, end the child before that, with its group if it is detached. */
  kill?: boolean | undefined;
}

/** @internal Returns the child process that is to be ended with the resource, if any. */
export function childToKill(target: DisposeTarget, options: DisposeWithOptions): ChildProcess | undefined {
  warnOfUnknownOptions('disposeWith', options, ['kill']);
  checkType('kill', options.kill, 'boolean');
  if (!options.kill) return undefined;
  if ('spawnfile' in Object(target)) return target as ChildProcess;
  throw badOption('target', 'a child process when kill is set', target);
}

interface Closable extends EventEmitter {
  closed?: boolean;
  destroyed?: boolean;
  socket?: { destroyed?: boolean } | null;
  /** The stream under an HTTP/2 response. */
  stream?: { destroyed?: boolean };
}

/** @internal Calls back once `target` has ended, at once if it already has. Returns a function that stops watching. */
export function whenEnded(target: DisposeTarget, callback: () => void): () => void {
  if (isSignal(target)) return whenAborted(target, callback);
  const emitter = target as Closable | undefined;
  if (typeof emitter?.once !== 'function') {
    throw badOption('target', 'a Node stream, an HTTP response, a child process or an AbortSignal', target);
  }
  if (hasEnded(emitter)) {
    callback();
    return ignore;
  }
  // Only 'close': listening for 'error' would swallow an error that the caller never handled.
  emitter.once('close', callback);
  return () => emitter.off('close', callback);
}

function hasEnded(target: Closable): boolean {
  if ('spawnfile' in target) {
    const child = target as ChildProcess;
    const exited = child.exitCode !== null || child.signalCode !== null;
    return exited && [child.stdout, child.stderr].every((output) => !output || output.closed);
  }
  if ('writeHead' in target) return Boolean(target.destroyed || target.socket?.destroyed || target.stream?.destroyed);
  return Boolean(target.closed ?? target.destroyed);
}
