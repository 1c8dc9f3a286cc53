// The functions of node:fs that take a path. Node copies that path into an error's message as it is, and a name from
// an archive or an upload may hold characters that drive a terminal, so these escape the message.
//
// It is done here, and not where a public call ends, because only here is an error known to be ours. Further up it
// could be one that a caller's filter, stream or abort signal supplied, which must arrive untouched.
import fs from 'node:fs';
import { setMessage } from '../base/errors.js';

type Call = (...args: unknown[]) => unknown;

function escaped(error: unknown): unknown {
  const message = (error as Error | null)?.message;
  if (typeof message === 'string') setMessage(error as Error, message);
  return error;
}

/** The function is looked up for each call, since graceful-fs and test doubles replace it after we have loaded. */
function throwing<Owner, Name extends keyof Owner>(owner: Owner, name: Name): Owner[Name] {
  return ((...args: unknown[]) => {
    try {
      return (owner[name] as Call)(...args);
    } catch (error) {
      throw escaped(error);
    }
  }) as Owner[Name];
}

function callingBack<Name extends keyof typeof fs>(name: Name): (typeof fs)[Name] {
  return ((...args: unknown[]) => {
    const callback = args.pop() as Call;
    (fs[name] as Call)(...args, (error: unknown, result: unknown) => callback(escaped(error), result));
  }) as (typeof fs)[Name];
}

export const chmodSync = throwing(fs, 'chmodSync');
export const chownSync = throwing(fs, 'chownSync');
export const copyFileSync = throwing(fs, 'copyFileSync');
export const existsSync = throwing(fs, 'existsSync');
export const lchownSync = throwing(fs, 'lchownSync');
export const linkSync = throwing(fs, 'linkSync');
export const lstatSync = throwing(fs, 'lstatSync');
export const lutimesSync = throwing(fs, 'lutimesSync');
export const mkdirSync = throwing(fs, 'mkdirSync');
export const opendirSync = throwing(fs, 'opendirSync');
export const openSync = throwing(fs, 'openSync');
export const readdirSync = throwing(fs, 'readdirSync');
export const readFileSync = throwing(fs, 'readFileSync');
export const readlinkSync = throwing(fs, 'readlinkSync');
export const renameSync = throwing(fs, 'renameSync');
export const rmdirSync = throwing(fs, 'rmdirSync');
export const rmSync = throwing(fs, 'rmSync');
export const statfsSync = throwing(fs, 'statfsSync');
export const statSync = throwing(fs, 'statSync');
export const symlinkSync = throwing(fs, 'symlinkSync');
export const unlinkSync = throwing(fs, 'unlinkSync');
export const utimesSync = throwing(fs, 'utimesSync');
export const writeFileSync = throwing(fs, 'writeFileSync');
export const realpathSync = Object.assign(throwing(fs, 'realpathSync'), {
  native: throwing(fs.realpathSync, 'native'),
});

export const open = callingBack('open');
export const readdir = callingBack('readdir');
export const rmdir = callingBack('rmdir');
export const unlink = callingBack('unlink');

export const promises = {
  readFile: (path: fs.PathLike, options: { signal?: AbortSignal }): Promise<Buffer> =>
    fs.promises.readFile(path, options).catch((error) => Promise.reject(escaped(error))),
};
