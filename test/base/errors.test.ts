import { TempError } from 'tempscope';
import { expect, test } from 'vitest';

test('a subclass of TempError matches only its own instances', () => {
  class Mine extends TempError {}
  const [mine, ours] = [new Mine('ERR_TEMP_PATH', 'a'), new TempError('ERR_TEMP_PATH', 'a')];
  expect([mine instanceof Mine, mine instanceof TempError, ours instanceof Mine]).toEqual([true, true, false]);
});
