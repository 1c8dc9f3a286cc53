import fs from 'node:fs';
import { expect } from 'vitest';
import { killedAfter, runProgram } from '../../support/child.js';
import { rounds } from '../../support/needs.js';
import { box, resourcesIn } from '../../support/sandbox.js';

/** Programs that end before a sweep in the background could. */
export const SCRIPTS = [
  'withTempFileSync(() => {});',
  'TempFile.createSync(); process.exit(0);',
  'await withTempFile(() => {});',
  'TempFile.createSync(); throw new Error();',
];

export async function expectThousandsSweptBy(script) {
  await killedAfter(`for (let i = 0; i < ${rounds(2500)}; i++) TempFile.createSync(); ready();`);
  expect(resourcesIn()).toHaveLength(rounds(2500));
  await runProgram(script);
  await expect.poll(() => fs.readdirSync(box.temp)).toEqual([]);
}
