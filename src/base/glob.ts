import picomatch from 'picomatch';

/** `pattern` in picomatch's syntax, once with brackets as character classes and once with them as parts of names. */
export function readingsOf(pattern: string): string[] {
  return [...new Set([toGlob(pattern), withFoldersAsSpelt(pattern)])];
}

/** Matches a whole relative path with `/`. Whatever `pattern` means as a glob, it also matches the path that it spells. */
export function globMatcher(pattern: string): (name: string) => boolean {
  const matches = picomatch(readingsOf(pattern), { dot: true, windows: false, nonegate: true });
  return (name) => name === pattern || matches(name);
}

/** An escaped character, a bracket expression, or a character that gives structure to a group. */
const TOKEN: RegExp = /\\.|\[[!^]?\]?(?:\[:\w+:\]|[^\]/])*\]|[()|]/gs;

/**
 * Translates a shell's glob for picomatch, which would take `copy (1)` for a group, and `[!a]` for a class of `!` and
 * `a`. Parentheses stay a group only in extended globs such as `@(a)`, and around alternatives, as in `(a|b)`.
 */
function toGlob(pattern: string): string {
  const open: { at: number; isGroup: boolean }[] = [];
  const groupEnds = new Set<number>();
  for (const { 0: token, index } of pattern.matchAll(TOKEN)) {
    const innermost = open.at(-1);
    if (token === '(') open.push({ at: index, isGroup: /(?<!\\)[@?*+!]$/.test(pattern.slice(0, index)) });
    else if (token === '|' && innermost) innermost.isGroup = true;
    else if (token === ')' && open.pop()?.isGroup && innermost) groupEnds.add(innermost.at).add(index);
  }
  return pattern.replace(TOKEN, (token, index: number) => {
    if (token === '(' || token === ')') return groupEnds.has(index) ? token : `\\${token}`;
    return token.replace(/^\[!(?=.+\])/s, '[^');
  });
}

/** Escapes the brackets in each part of the path that has no wildcard, so that `app/[...slug]/*.js` finds that folder. */
function withFoldersAsSpelt(pattern: string): string {
  const asSpelt = (part: string): string => part.replace(/[[\]()]/g, '\\$&');
  const isBracketed = (part: string): boolean => /^[^*?\\|{}]*\[[^*?\\|{}]*$/.test(part);
  if (pattern.startsWith('!')) return toGlob(pattern);
  return toGlob(
    pattern
      .split('/')
      .map((part) => (isBracketed(part) ? asSpelt(part) : part))
      .join('/'),
  );
}
