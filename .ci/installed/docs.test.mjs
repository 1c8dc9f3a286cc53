// Compiles and runs every example in the README and the docs, as a user's project would.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { packed, project, ROOT, run, tool } from './project.mjs';

const pages = ['README.md', ...fs.readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);
const textOf = (page) => fs.readFileSync(join(ROOT, page), 'utf8');
const blocks = pages.flatMap((page) =>
  [...textOf(page).matchAll(/^```(\w+)\n([\s\S]*?)^```$/gm)].map(([, language, code], index) => ({
    language,
    code,
    name: `${page.replace(/\W/g, '-')}-${index + 1}`,
  })),
);
const programs = blocks.filter(({ language }) => language !== 'sh');
const fileOf = ({ name, code }, extension) =>
  `${name}${/vitest|@jest/.test(code) ? '.test' : ''}.${code.includes('require(') ? 'c' : 'm'}${extension}`;

const compilerOptions = {
  strict: true,
  skipLibCheck: true,
  allowJs: true,
  module: 'node20',
  target: 'es2022',
  rootDir: 'src',
  outDir: 'out',
};
const folder = project(
  [packed(), '@types/node', 'vitest', 'express', '@types/express@5', 'fastify', 'hono', '@hono/node-server'],
  {
    'tsconfig.json': JSON.stringify({ compilerOptions, include: ['src'] }),
    'template/package.json': '{}',
    src: Object.fromEntries(programs.map((block) => [fileOf(block, block.language), block.code])),
  },
);

test('the examples compile', () => run(folder, process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')]));

for (const block of programs) {
  test(block.name, () => {
    const { code } = block;
    let runner = ['--require', join(import.meta.dirname, 'offline.cjs')];
    if (code.includes('vitest')) runner = ['node_modules/vitest/vitest.mjs', 'run'];
    if (code.includes('@jest')) runner = [tool('jest/bin/jest.js'), '--no-cache'];
    const printed = run(folder, process.execPath, [...runner, `out/${fileOf(block, 'js')}`]);
    const promised = [...code.matchAll(/\/\/ => (.*)/g)].map(([, line]) => line);
    if (promised.length > 0) assert.deepEqual(printed.split('\n').filter(Boolean), promised);
  });
}

for (const line of blocks.flatMap(({ code }) => code.match(/^npx tempscope .*/gm) ?? [])) {
  test(line, () => {
    fs.rmSync(join(folder, 'tools'), { recursive: true, force: true });
    run(folder, 'sh', ['-c', line]);
  });
}

test('the README’s line for the main job', () => {
  const [, line] = /^npm ci && (npx tempscope .*)/m.exec(textOf('README.md'));
  assert.match(run(ROOT, 'sh', ['-c', `${line} 2>&1`]), /VERSION[\s\S]* is gone\n$/);
});

test('links lead somewhere', () => {
  const anchorsOf = (page) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of pages) {
    for (const [link, path, anchor] of textOf(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(
        fs.existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor)),
        `${page}: ${link}`,
      );
    }
  }
});

test('the reference names every export', async () => {
  for (const entry of ['index.js', 'http/index.js']) {
    for (const name of Object.keys((await import(join(ROOT, 'dist', entry))).default))
      assert.ok(textOf('docs/api.md').includes(name), name);
  }
});
