// Each test gets a folder of its own.
//   npx vitest run --root examples
import { readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { failOnLeftovers, test } from 'tempscope/vitest';
import { expect } from 'vitest';

// A project would call this once, in a setup file.
failOnLeftovers();

function lowerCaseNames(folder) {
  for (const name of readdirSync(folder)) renameSync(join(folder, name), join(folder, name.toLowerCase()));
}

test('renames files', async ({ tempDir }) => {
  await tempDir.write('README.MD', 'hello');
  lowerCaseNames(tempDir.path);
  expect(await tempDir.snapshot()).toEqual({ 'readme.md': 'hello' });
});

test('renames folders, but not what is in them', async ({ tempScope }) => {
  const project = await tempScope.dir({ files: { 'SRC/Main.ts': '' } });
  lowerCaseNames(project.path);
  expect(await project.list()).toEqual(['src', 'src/Main.ts']);
});
