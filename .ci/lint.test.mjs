// Shows that `npm run lint` can fail, by running it on small projects that each break one rule.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { withTempDirSync } from '../dist/index.js';

const ROOT = join(import.meta.dirname, '..');
const SETUP = ['package.json', 'biome.json', '.gitignore', '.ci/check-layers.mjs'];

function lint(sources) {
  const files = Object.fromEntries(SETUP.map((name) => [name, fs.readFileSync(join(ROOT, name))]));
  const env = { ...process.env, PATH: join(ROOT, 'node_modules/.bin') + delimiter + process.env.PATH };
  const run = ({ path }) => spawnSync('npm', ['run', 'lint'], { cwd: path, env, encoding: 'utf8' });
  const { status, stdout, stderr } = withTempDirSync(run, { files: { ...files, src: sources } });
  return { status, output: stdout + stderr };
}

const value = 'export const value = 1;\n';
const type = 'export type Value = 1;\n';
const usesValue = (path) => `import { value as other } from '${path}';\n\nexport const value = other;\n`;
const usesType = (path) => `import type { Value as Other } from '${path}';\n\nexport type Value = Other[];\n`;
const loads = (path) => `export const value = () => import('${path}');\n`;

test('imports that point downwards pass', () => {
  const { status, output } = lint({ 'disk/a.ts': value, 'resources/b.ts': usesValue('../disk/a.js') });
  assert.equal(status, 0, output);
});

const CIRCLE = /noImportCycles/;
const UPWARDS = /imports upwards/;
const BROKEN = {
  'a circle': [CIRCLE, { 'disk/a.ts': usesValue('./b.js'), 'disk/b.ts': usesValue('./a.js') }],
  'a circle of types': [CIRCLE, { 'disk/a.ts': usesType('./b.js'), 'disk/b.ts': usesType('./a.js') }],
  'a circle through a lazy load': [CIRCLE, { 'disk/a.ts': loads('./b.js'), 'disk/b.ts': usesValue('./a.js') }],
  'an upward import': [UPWARDS, { 'disk/a.ts': usesValue('../lifecycle/b.js'), 'lifecycle/b.ts': value }],
  'an upward type': [UPWARDS, { 'disk/a.ts': usesType('../cli/b.js'), 'cli/b.ts': type }],
  'an upward lazy load': [UPWARDS, { 'resources/a.ts': loads('../pack/b.js'), 'pack/b.ts': value }],
  'an upward export': [UPWARDS, { 'base/errors.ts': `export * from '../disk/b.js';\n`, 'disk/b.ts': value }],
  'an upward import within archive/': [
    UPWARDS,
    { 'archive/formats/zip/a.ts': usesValue('../../policy/b.js'), 'archive/policy/b.ts': value },
  ],
  'a function of node:fs that takes a path': [
    /runtime\/fs.js/,
    { 'disk/a.ts': `import { statSync } from 'node:fs';\n\nexport const value = statSync('a');\n` },
  ],
  'a folder without a layer': [/in no layer/, { 'other/a.ts': value }],
};

for (const [name, [message, sources]] of Object.entries(BROKEN)) {
  test(`${name} fails`, () => {
    const { status, output } = lint(sources);
    assert.match(output, message);
    assert.notEqual(status, 0);
  });
}
