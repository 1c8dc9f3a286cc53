import { once } from 'node:events';
import { basename } from 'node:path';
import type { Readable } from 'node:stream';
import { attempt } from '../../base/attempt.js';
import {
  badOption,
  checkOptions,
  checkSignal,
  type PathLike,
  toPath,
  warnOfUnknownOptions,
} from '../../base/options.js';
import { describeStream } from '../../bytes/content-stream.js';
import { readStreamOf } from '../../disk/file-streams.js';
import { realPath } from '../../disk/real-path.js';
import { statSync } from '../../runtime/fs.js';
import type { ArchiveOptions } from '../types.js';
import { ARCHIVE_OPTIONS } from './arguments.js';
import { openEntryFor } from './open-archive.js';

/** A stream of a file (`'data.csv'`) or of a file in an archive (`'bundle.zip;data.csv'`). If a real file has the whole name, that file is read. */
export async function openPath(spec: PathLike, options: ArchiveOptions = {}): Promise<Readable> {
  const path = toPath('spec', spec);
  checkOptions(options);
  checkSignal(options.signal);
  const isFile = (each: string): boolean => attempt(() => !statSync(each).isDirectory()) === true;
  if (!isFile(path)) {
    // Either side may have semicolons of its own.
    for (let at = path.indexOf(';'); at >= 0; at = path.indexOf(';', at + 1)) {
      if (isFile(path.slice(0, at)))
        return openEntryFor({ name: 'openPath' }, path.slice(0, at), path.slice(at + 1), options);
    }
  }
  warnOfUnknownOptions('openPath', options, [...ARCHIVE_OPTIONS, 'parent']);
  const stats = statSync(path);
  if (stats.isDirectory()) throw badOption('spec', 'a file rather than a folder', path);
  // By its real path, so that the removal of a temp folder around it can close it.
  const stream = readStreamOf(stats.isFile() ? realPath(path) : path, { signal: options.signal });
  // Opening a FIFO waits for a writer, which may be the caller.
  if (stats.isFile()) await once(stream, 'open');
  return describeStream(stream, { name: basename(path), size: stats.isFile() ? stats.size : undefined });
}
