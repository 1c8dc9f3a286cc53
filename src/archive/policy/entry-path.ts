/** An empty, `.` or `..` part, a backslash, a NUL or a drive. Almost no name has one, and the rest need not be copied. */
const NEEDS_WORK = /^$|^\/|\/\/|(?:^|\/)\.\.?(?:\/|$)|[\\\0]|^[a-z]:/i;

export interface EntryPath {
  /** Relative, with `/`. Empty for the root, and for what `strip` takes whole. */
  name: string;
  /** The same before `strip`. */
  originalName: string;
  /** Whether a leading slash, a drive or a `..` had to go. */
  changed: boolean;
}

/** Returns nothing for a name that would leave the folder. */
export function toEntryPath(raw: string, backslashSeparates: boolean, strip: number): EntryPath | undefined {
  // `tar -c .` starts every name with a `.`, which counts as one of the stripped names, as it does in tar.
  const dots = raw.startsWith('./') ? 1 : 0;
  const plain = raw.slice(2 * dots);
  if (!NEEDS_WORK.test(plain)) {
    const originalName = plain.endsWith('/') ? plain.slice(0, -1) : plain;
    return { name: withoutLeadingNames(originalName, strip - dots), originalName, changed: false };
  }
  if (raw.includes('\0')) return undefined;

  const slashed = backslashSeparates ? raw.replaceAll('\\', '/') : raw;
  // Drops a drive or leading slashes. In an archive from Unix, `a:b` is an ordinary name and only `a:/` is a drive.
  const relative = slashed.replace(backslashSeparates ? /^(?:\/\/[?.]\/)?[a-z]:\/*|^\/+/i : /^[a-z]:\/+|^\/+/i, '');
  const parts = relative.split('/').filter((part) => part !== '');
  const whole = resolveDots(parts);
  const kept = resolveDots(parts.slice(strip));
  if (!whole || !kept) return undefined;
  const changed = kept.length > 0 && (relative !== slashed || parts.includes('..'));
  const name = kept.join('/');
  return { name, originalName: strip === 0 ? name : whole.join('/'), changed };
}

/** For a name that `toEntryPath` refused. It completes a sentence about that name. */
export function whyUnsafe(name: string): string {
  return name.includes('\0') ? 'has a NUL character in it' : 'does not stay inside the folder';
}

function withoutLeadingNames(name: string, count: number): string {
  let start = 0;
  for (let dropped = 0; dropped < count; dropped++) {
    start = name.indexOf('/', start) + 1;
    if (start === 0) return '';
  }
  return name.slice(start);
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
