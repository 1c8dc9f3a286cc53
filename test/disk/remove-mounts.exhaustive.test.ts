import { describe, test } from 'vitest';
import { ENDINGS, expectNoMountEntered } from './mounted.js';

describe.each([
  ['writable', 0o755],
  ['read-only', 0o555],
])('in a %s parent', (_, parentMode) => {
  test.each(Object.keys(ENDINGS))('%s enters no mount, and removes the rest', (ending) =>
    expectNoMountEntered(ending, parentMode),
  );
});
