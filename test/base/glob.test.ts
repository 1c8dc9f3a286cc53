import { expect, test } from 'vitest';
import { globMatcher } from '../../src/base/glob.js';

test.each([
  ['(a|b).txt', ['a.txt', 'b.txt'], ['c.txt']],
  ['@(a).txt', ['a.txt'], ['(a).txt']],
  ['copy (1)/*', ['copy (1)/a'], ['copy 1/a']],
  ['[!a].txt', ['b.txt', '[!a].txt'], ['a.txt']],
  ['app/[...slug]/*.js', ['app/[...slug]/page.js'], ['app/other/page.js']],
])('%s matches %j and not %j', (pattern, matching, others) => {
  expect([...matching, ...others].filter(globMatcher(pattern))).toEqual(matching);
});
