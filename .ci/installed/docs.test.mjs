// Compiles and runs every example in the README and the docs, as a user's project would.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { after, describe, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { packed, project, ROOT, run, tool } from './project.mjs';

const pages = ['README.md', ...fs.readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);
const textOf = (page) => fs.readFileSync(join(ROOT, page), 'utf8');
const blocks = pages.flatMap((page) =>
  [...textOf(page).matchAll(/^( *)```(.*)\n([\s\S]*?)^\1```$/gm)].map(([, indent, language, code], index) => ({
    page,
    language,
    code: code.replace(new RegExp(`^${indent}`, 'gm'), ''),
    name: `${page.replace(/\W/g, '-')}-${index + 1}`,
  })),
);
const isProgram = ({ language }) => language === 'js' || language === 'ts';
const programs = blocks.filter(isProgram);
const fileOf = ({ name, code }, extension) =>
  `${name}${/vitest|@jest/.test(code) ? '.test' : ''}.${code.includes('require(') ? 'c' : 'm'}${extension}`;

const compilerOptions = {
  strict: true,
  skipLibCheck: true,
  allowJs: true,
  module: 'node20',
  target: 'es2022',
  rootDir: 'src',
  outDir: 'compiled',
};
const { devDependencies } = JSON.parse(textOf('package.json'));
const imported = Object.keys(devDependencies).filter((name) =>
  programs.some(({ code }) => code.includes(`'${name}'`) || code.includes(`'${name}/`)),
);
const folder = project([packed(), '@types/node', '@types/express@5', ...imported], {
  'tsconfig.json': JSON.stringify({ compilerOptions, include: ['src'] }),
  'jq.gz': gzipSync('#!/bin/sh\n'),
  'template/package.json': '{}',
  src: Object.fromEntries(programs.map((block) => [fileOf(block, block.language), block.code])),
});

test('the examples compile', () => run(folder, process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')]));

test('every block is in a language that is either run or known to be plain text', () => {
  const unknown = blocks.filter(({ language }) => !['js', 'ts', 'sh', 'json', 'text', ''].includes(language));
  assert.deepEqual(unknown, []);
});

const OFFLINE = join(import.meta.dirname, 'offline.cjs');
const ownFiles = [...fs.readdirSync(folder), 'compiled'];

function runProgram(block) {
  const { code } = block;
  let runner = ['--require', OFFLINE];
  if (code.includes('vitest')) runner = ['node_modules/vitest/vitest.mjs', 'run'];
  if (code.includes('@jest')) runner = [tool('jest/bin/jest.js'), '--no-cache'];
  const printed = run(folder, process.execPath, [...runner, `compiled/${fileOf(block, 'js')}`]);
  const promised = [...code.matchAll(/\/\/ => (.*)/g)].map(([, line]) => line);
  if (promised.length > 0) assert.deepEqual(printed.split('\n').filter(Boolean), promised);
}

// An example may use what an earlier one on its page has made, but nothing from another page.
for (const page of pages) {
  describe(page, () => {
    after(() => {
      for (const name of fs.readdirSync(folder))
        if (!ownFiles.includes(name)) fs.rmSync(join(folder, name), { recursive: true });
    });
    for (const block of blocks.filter((each) => each.page === page)) {
      if (isProgram(block)) test(block.name, () => runProgram(block));
      for (const line of block.code.match(/^npx tempscope .*/gm) ?? []) {
        const env = { NODE_OPTIONS: `--require "${OFFLINE}"`, npm_config_offline: 'true' };
        test(line, () => run(folder, 'sh', ['-c', line], { env }));
      }
    }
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
  const dead = [];
  for (const page of pages) {
    for (const [link, path, anchor] of textOf(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      // The docs ship with the package, so their links must work there too.
      const isThere = fs.existsSync(join(folder, 'node_modules/tempscope', target));
      if (!isThere || (anchor && !anchorsOf(target).includes(anchor))) dead.push(`${page}: ${link}`);
    }
  }
  assert.deepEqual(dead, []);
});

test('the reference names every export', async () => {
  for (const entry of ['index.js', 'http/index.js']) {
    const names = Object.keys((await import(join(ROOT, 'dist', entry))).default);
    const missing = names.filter((name) => !new RegExp(`\\b${name}\\b`).test(textOf('docs/api.md')));
    assert.deepEqual(missing, []);
  }
});
