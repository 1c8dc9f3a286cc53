// Runs the tests, and reports which lines of src/ they ran. Arguments go to vitest.
//
// Many tests run the package in a child process, which vitest's own coverage does not see. So every Node process
// writes V8's raw counts, and c8 maps those from dist/ back to the source.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { basename, resolve } from 'node:path';

const COUNTS = resolve('.cache/coverage');
const node = (args, env) =>
  spawnSync(process.execPath, args, { stdio: 'inherit', env: { ...process.env, ...env } }).status;

fs.rmSync(COUNTS, { recursive: true, force: true });
fs.mkdirSync(COUNTS, { recursive: true });
// Some tests give up root.
fs.chmodSync(COUNTS, 0o1777);

if (node(['scripts/build.mjs', '--for-coverage']) !== 0) process.exit(1);
const testStatus = node(['node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2)], {
  NODE_V8_COVERAGE: COUNTS,
});

// The maps are linked only now. Otherwise each of a thousand processes would copy them into its counts.
for (const map of fs.readdirSync('dist', { recursive: true }).filter((name) => name.endsWith('.js.map'))) {
  fs.appendFileSync(`dist/${map.slice(0, -'.map'.length)}`, `\n//# sourceMappingURL=${basename(map)}\n`);
}
const reporters = ['--reporter=text', '--reporter=html', '--reporter=lcovonly'];
const scope = ['--include=dist/**/*.js', '--exclude=none', '--merge-async'];
const reportStatus = node([
  'node_modules/c8/bin/c8.js',
  'report',
  `--temp-directory=${COUNTS}`,
  ...reporters,
  ...scope,
]);
fs.rmSync(COUNTS, { recursive: true });
process.exitCode = testStatus === 0 && reportStatus === 0 ? 0 : 1;
