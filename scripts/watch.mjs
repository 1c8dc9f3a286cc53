// For `npm run test:watch`. The tests and their child processes load dist/, so the watcher keeps that up to date.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { posix } from 'node:path';

const bundle = () => execFileSync(process.execPath, ['scripts/build.mjs'], { stdio: 'inherit' });

export function setup(project) {
  bundle();
  project.onTestsRerun(bundle);
}

/** The tests named after a source file, such as `disk/remove`, or else those in the nearest folder that has any. */
export function testsNear(source) {
  for (let folder = posix.dirname(source); folder !== '.'; folder = posix.dirname(folder)) {
    const names = fs.existsSync(`test/${folder}`) ? fs.readdirSync(`test/${folder}`) : [];
    const tests = names.filter((name) => /(?<!\.exhaustive)\.test\.ts$/.test(name));
    const namesakes = tests.filter((name) => name.startsWith(posix.basename(source)));
    if (tests.length > 0) return (namesakes.length > 0 ? namesakes : tests).map((name) => `test/${folder}/${name}`);
  }
  // What has no tests of its own is used by every resource.
  return ['test/resources/helpers.test.ts'];
}
