import { basename } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { infoOf } from '../../bytes/content-stream.js';
import type { ArchiveCall } from './arguments.js';

/** The name of the source's file, if it has one: that of a path, a `File`, a file's stream, or the end of a URL. */
export function fileNameOf(source: ArchiveCall['source'] | { url: string | undefined }): string | undefined {
  if (typeof source === 'string') return basename(source);
  const { name, path, url } = source as { name?: unknown; path?: unknown; url?: unknown };
  if (typeof path === 'string') return basename(path);
  const known = [name, infoOf(source as never).name].find((each) => typeof each === 'string');
  const address = typeof url === 'string' ? attempt(() => new URL(url).pathname) : undefined;
  const found = known ?? (address && (attempt(() => decodeURIComponent(address)) ?? address));
  return found?.split(/[/\\]/).at(-1) || undefined;
}
