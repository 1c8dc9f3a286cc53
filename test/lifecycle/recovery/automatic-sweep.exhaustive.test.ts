import { test } from 'vitest';
import { expectThousandsSweptBy, SCRIPTS } from './short-scripts.js';

test.each(SCRIPTS.slice(1))('thousands of files go after one run of: %s', expectThousandsSweptBy);
