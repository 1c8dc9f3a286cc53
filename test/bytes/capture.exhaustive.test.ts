import { posixTest } from '../support/sandbox.js';
import { CALLS, expectWholeAsFirstCall } from './calls.js';

posixTest.each(Object.keys(CALLS))("%s gets a child's output as the first call of a process", expectWholeAsFirstCall);
