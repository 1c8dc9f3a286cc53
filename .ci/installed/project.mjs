import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { TempDir } from '../../dist/index.js';

export const ROOT = join(import.meta.dirname, '../..');
export const SAMPLE = join(ROOT, 'fixtures/sample.zip');
export const tool = (path) => join(ROOT, '.ci/tools/node_modules', path);

/** What the docs tell users to give esbuild for a bundle in ES module format. */
export const [, DOCUMENTED_BANNER] = /--banner:js="(.*?)"/.exec(
  fs.readFileSync(join(ROOT, 'docs/platforms.md'), 'utf8'),
);

/** Returns the result, whatever it is, and fails if the command left anything in its temp root. */
export function attempt(cwd, command, args, { env } = {}) {
  const temp = TempDir.createSync();
  // A nested test runner must not take itself for a child of this one.
  const { NODE_TEST_CONTEXT: _, ...inherited } = process.env;
  const options = {
    cwd,
    encoding: 'utf8',
    timeout: 600_000,
    env: { ...inherited, NO_COLOR: '1', TMPDIR: temp.path, ...env },
  };
  const result = spawnSync(command, args, options);
  assert.ifError(result.error);
  const left = () => fs.readdirSync(temp.path).filter((name) => name.includes('tempscope'));
  // The guardian works after its owner has gone.
  for (let tries = 0; left().length > 0 && tries < 100; tries++) spawnSync('sleep', ['0.1']);
  assert.deepEqual(left(), [], result.stdout + result.stderr);
  temp.disposeSync();
  return result;
}

/** Returns the output of a command that must succeed. */
export function run(...command) {
  const { status, stdout, stderr } = attempt(...command);
  assert.equal(status, 0, stdout + stderr);
  return stdout;
}

let tarball;
export function packed() {
  if (tarball) return tarball;
  const { path } = TempDir.createSync();
  run(ROOT, 'npm', ['pack', '--pack-destination', path]);
  tarball = join(path, fs.readdirSync(path)[0]);
  return tarball;
}

/** A user's project outside the checkout, which lasts until exit. A bare name gets the version in our lockfile. */
export function project(specs, files = {}) {
  const { packages } = JSON.parse(fs.readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
  const { overrides } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const pin = (spec) =>
    packages[`node_modules/${spec}`] ? `${spec}@${packages[`node_modules/${spec}`].version}` : spec;
  const manifest = JSON.stringify({ private: true, overrides });
  const { path } = TempDir.createSync({
    files: { 'package.json': manifest, 'release.zip': fs.readFileSync(SAMPLE), ...files },
  });
  run(path, 'npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', ...specs.map(pin)]);
  return path;
}
