/** A name with nothing to mend, as almost all are: no empty, `.` or `..` part, backslash, NUL or drive. */
const NEEDS_WORK = /^$|^\/|\/\/|(?:^|\/)\.\.?(?:\/|$)|[\\\0]|^[a-z]:/i;

export interface EntryPath {
  /** Relative, with `/`. Empty for the root, and for what `strip` takes whole. */
  name: string;
  /** Whether a leading slash, a drive or a `..` had to go. */
  changed: boolean;
}

/** Returns nothing for a name that would leave the folder. */
export function toEntryPath(raw: string, backslashSeparates: boolean, strip: number): EntryPath | undefined {
  if (strip === 0 && !NEEDS_WORK.test(raw)) return { name: raw.endsWith('/') ? raw.slice(0, -1) : raw, changed: false };
  if (raw.includes('\0')) return undefined;

  const slashed = backslashSeparates ? raw.replaceAll('\\', '/') : raw;
  // On Unix `a:b` is an ordinary name.
  const relative = slashed.replace(backslashSeparates ? /^(?:\/\/[?.]\/)?[a-z]:\/*|^\/+/i : /^[a-z]:\/+|^\/+/i, '');
  const parts = relative.split('/').filter((part) => part !== '');
  // As in tar, a leading `.` counts as one of the stripped names.
  const kept = resolveDots(parts) && resolveDots(parts.slice(strip));
  if (!kept) return undefined;
  return { name: kept.join('/'), changed: kept.length > 0 && (relative !== slashed || parts.includes('..')) };
}

function resolveDots(parts: string[]): string[] | undefined {
  const kept: string[] = [];
  for (const part of parts) {
    if (part === '..') {
      if (kept.pop() === undefined) return undefined;
    } else if (part !== '.') kept.push(part);
  }
  return kept;
}

export function depthOf(name: string): number {
  let depth = 1;
  for (let slash = name.indexOf('/'); slash >= 0; slash = name.indexOf('/', slash + 1)) depth++;
  return depth;
}
